//! A smoother from one function: the respondents' weights at a point. It is the short way to add a model.
//!
//! Every row is written out, so the time grows as respondents times rows. A model that must be faster implements
//! `Smoother` itself, and can be tested against this.

use super::smoother::Smoother;
use crate::error::Result;
use crate::features::Features;
use crate::learn::{Predictions, Training};
use crate::matrix::{nonzero, SparseColumn};
use crate::monitor::Monitor;
use crate::parallel;

pub trait Weigh: Send + Sync {
    /// The weight of each unit of `pool` in the prediction at a row of `at`, from a fit on those units alone.
    ///
    /// `pool` lists rows of `sample`, and is never empty. The weights should add up to 1.
    fn weights(&self, sample: &Features, pool: &[usize], at: &Features, row: usize) -> Vec<f64>;
}

pub struct Explicit<W> {
    rule: W,
    sample: Features,
    respondents: Vec<usize>,
    /// For each sampled unit, its row of S and its row of S⁻.
    rows: Vec<[SparseColumn; 2]>,
}

impl<W: Weigh> Explicit<W> {
    pub fn fit(rule: W, features: &Features, training: &Training, monitor: &Monitor) -> Result<Self> {
        let respondents = (0..features.rows).filter(|&unit| training.responded[unit]).collect();
        let fit = Self { rule, sample: features.clone(), respondents, rows: Vec::new() };
        monitor.begin(features.rows);
        let rows = parallel::map(0..features.rows, |unit| {
            monitor.advance(1)?;
            let mut others = fit.respondents.clone();
            others.retain(|&other| training.psu[other] != training.psu[unit]);
            let held_out = if others.is_empty() { &fit.respondents } else { &others };
            Ok([&fit.respondents, held_out].map(|pool| fit.row(pool, features, unit)))
        })?;
        Ok(Self { rows, ..fit })
    }

    fn row(&self, pool: &[usize], at: &Features, row: usize) -> SparseColumn {
        let weights = self.rule.weights(&self.sample, pool, at, row);
        nonzero(&weights).map(|(place, weight)| (pool[place] as u32, weight)).collect()
    }

    fn frame_row(&self, block: &Features, row: usize, monitor: &Monitor) -> Result<SparseColumn> {
        monitor.check().map(|()| self.row(&self.respondents, block, row))
    }
}

impl<W: Weigh> Smoother for Explicit<W> {
    fn smooth(&self, outcomes: &[Vec<f64>], monitor: &Monitor) -> Result<Vec<Predictions>> {
        parallel::map(outcomes, |outcome| {
            let (full, held_out) =
                self.rows.iter().map(|[full, held_out]| (apply(full, outcome), apply(held_out, outcome))).unzip();
            monitor.check().map(|()| Predictions { full, held_out })
        })
    }

    fn transpose(&self, full: &[SparseColumn], held_out: &[SparseColumn], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        parallel::map(full.iter().zip(held_out), |(full, held_out)| {
            let mut sums = vec![0.0; self.sample.rows];
            for (kind, column) in [full, held_out].into_iter().enumerate() {
                column.iter().for_each(|&(unit, value)| add(&mut sums, value, &self.rows[unit as usize][kind]));
            }
            monitor.check().map(|()| sums)
        })
    }

    fn tally_len(&self) -> usize {
        self.sample.rows
    }

    fn tally(&self, block: &Features, domains: &[u32], sums: &mut [Vec<f64>], monitor: &Monitor) -> Result<()> {
        for (row, &domain) in domains.iter().enumerate() {
            add(&mut sums[domain as usize], 1.0, &self.frame_row(block, row, monitor)?);
        }
        Ok(())
    }

    fn frame_weights(&self, sums: &[Vec<f64>], _: &Monitor) -> Result<Vec<Vec<f64>>> {
        Ok(sums.to_vec())
    }

    fn smooth_block(&self, outcome: &[f64], block: &Features, monitor: &Monitor) -> Result<Vec<f64>> {
        (0..block.rows).map(|row| Ok(apply(&self.frame_row(block, row, monitor)?, outcome))).collect()
    }
}

fn apply(row: &SparseColumn, outcome: &[f64]) -> f64 {
    row.iter().map(|&(unit, weight)| weight * outcome[unit as usize]).sum()
}

fn add(sums: &mut [f64], scale: f64, row: &SparseColumn) {
    row.iter().for_each(|&(unit, weight)| sums[unit as usize] += scale * weight);
}
