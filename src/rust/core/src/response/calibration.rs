//! Response probabilities by calibration: Σ_r d F(v'λ) z meets the sample's totals of z, or the population's.

use std::sync::Arc;

use super::distance::Distance;
use super::dual::Dual;
use super::fitted::{Estimation, Jacobian, Response, SLOPE_FLOOR};
use super::generalised::Equations;
use crate::error::{Error, Result, Role};
use crate::learn::basis::Basis;
use crate::learn::cholesky::{Cholesky, ALIASED};
use crate::learn::least_squares::LeastSquares;
use crate::learn::newton::{Loss, Objective};
use crate::matrix::{dot, masked, nonzero, product};
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;

#[derive(Debug, Clone)]
pub struct Calibration {
    pub distance: Distance,
    /// The population's totals. Without them, the sample's are met.
    pub totals: Option<Vec<f64>>,
    /// The variables v inside F, where they are not z.
    pub instruments: Option<Predictors>,
    /// Added to each unit's linear predictor of response.
    pub tilt: Option<Vec<f64>>,
}

impl Calibration {
    pub(super) fn fit(
        &self,
        z: &Predictors,
        sample: &Sample,
        start: Option<&[f64]>,
        monitor: &Monitor,
    ) -> Result<Response> {
        if self.totals.is_none() && sample.is_complete() && self.distance.allows_certainty() {
            return Ok(Response::certain(sample));
        }
        let z = z.basis(&sample.responded)?;
        let v = self.instruments.as_ref().map_or(Ok(z), |instruments| instruments.basis(&sample.responded))?;
        self.solve(z, v, sample, start, monitor)
    }

    pub(super) fn solve(
        &self,
        z: &Basis,
        v: &Basis,
        sample: &Sample,
        start: Option<&[f64]>,
        monitor: &Monitor,
    ) -> Result<Response> {
        let raw_targets = self.totals.clone().unwrap_or_else(|| z.raw.totals(&sample.design_weights));
        if !sample.is_replicate() {
            z.check_reach(&raw_targets, Role::Response)?;
        }
        if v.rank != z.rank {
            return Err(Error::Instruments { instruments: v.rank, totals: z.rank });
        }
        let targets = match &self.totals {
            Some(totals) => z.convert_totals(totals),
            None => z.rows.totals(&sample.design_weights),
        };
        let weights = masked(sample.design_weights.iter().copied(), &sample.responded);
        let mut magnitudes = z.rows.magnitudes(&weights);
        magnitudes.iter_mut().zip(&targets).for_each(|(size, target)| *size += target.abs());
        let loss = |row: usize, u: f64| self.distance.at(self.tilt.as_ref().map_or(u, |tilt| u - tilt[row]));
        let objective = &Objective { x: &z.rows, weights: &weights, loss, targets: &targets, magnitudes: &magnitudes };
        let is_generalised = !std::ptr::eq(z, v);

        let judge = |coefficients: Vec<f64>| {
            // A replicate needs p̂ only where it has a respondent.
            let mut points = vec![Loss { slope: 1.0, ..Loss::default() }; sample.units()];
            for (row, _) in nonzero(if sample.is_replicate() { &weights } else { &sample.design_weights }) {
                points[row] = loss(row, v.rows.dot(row, &coefficients));
            }
            let mut response = Response::from_probabilities(points.iter().map(|at| 1.0 / at.slope).collect(), sample);
            let missed = z.missed_totals(&response.adjusted, &weights, &raw_targets);
            if !missed.is_empty() {
                return Err(Error::NoSolution { missed });
            }
            response.coefficients = coefficients;
            response.estimation = (!sample.is_replicate()).then(|| self.linearise(z, v, sample, &points));
            Ok(response)
        };
        let solve = |start: Vec<f64>, size: Option<f64>| match is_generalised {
            true => Equations { objective, instruments: &v.rows }.solve(start, monitor),
            false => Dual { objective, distance: self.distance, size }.solve(start, monitor),
        };
        // A start at which a category has run off to certainty can stall, so the plain start gets its turn.
        if let Some(start) = start.filter(|start| start.len() == v.rows.columns()) {
            if let Ok(response) = judge(solve(start.to_vec(), None)?) {
                return Ok(response);
            }
        }
        let (start, size) = self.level_start(z, v, &weights, &targets);
        let coefficients = solve(start.clone(), size)?;
        let dual = Dual { objective, distance: self.distance, size };
        match judge(coefficients.clone()) {
            // Nobody asks which totals a replicate missed.
            Err(_) if !(is_generalised || sample.is_replicate() && dual.refutes(&coefficients)) => {
                judge(dual.approach(start, monitor)?)
            }
            result => result,
        }
    }

    /// Coefficients that give every respondent about the same factor, and the weights' sum if the totals fix it.
    fn level_start(&self, z: &Basis, v: &Basis, weights: &[f64], targets: &[f64]) -> (Vec<f64>, Option<f64>) {
        let regress =
            |on: &Basis, values: &[f64]| LeastSquares::new(Arc::clone(&on.rows), weights.to_vec()).coefficients(values);
        let constant = regress(z, &vec![1.0; weights.len()]);
        let size = dot(&constant, targets);
        let is_spanned =
            (0..weights.len()).all(|row| weights[row] == 0.0 || (z.rows.dot(row, &constant) - 1.0).abs() < 1e-9);
        let level = self.distance.start(size / dot(&constant, &z.rows.totals(weights)));
        let start = match &self.tilt {
            None if std::ptr::eq(z, v) => constant.into_iter().map(|coefficient| coefficient * level).collect(),
            None => regress(v, &vec![level; weights.len()]),
            Some(tilt) => regress(v, &tilt.iter().map(|tilt| level + tilt).collect::<Vec<f64>>()),
        };
        (start, is_spanned.then_some(size))
    }

    fn linearise(&self, z: &Basis, v: &Basis, sample: &Sample, points: &[Loss]) -> Estimation {
        let weighted = |values: Vec<f64>| masked(product(&values, &sample.design_weights), &sample.responded);
        let gradient = weighted(points.iter().map(|at| at.curvature.max(SLOPE_FLOOR)).collect());
        let jump = weighted(points.iter().map(|at| -at.slope).collect());
        let in_targets = f64::from(self.totals.is_none());
        let level = jump.iter().zip(&sample.design_weights).map(|(jump, d)| jump + in_targets * d).collect();
        let jacobian = if std::ptr::eq(z, v) {
            Jacobian::Symmetric(Cholesky::new(z.rows.gram(&gradient), 0.01 * ALIASED))
        } else {
            Jacobian::General(v.rows.cross(&z.rows, &gradient))
        };
        Estimation { z: Arc::clone(&z.rows), v: Arc::clone(&v.rows), gradient, level, jump, jacobian }
    }
}
