//! Response probabilities by maximum likelihood.

use std::sync::Arc;

use super::fitted::{Estimation, Jacobian, Response, SLOPE_FLOOR};
use crate::error::{Error, Result, Role};
use crate::learn::cholesky::{Cholesky, ALIASED};
use crate::learn::glm::{Family, Link, Variance};
use crate::matrix::masked;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::{Sample, Weighting};

pub(super) fn fit(
    link: Link,
    weighting: Weighting,
    z: &Predictors,
    sample: &Sample,
    start: Option<&[f64]>,
    monitor: &Monitor,
) -> Result<Response> {
    if sample.is_complete() {
        return Ok(Response::certain(sample));
    }
    let z = z.basis(&sample.responded)?;
    if !sample.is_replicate() {
        z.check_reach(&z.raw.totals(&sample.design_weights), Role::Response)?;
    }
    let family = Family { variance: Variance::Binomial, link };
    let (responded, weights) = (masked(std::iter::repeat(1.0), &sample.responded), sample.case_weights(weighting));
    let coefficients = family.fit_from(start, &z.rows, &responded, &weights, monitor)?;
    let coefficients = coefficients.ok_or(Error::NotConverged { role: Role::Response })?;
    let linear = z.rows.times(&coefficients);
    let mut response = Response::from_probabilities(linear.iter().map(|&u| link.mean(u).value).collect(), sample);
    response.coefficients = coefficients;
    if sample.is_replicate() {
        return Ok(response);
    }

    let by_unit = |term: &dyn Fn(usize, f64) -> f64| -> Vec<f64> {
        linear.iter().enumerate().map(|(row, &u)| term(row, u)).collect()
    };
    let loss = |row: usize, u: f64| family.loss(responded[row], u);
    let curvatures = by_unit(&|row, u| weights[row] * loss(row, u).curvature.max(SLOPE_FLOOR));
    let gradient = by_unit(&|row, u| response.adjusted[row] * link.mean(u).slope / response.probabilities[row]);
    response.estimation = Some(Estimation {
        z: Arc::clone(&z.rows),
        v: Arc::clone(&z.rows),
        gradient: masked(gradient, &sample.responded),
        level: by_unit(&|row, u| weights[row] * loss(row, u).slope),
        jump: masked(by_unit(&|row, u| -weights[row] * family.score_factor(u)), &sample.responded),
        jacobian: Jacobian::Symmetric(Cholesky::new(z.rows.gram(&curvatures), 0.01 * ALIASED)),
    });
    Ok(response)
}
