//! What every kind of weighting step offers.

use std::sync::Arc;

use super::adjustment::Adjustment;
use crate::error::{Error, Result};
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;

pub trait Step: Send + Sync {
    /// New weights, from the sample's design weights. A replicate is given the `whole` sample's fit.
    fn fit(&self, z: &Predictors, sample: &Sample, whole: Option<&Adjustment>, monitor: &Monitor)
        -> Result<Adjustment>;
}

/// A step with its variables.
#[derive(Clone)]
pub struct ResponseModel {
    pub step: Arc<dyn Step>,
    /// Whether a is rescaled so that Σ_r a = Σ_s d.
    pub normalise: bool,
    pub predictors: Predictors,
}

impl ResponseModel {
    pub fn fit(&self, sample: &Sample, whole: Option<&Adjustment>, monitor: &Monitor) -> Result<Adjustment> {
        if !sample.responded().iter().zip(&*sample.design_weights).any(|(&responded, &d)| responded && d != 0.0) {
            return Err(Error::TooFewUnits { needed: 1, found: 0 });
        }
        let mut adjustment = self.step.fit(&self.predictors, sample, whole, monitor)?;
        if self.normalise {
            adjustment.normalise(sample);
        }
        adjustment.weights.iter().all(|weight| weight.is_finite()).then_some(adjustment).ok_or(Error::NotFinite)
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self { step: Arc::clone(&self.step), normalise: self.normalise, predictors: self.predictors.select(rows) }
    }
}
