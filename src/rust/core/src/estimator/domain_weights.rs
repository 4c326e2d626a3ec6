//! Domain totals that use the weights, for domains that are not known wherever the predictions are summed.
//!
//! Σ w y over a domain is the overall total of y times that domain's indicator.

use super::{finite, Estimator, Outcome, Totals};
use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::matrix::{add_scaled, masked, product, Factored};
use crate::monitor::Monitor;

/// What the smoothers make of each domain's column of outcomes.
struct Smoothed {
    held_out: Factored,
    held_out_residuals: Factored,
    used_residuals: Factored,
}

impl Estimator<'_> {
    pub fn weighted_estimates(&self, outcome: &Outcome, domains: &Domains, monitor: &Monitor) -> Result<Vec<f64>> {
        if !self.has_weights() {
            return Err(Error::NoWeights);
        }
        finite(domains.sums(product(&self.weights(monitor)?, &self.values(outcome)?)))
    }

    pub fn weighted_totals(&self, outcome: &Outcome, domains: &Domains, monitor: &Monitor) -> Result<Totals> {
        let estimates = self.weighted_estimates(outcome, domains, monitor)?;
        let Smoothed { held_out, held_out_residuals, used_residuals } =
            self.smooth_domains(outcome, domains, monitor)?;
        let predicted = match self.is_on_frame() {
            true => Factored::zeros(held_out.rows, domains.count),
            false => held_out.scale_rows(&self.sample.design_weights),
        };
        let corrected = held_out_residuals.scale_rows(&self.correction(0, monitor)?.row_sums());
        self.assemble(estimates, predicted, corrected, held_out_residuals, &used_residuals)
    }

    /// This sample-level estimator's domain totals, plus each domain's Σ (w_U − w_s) y, given the frame's weights w_U.
    pub fn gap_estimates(&self, outcome: &Outcome, frame_weights: &[f64], monitor: &Monitor) -> Result<Vec<f64>> {
        let mut estimates = self.estimates(outcome, monitor)?;
        let gaps = self.domains.sums(product(&self.gaps(frame_weights, monitor)?, &self.values(outcome)?));
        add_scaled(&mut estimates, 1.0, &gaps);
        finite(estimates)
    }

    pub fn gap_totals(&self, outcome: &Outcome, frame_weights: &[f64], monitor: &Monitor) -> Result<Totals> {
        let smoothed = self.smooth_domains(outcome, self.domains, monitor)?;
        // Both levels weight the same residuals by a, so the response model's part cancels.
        let corrected = smoothed.held_out_residuals.scale_rows(&self.gaps(frame_weights, monitor)?);
        let predicted = smoothed.held_out.scale_rows(&self.sample.design_weights);
        let mut totals = self.totals(outcome, monitor)?;
        totals.estimates = self.gap_estimates(outcome, frame_weights, monitor)?;
        totals.working.add(1.0, &corrected);
        totals.working.add(-1.0, &predicted);
        totals.jump.add(1.0, &corrected);
        Ok(totals)
    }

    fn gaps(&self, frame_weights: &[f64], monitor: &Monitor) -> Result<Vec<f64>> {
        Ok(frame_weights.iter().zip(self.weights(monitor)?).map(|(on_frame, on_sample)| on_frame - on_sample).collect())
    }

    fn smooth_domains(&self, outcome: &Outcome, domains: &Domains, monitor: &Monitor) -> Result<Smoothed> {
        let y = domains.spread(self.values(outcome)?.iter().copied());
        let mut used = Factored::zeros(y.rows, domains.count);
        let mut held_out = used.clone();
        for part in &self.parts {
            let (own_full, own_held_out) = part.model.smooth(&y.sparse, monitor)?;
            used.add(part.share, if part.holdout { &own_held_out } else { &own_full });
            match part.model.residual_scales() {
                None => held_out.add(part.share, &own_held_out),
                Some(scales) => {
                    held_out.add(part.share, &own_held_out.scale_rows(scales));
                    held_out
                        .add(part.share, &y.scale_rows(&scales.iter().map(|scale| 1.0 - scale).collect::<Vec<_>>()));
                }
            }
        }
        let responded = masked(std::iter::repeat(1.0), &self.sample.responded);
        let residuals = |fitted: &Factored| y.clone().plus(-1.0, fitted).scale_rows(&responded);
        Ok(Smoothed { held_out_residuals: residuals(&held_out), used_residuals: residuals(&used), held_out })
    }
}
