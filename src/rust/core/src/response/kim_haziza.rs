//! Kim and Haziza's equations for a generalised linear working model.
//!
//! For a linear model they are a calibration, then least squares weighted by the odds. Here ∂m/∂β depends on β,
//! so the two steps take turns until they agree.

use std::sync::Arc;

use super::calibration::Calibration;
use super::fitted::Response;
use crate::error::{Error, Result, Role};
use crate::learn::basis::Basis;
use crate::learn::glm::Family;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::{Sample, Weighting};

const TURNS: usize = 500;
/// The change in p̂ below which the two steps agree.
const SETTLED: f64 = 1e-9;

pub(super) fn fit(
    calibration: &Calibration,
    family: Family,
    x: &Predictors,
    sample: &Sample,
    monitor: &Monitor,
) -> Result<Response> {
    let mut response = calibration.fit(x, sample, None, monitor)?;
    if sample.is_complete() {
        return Ok(response);
    }
    let x = x.basis(&sample.responded)?;
    for _ in 0..TURNS {
        let odds = sample.respondent_weights(Weighting::Odds, &response.adjusted);
        let linear = x.rows.times(&family.fit(&x.rows, &sample.outcomes[0], &odds, Role::Working, monitor)?);
        let slopes: Vec<f64> = linear.into_iter().map(|u| family.link.mean(u).slope).collect();
        let gradient = Basis::new(Arc::new(x.raw.scale_rows(&slopes)), &sample.responded);
        let next = calibration.solve(&gradient, x, sample, Some(&response.coefficients), monitor)?;
        let is_settled =
            next.probabilities.iter().zip(&response.probabilities).all(|(new, old)| (new - old).abs() < SETTLED);
        response = next;
        if is_settled {
            // The estimate is flat in λ, so having estimated it has no first-order effect.
            response.estimation = None;
            return Ok(response);
        }
    }
    Err(Error::NotConverged { role: Role::Response })
}
