//! Response probabilities from a working model's method, applied to the response indicator.

use std::sync::Arc;

use super::adjustment::Adjustment;
use super::step::Step;
use crate::error::Result;
use crate::matrix::indicator;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::{CaseWeights, Sample};
use crate::working::{Method, WorkingModel};

pub struct Smoother {
    pub method: Method,
    pub case_weights: CaseWeights,
    pub holdout: bool,
    /// p̂ is confined to [floor, 1].
    pub floor: f64,
}

impl Step for Smoother {
    fn fit(
        &self,
        z: &Predictors,
        sample: &Sample,
        whole: Option<&Adjustment>,
        monitor: &Monitor,
    ) -> Result<Adjustment> {
        // In a resample a unit's copies would be its neighbours, so the smoother stays as it was.
        if let Some(whole) = whole {
            return Ok(Adjustment::from_probabilities(whole.probabilities.clone(), sample));
        }
        if sample.is_complete() {
            return Ok(Adjustment::certain(sample));
        }
        // With a single PSU nothing is held out. The working model's trees are not the response model's.
        let psu = if self.holdout { Arc::clone(&sample.psu) } else { vec![0; sample.units()].into() };
        let everyone = Sample::new(Arc::clone(&sample.design_weights), psu, !sample.seed)
            .with_outcomes([indicator(sample.responded())].into());
        let (method, predictors) = (Arc::clone(&self.method), z.clone());
        let model = WorkingModel { method, case_weights: self.case_weights, holdout: self.holdout, predictors };
        let fitted = model.fit(&everyone, &[], monitor)?;
        let shares = &fitted.predictions(0, monitor)?.held_out;
        let is_floored = |(&share, &responded): &(&f64, &bool)| responded && share < self.floor;
        Ok(Adjustment {
            fallbacks: shares.iter().zip(sample.responded()).filter(is_floored).count(),
            ..Adjustment::from_probabilities(shares.iter().map(|share| share.clamp(self.floor, 1.0)).collect(), sample)
        })
    }
}
