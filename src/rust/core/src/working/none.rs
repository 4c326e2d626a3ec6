//! No working model: every prediction is 0.

use super::model::{FrameTerm, Tally, Working};
use crate::domains::Domains;
use crate::error::Result;
use crate::learn::Predictions;
use crate::matrix::{Factored, SparseColumn};
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;

pub struct Zero {
    units: usize,
    predictions: Vec<Predictions>,
}

impl Zero {
    pub fn new(sample: &Sample) -> Self {
        let zeros = vec![0.0; sample.units()];
        Self {
            units: zeros.len(),
            predictions: vec![Predictions { full: zeros.clone(), held_out: zeros }; sample.outcomes.len()],
        }
    }
}

impl Working for Zero {
    fn predictions(&self) -> &[Predictions] {
        &self.predictions
    }

    fn has_weights(&self) -> bool {
        true
    }

    fn smooth(&self, columns: &[SparseColumn], _: &Monitor) -> Result<(Factored, Factored)> {
        Ok((Factored::zeros(self.units, columns.len()), Factored::zeros(self.units, columns.len())))
    }

    fn transpose(&self, _: usize, full: &[SparseColumn], _: &[SparseColumn], _: &Monitor) -> Result<Factored> {
        Ok(Factored::zeros(self.units, full.len()))
    }

    fn tally(&self, _: &Predictors, _: &Domains, _: &mut Tally, _: &Monitor) -> Result<()> {
        Ok(())
    }

    fn frame(&self, tally: &Tally, _: &Monitor) -> Result<Vec<FrameTerm>> {
        Ok(vec![FrameTerm { weights: Factored::zeros(self.units, tally.domains()), totals: None }])
    }

    fn predict(&self, _: usize, block: &Predictors, _: &Monitor) -> Result<Vec<f64>> {
        Ok(vec![0.0; block.rows])
    }
}
