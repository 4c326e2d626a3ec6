//! Random problems, and their answers by sorting every distance.

use rand::Rng;

use crate::error::{Error, Result};
use crate::features::{Categories, Features};
use crate::learn::{Predictions, Training};
use crate::matrix::SparseColumn;
use crate::monitor::Monitor;
use crate::random::{stream, Stream};
use crate::working::explicit::{Explicit, Weigh};
use crate::working::knn::{Knn, KnnSettings};
use crate::working::smoother::Smoother;

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Smooth,
    Skewed,
    Grid,
    /// Clumps whose members single precision can't tell apart.
    Clumped,
    /// Nearly always 0, so that leaving out a PSU can make it constant.
    Rare,
    Constant,
    Category(u32),
}

impl Kind {
    pub const ALL: [Self; 8] = {
        use Kind::*;
        [Smooth, Skewed, Grid, Clumped, Rare, Constant, Category(2), Category(9)]
    };
}

fn draw_features(random: &mut Stream, rows: usize, kinds: &[Kind]) -> Features {
    let mut features = Features { rows, ..Features::default() };
    for &kind in kinds {
        let value: fn(f64) -> f64 = match kind {
            Kind::Smooth => |u| 4.0 * u,
            Kind::Skewed => |u| (8.0 * u).exp(),
            Kind::Grid => |u| (6.0 * u).floor(),
            Kind::Clumped => |u| (3.0 * u).floor() + (12.0 * u).floor() * 3e-8,
            Kind::Rare => |u| f64::from(u < 0.03),
            Kind::Constant => |_| 7.0,
            Kind::Category(levels) => {
                let codes = (0..rows).map(|_| random.random_range(0..levels)).collect();
                features.categorical.push(Categories { codes, levels: levels as usize });
                continue;
            }
        };
        features.numeric.push((0..rows).map(|_| value(random.random())).collect());
    }
    features
}

#[derive(Clone)]
pub struct Case {
    pub features: Features,
    pub frame: Features,
    pub responded: Vec<bool>,
    pub psu: Vec<u32>,
}

impl Case {
    pub fn draw(seed: u64, units: usize, kinds: &[Kind], psus: u32) -> Self {
        let random = &mut stream(seed, 0);
        Self {
            features: draw_features(random, units, kinds),
            frame: draw_features(random, units + 7, kinds),
            responded: (0..units).map(|row| row == 0 || random.random_bool(0.6)).collect(),
            psu: (0..units).map(|_| random.random_range(0..psus.min(units as u32))).collect(),
        }
    }

    pub fn outcome(&self) -> Vec<f64> {
        let mut random = stream(0, 1);
        self.responded.iter().map(|&responded| f64::from(responded) * random.random::<f64>()).collect()
    }

    pub fn fit(&self, k: usize, scale: bool) -> Result<Knn> {
        self.fit_with(k, scale, &Monitor::default())
    }

    pub fn fit_with(&self, k: usize, scale: bool, monitor: &Monitor) -> Result<Knn> {
        Knn::fit(&KnnSettings::new(k, scale)?, &self.features, &self.training(), monitor)
    }

    /// Neighbours read neither outcomes nor design weights.
    fn training(&self) -> Training<'_> {
        Training { responded: &self.responded, psu: &self.psu, outcomes: &[], design_weights: &[], seed: 0 }
    }

    /// Compares every method of the smoother with brute force.
    pub fn check(&self, k: usize, scale: bool) {
        let found = self.responded.iter().filter(|&&responded| responded).count();
        if found < k {
            return assert_eq!(self.fit(k, scale).err(), Some(Error::TooFewUnits { needed: k, found }));
        }
        let oracle = Explicit::fit(Sorting { k, scale }, &self.features, &self.training(), &Monitor::default());
        let (found, expected) = (self.answers(&self.fit(k, scale).unwrap()), self.answers(&oracle.unwrap()));
        assert_eq!(found.len(), expected.len());
        found.iter().zip(&expected).for_each(|(found, expected)| assert_close(found, expected));
    }

    /// Predictions, two transposes, and the weights of three domains over a frame in blocks.
    fn answers(&self, fit: &dyn Smoother) -> Vec<Vec<f64>> {
        let (units, outcome, monitor) = (self.features.rows as u32, self.outcome(), Monitor::default());
        let Predictions { full, held_out } = fit.smooth(std::slice::from_ref(&outcome), &monitor).unwrap().remove(0);
        let mut answers = vec![full, held_out, fit.smooth_block(&outcome, &self.frame, &monitor).unwrap()];

        let column =
            |step| -> SparseColumn { (0..units).step_by(step).map(|row| (row, f64::from(row).cos())).collect() };
        answers.extend(fit.transpose(&[column(2), vec![]], &[column(3), column(1)], &monitor).unwrap());

        let mut sums = vec![vec![0.0; fit.tally_len()]; 3];
        for block in (0..self.frame.rows).collect::<Vec<_>>().chunks(self.frame.rows / 2) {
            let domains: Vec<u32> = block.iter().map(|&row| row as u32 % 3).collect();
            fit.tally(&self.frame.select(block), &domains, &mut sums, &monitor).unwrap();
        }
        answers.extend(fit.frame_weights(&sums, &monitor).unwrap());
        answers
    }
}

/// Nearest neighbours by sorting every distance.
struct Sorting {
    k: usize,
    scale: bool,
}

impl Weigh for Sorting {
    fn weights(&self, sample: &Features, pool: &[usize], at: &Features, row: usize) -> Vec<f64> {
        let (mut squares, mut size) = (vec![0.0; pool.len()], 0.0);
        for (own, at) in sample.numeric.iter().zip(&at.numeric) {
            let mean = pool.iter().map(|&unit| own[unit]).sum::<f64>() / pool.len() as f64;
            let variance = pool.iter().map(|&unit| (own[unit] - mean).powi(2)).sum::<f64>() / (pool.len() as f64 - 1.0);
            if pool.iter().any(|&unit| own[unit] != own[pool[0]]) {
                let deviation = if self.scale { variance.sqrt() } else { 1.0 };
                squares
                    .iter_mut()
                    .zip(pool)
                    .for_each(|(sum, &unit)| *sum += ((own[unit] - at[row]) / deviation).powi(2));
                size += at[row].abs() / deviation;
            }
        }
        for (own, at) in sample.categorical.iter().zip(&at.categorical) {
            squares
                .iter_mut()
                .zip(pool)
                .for_each(|(sum, &unit)| *sum += 2.0 * f64::from(own.codes[unit] != at.codes[row]));
        }
        let distances: Vec<f64> = squares.into_iter().map(f64::sqrt).collect();
        let k = self.k.min(pool.len());
        let edge = *distances.clone().select_nth_unstable_by(k - 1, f64::total_cmp).1;
        let tied = |distance: f64| (distance - edge).abs() <= 1e-12 * edge + 4.0 * f64::EPSILON * size;
        let inside = distances.iter().filter(|&&distance| distance < edge && !tied(distance)).count();
        let share = (k - inside) as f64 / distances.iter().filter(|&&distance| tied(distance)).count() as f64;
        let weight = |&distance: &f64| if tied(distance) { share } else { f64::from(distance < edge) } / k as f64;
        distances.iter().map(weight).collect()
    }
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (row, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= 1e-11 * (1.0 + expected.abs()), "row {row}: {found}, not {expected}");
    }
}
