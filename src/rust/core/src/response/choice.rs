//! The response models on offer, and how each is fitted.

use std::sync::Arc;

use super::calibration::Calibration;
use super::fitted::{Response, Source};
use super::{kim_haziza, likelihood};
use crate::error::{Error, Result};
use crate::learn::glm::{Family, Link};
use crate::matrix::masked;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::{Sample, Weighting};
use crate::working::choice::{self, WorkingModel};

#[derive(Debug, Clone)]
pub enum Method {
    None,
    Known,
    Calibration(Calibration),
    Likelihood(Link, Weighting),
    KimHaziza(Calibration, Family),
    /// A working model's method, applied to the response indicator. Its p̂ is confined to [floor, 1].
    Smoother {
        method: choice::Method,
        weighting: Weighting,
        holdout: bool,
        floor: f64,
    },
}

#[derive(Debug, Clone)]
pub struct ResponseModel {
    pub method: Method,
    /// Whether a is rescaled so that Σ_r a = Σ_s d.
    pub normalise: bool,
    pub predictors: Predictors,
}

impl ResponseModel {
    /// A replicate's search starts from the fit to the whole sample.
    pub fn fit(&self, sample: &Sample, whole: Option<&Response>, monitor: &Monitor) -> Result<Response> {
        let z = &self.predictors;
        let start = whole.map(|fit| &fit.coefficients[..]);
        let mut response = match &self.method {
            Method::None => Response::certain(sample).with_source(Source::Assumed),
            Method::Known => Response::from_probabilities(z.values(0)?.to_vec(), sample).with_source(Source::Known),
            Method::Calibration(calibration) => calibration.fit(z, sample, start, monitor)?,
            Method::Likelihood(link, weighting) => likelihood::fit(*link, *weighting, z, sample, start, monitor)?,
            Method::KimHaziza(calibration, family) => kim_haziza::fit(calibration, *family, z, sample, monitor)?,
            Method::Smoother { method, weighting, holdout, floor } => match whole {
                // In a resample a unit's copies would be its neighbours, so the smoother stays as it was.
                Some(whole) => Response::from_probabilities(whole.probabilities.clone(), sample),
                None => {
                    let model = WorkingModel {
                        method: method.clone(),
                        weighting: *weighting,
                        holdout: *holdout,
                        predictors: z.clone(),
                    };
                    smooth(&model, *floor, sample, monitor)?
                }
            },
        };
        if self.normalise {
            response.normalise(sample);
        }
        response.adjusted.iter().all(|weight| weight.is_finite()).then_some(response).ok_or(Error::NotFinite)
    }
}

fn smooth(model: &WorkingModel, floor: f64, sample: &Sample, monitor: &Monitor) -> Result<Response> {
    if sample.is_complete() {
        return Ok(Response::certain(sample));
    }
    let everyone = Sample {
        responded: vec![true; sample.units()].into(),
        outcomes: vec![masked(std::iter::repeat(1.0), &sample.responded)].into(),
        // With a single PSU nothing is held out.
        psu: if model.holdout { Arc::clone(&sample.psu) } else { vec![0; sample.units()].into() },
        // The working model's trees are not the response model's.
        seed: !sample.seed,
        ..sample.clone()
    };
    let fitted = model.fit(&everyone, &[], monitor)?;
    let shares = &fitted.predictions()[0].held_out;
    let mut response =
        Response::from_probabilities(shares.iter().map(|share| share.clamp(floor, 1.0)).collect(), sample);
    response.floored =
        shares.iter().zip(&*sample.responded).filter(|&(&share, &responded)| responded && share < floor).count();
    Ok(response)
}
