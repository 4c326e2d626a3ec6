//! The linear working model.

use std::sync::Arc;

use super::model::{sized, FrameTerm, Tally, Working};
use crate::domains::Domains;
use crate::error::{Result, Role};
use crate::learn::basis::Basis;
use crate::learn::least_squares::LeastSquares;
use crate::learn::Predictions;
use crate::matrix::{add_scaled, sparse_column, Factored, SparseColumn, SparseRows};
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;

pub struct Linear {
    basis: Arc<Basis>,
    fit: LeastSquares,
    sample: Sample,
    holds_out: bool,
    predictions: Vec<Predictions>,
}

impl Linear {
    /// Without `holds_out`, the held-out predictions are the full ones.
    pub fn fit(
        basis: &Arc<Basis>,
        weights: Vec<f64>,
        sample: &Sample,
        holds_out: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let fit = LeastSquares::new(Arc::clone(&basis.rows), weights);
        let mut model =
            Self { basis: Arc::clone(basis), fit, sample: sample.clone(), holds_out, predictions: Vec::new() };
        for outcome in sample.outcomes.iter() {
            let full = basis.rows.times(&model.fit.coefficients(outcome));
            model.predictions.push(Predictions { held_out: full.clone(), full });
        }
        if holds_out {
            let columns: Vec<SparseColumn> = sample.outcomes.iter().map(|y| sparse_column(y.iter().copied())).collect();
            let held_out = model.fit.smooth_held_out(&columns, &sample.psu, monitor)?;
            model.predictions.iter_mut().enumerate().for_each(|(level, own)| own.held_out = held_out.column(level));
        }
        Ok(model)
    }

    pub(super) fn tally_rows(rows: &SparseRows, domains: &Domains, tally: &mut Tally) {
        let sums = sized(&mut tally.parametric, rows.columns());
        domains.codes.iter().enumerate().for_each(|(row, &code)| rows.add_row(row, 1.0, &mut sums[code as usize]));
    }

    pub(super) fn frame_weights(&self, tally: &Tally) -> Factored {
        self.fit.weights_for(tally.parametric.iter().map(|totals| self.basis.convert_totals(totals)).collect())
    }

    pub(super) fn predict_rows(&self, level: usize, rows: &SparseRows) -> Vec<f64> {
        rows.times(&self.basis.raw_coefficients(&self.fit.coefficients(&self.sample.outcomes[level])))
    }

    /// Refuses a frame that varies where the respondents don't, and so has no single prediction.
    pub(super) fn check_frame(&self, tally: &Tally) -> Result<()> {
        let mut totals = vec![0.0; self.basis.raw.columns()];
        tally.parametric.iter().for_each(|domain| add_scaled(&mut totals, 1.0, domain));
        self.basis.check_reach(&totals, Role::Working)
    }
}

impl Working for Linear {
    fn predictions(&self) -> &[Predictions] {
        &self.predictions
    }

    fn has_weights(&self) -> bool {
        true
    }

    fn smooth(&self, columns: &[SparseColumn], monitor: &Monitor) -> Result<(Factored, Factored)> {
        let full = self.fit.smooth(columns);
        let held_out =
            if self.holds_out { self.fit.smooth_held_out(columns, &self.sample.psu, monitor)? } else { full.clone() };
        Ok((full, held_out))
    }

    fn transpose(
        &self,
        _: usize,
        full: &[SparseColumn],
        held_out: &[SparseColumn],
        monitor: &Monitor,
    ) -> Result<Factored> {
        let weights =
            self.fit.weights_for(full.iter().map(|column| self.basis.rows.sums(column.iter().copied())).collect());
        if held_out.iter().all(Vec::is_empty) {
            return Ok(weights);
        }
        Ok(weights.plus(1.0, &self.fit.transpose_held_out(held_out, &self.sample.psu, monitor)?))
    }

    fn tally(&self, block: &Predictors, domains: &Domains, tally: &mut Tally, _: &Monitor) -> Result<()> {
        Self::tally_rows(block.matrix()?, domains, tally);
        Ok(())
    }

    fn frame(&self, tally: &Tally, _: &Monitor) -> Result<Vec<FrameTerm>> {
        if !self.sample.is_replicate() {
            self.check_frame(tally)?;
        }
        Ok(vec![FrameTerm { weights: self.frame_weights(tally), totals: None }])
    }

    fn predict(&self, level: usize, block: &Predictors, _: &Monitor) -> Result<Vec<f64>> {
        Ok(self.predict_rows(level, block.matrix()?))
    }
}
