//! Domain totals Σ w y over each domain's respondents, for domains that only they are known to be in.

use super::{finite, Estimator, Outcome, Totals};
use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::matrix::{masked, product, Factored};
use crate::monitor::Monitor;

impl Estimator<'_> {
    pub fn weighted_estimates(&self, outcome: &Outcome, domains: &Domains, monitor: &Monitor) -> Result<Vec<f64>> {
        if !self.has_weights() {
            return Err(Error::NoWeights);
        }
        finite(domains.sums(product(&self.weights(monitor)?, &self.values(outcome)?)))
    }

    /// Each domain's total is the overall total of y times that domain's indicator.
    pub fn weighted_totals(&self, outcome: &Outcome, domains: &Domains, monitor: &Monitor) -> Result<Totals> {
        let estimates = self.weighted_estimates(outcome, domains, monitor)?;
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
        let predicted = match self.is_on_frame() {
            true => Factored::zeros(y.rows, domains.count),
            false => held_out.scale_rows(&self.sample.design_weights),
        };
        let held_out = residuals(&held_out);
        let corrected = held_out.scale_rows(&self.correction(0, monitor)?.row_sums());
        self.assemble(estimates, predicted, corrected, held_out, &residuals(&used))
    }
}
