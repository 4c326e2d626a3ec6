//! Domain totals from the predictions in each domain. One domain gives the overall total.

use std::borrow::Cow;

use super::{finite, Estimator, Outcome, Part, Totals};
use crate::error::Result;
use crate::learn::Predictions;
use crate::matrix::{add_scaled, masked, product, sparse_column, Factored};
use crate::monitor::Monitor;
use crate::sample::Weighting;

/// How far from 1 rounding may leave the predictions of a model that reproduces constants.
const REPRODUCED: f64 = 1e-9;

/// The parts' predictions, mixed by their shares.
pub struct Mixture {
    /// Those in t̂: held out or not, as each model asks.
    pub used: Vec<f64>,
    pub held_out: Vec<f64>,
    /// Those in the variance: the held-out ones, moved towards y where a model discounts its residuals.
    discounted: Vec<f64>,
    /// T, for each domain.
    sums: Vec<f64>,
}

impl Estimator<'_> {
    pub fn estimates(&self, outcome: &Outcome, monitor: &Monitor) -> Result<Vec<f64>> {
        finite(self.add_residuals(&self.values(outcome)?, &self.mixture(outcome, monitor)?))
    }

    pub fn totals(&self, outcome: &Outcome, monitor: &Monitor) -> Result<Totals> {
        let (y, mixture) = (self.values(outcome)?, self.mixture(outcome, monitor)?);
        let residuals =
            |fitted: &[f64]| masked(y.iter().zip(fitted).map(|(y, fitted)| y - fitted), &self.sample.responded);
        let held_out = residuals(&mixture.discounted);
        let predicted = match self.is_on_frame() {
            true => Factored::zeros(y.len(), self.domains.count),
            false => self.domains.spread(product(&mixture.discounted, &self.sample.design_weights)),
        };
        let corrected = self.correction(outcome.level(), monitor)?.scale_rows(&held_out);
        let used = self.domains.spread(residuals(&mixture.used));
        self.assemble(self.add_residuals(&y, &mixture), predicted, corrected, self.domains.spread(held_out), &used)
    }

    pub(super) fn is_on_frame(&self) -> bool {
        self.parts.iter().any(|part| part.frame.is_some())
    }

    fn add_residuals(&self, y: &[f64], mixture: &Mixture) -> Vec<f64> {
        let residuals =
            y.iter().zip(&mixture.used).zip(&self.response.adjusted).map(|((y, fitted), a)| a * (y - fitted));
        let mut estimates = self.domains.sums(residuals);
        add_scaled(&mut estimates, 1.0, &mixture.sums);
        estimates
    }

    pub fn mixture(&self, outcome: &Outcome, monitor: &Monitor) -> Result<Mixture> {
        let zeros = vec![0.0; self.sample.units()];
        let mut mixture = Mixture {
            used: zeros.clone(),
            held_out: zeros.clone(),
            discounted: zeros,
            sums: vec![0.0; self.domains.count],
        };
        for part in &self.parts {
            let predictions = self.predict(part, outcome, monitor)?;
            add_scaled(
                &mut mixture.used,
                part.share,
                if part.holdout { &predictions.held_out } else { &predictions.full },
            );
            add_scaled(&mut mixture.held_out, part.share, &predictions.held_out);
            add_scaled(&mut mixture.discounted, part.share, &predictions.held_out);
            if let Some(scales) = part.model.residual_scales() {
                let y = self.values(outcome)?;
                let units = y.iter().zip(&predictions.held_out).zip(scales);
                let moves: Vec<f64> = units.map(|((y, fitted), scale)| (1.0 - scale) * (y - fitted)).collect();
                add_scaled(&mut mixture.discounted, part.share, &moves);
            }
            add_scaled(&mut mixture.sums, part.share, &self.predicted_sums(part, outcome, &predictions)?);
        }
        Ok(mixture)
    }

    fn predict<'b>(&self, part: &Part<'b>, outcome: &Outcome, monitor: &Monitor) -> Result<Cow<'b, Predictions>> {
        let ones = || Predictions { full: vec![1.0; self.sample.units()], held_out: vec![1.0; self.sample.units()] };
        let smooth = || {
            let (full, held_out) =
                part.model.smooth(&[sparse_column(self.values(outcome)?.iter().copied())], monitor)?;
            Ok(Predictions { full: full.column(0), held_out: held_out.column(0) })
        };
        let is_one =
            |own: &Predictions| own.full.iter().chain(&own.held_out).all(|value| (value - 1.0).abs() < REPRODUCED);
        match outcome {
            Outcome::Level(level) => Ok(Cow::Borrowed(&part.model.predictions()[*level])),
            Outcome::One if !part.model.has_weights() => Ok(Cow::Owned(ones())),
            Outcome::One => smooth().map(|own| Cow::Owned(if is_one(&own) { ones() } else { own })),
            Outcome::Other(_) => smooth().map(Cow::Owned),
        }
    }

    fn predicted_sums(&self, part: &Part, outcome: &Outcome, predictions: &Predictions) -> Result<Vec<f64>> {
        let Predictions { full, held_out } = predictions;
        let Some(term) = part.frame_term(outcome.level()) else {
            let used = if part.holdout { held_out } else { full };
            return Ok(self.domains.sums(used.iter().zip(&self.sample.design_weights).map(|(fitted, d)| fitted * d)));
        };
        let mut sums = match (&term.totals, outcome) {
            (Some(totals), Outcome::Level(_)) => totals.predicted.clone(),
            (Some(totals), _) => totals.units.clone(),
            (None, _) => term.weights.dots(&self.values(outcome)?),
        };
        if part.holdout {
            let once = self.sample.case_weights(Weighting::None);
            let changes =
                held_out.iter().zip(full).zip(once).map(|((held_out, full), count)| count * (held_out - full));
            add_scaled(&mut sums, 1.0, &self.domains.sums(changes));
        }
        Ok(sums)
    }
}

impl Outcome {
    fn level(&self) -> usize {
        if let Self::Level(level) = self {
            return *level;
        }
        0
    }
}
