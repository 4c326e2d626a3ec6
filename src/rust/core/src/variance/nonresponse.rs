//! The nonresponse term, Σ_r f (1 − p) (d Δ)². Units respond independently, but their outcomes may go missing together.

use std::sync::OnceLock;

use nalgebra::DMatrix;

use super::design::Design;
use crate::error::Result;
use crate::matrix::{add_scaled, dot, indicator, masked, Factored};
use crate::monitor::Monitor;
use crate::statistic::{Estimate, ResponseEffect};

pub struct Nonresponse<'a> {
    /// Who responded to each outcome.
    responded: Vec<&'a [bool]>,
    design_weights: &'a [f64],
    squares: OnceLock<Design<'static>>,
    correlation: OnceLock<DMatrix<f64>>,
}

/// A design of respondents alone has left out the fraction that responded, p/d, rightly, and no more is owed for it.
pub fn owed_fractions(fractions: &[f64], chances: &[f64], design_weights: &[f64]) -> Vec<f64> {
    let owed = |((f, &p), d): ((&f64, &f64), &f64)| if p < 1.0 { (f - p / d).max(0.0) / (1.0 - p) } else { 0.0 };
    fractions.iter().zip(chances).zip(design_weights).map(owed).collect()
}

impl<'a> Nonresponse<'a> {
    pub fn new(responded: Vec<&'a [bool]>, design_weights: &'a [f64]) -> Self {
        Self { responded, design_weights, squares: OnceLock::new(), correlation: OnceLock::new() }
    }

    /// The term, and with a design the whole linearised variance.
    pub fn variances_with(&self, design: Option<&Design>, estimate: &Estimate, monitor: &Monitor) -> Result<Vec<f64>> {
        let mut variances = self.variances(estimate, false, monitor)?;
        if let Some((design, influence)) = design.zip(estimate.influence.as_ref()) {
            add_scaled(&mut variances, 1.0, &design.variances(influence, monitor)?);
        }
        Ok(variances)
    }

    /// The term, or if `whole` all the variance that is due to nonresponse, as if f were 1.
    pub fn variances(&self, estimate: &Estimate, whole: bool, monitor: &Monitor) -> Result<Vec<f64>> {
        let (effects, mut variances) = (&estimate.nonresponse, vec![0.0; estimate.values.len()]);
        let changes: Vec<Factored> =
            effects.iter().map(|own| if whole { own.changes.clone() } else { counted(own) }).collect();
        // ‖a‖² + ‖b‖² + 2ρ a'b is (1 − ρ)(‖a‖² + ‖b‖²) + ρ ‖a + b‖², in which nothing cancels.
        for (a, effect) in effects.iter().enumerate() {
            let mut share = 1.0;
            for (b, other) in effects.iter().enumerate().filter(|other| other.0 != a) {
                let correlation = self.correlation(effect.outcome, other.outcome);
                share -= correlation;
                if a < b {
                    let both = changes[a].clone().plus(1.0, &changes[b]);
                    add_scaled(&mut variances, correlation, &self.squares().variances(&both, monitor)?);
                }
            }
            add_scaled(&mut variances, share, &self.squares().variances(&changes[a], monitor)?);
        }
        Ok(variances.into_iter().map(|variance| variance.max(0.0)).collect())
    }

    /// Adds the term to the covariance of the estimates, which all have the same domains.
    pub fn add_covariance(
        &self,
        estimates: &[Estimate],
        covariance: &mut DMatrix<f64>,
        monitor: &Monitor,
    ) -> Result<()> {
        let mut effects: Vec<(usize, &ResponseEffect)> = Vec::new();
        (0..)
            .zip(estimates)
            .for_each(|(at, estimate)| effects.extend(estimate.nonresponse.iter().map(|own| (at, own))));
        effects.retain(|(_, own)| own.fractions.iter().any(|&fraction| fraction > 0.0));
        let changes: Vec<Factored> = effects.iter().map(|(_, own)| counted(own)).collect();
        let products = self.squares().covariance(&changes.iter().collect::<Vec<_>>(), monitor)?;
        let count = estimates.first().map_or(0, |estimate| estimate.values.len());
        for (a, (row, first)) in effects.iter().enumerate() {
            for (b, (column, second)) in effects.iter().enumerate() {
                let mut part = covariance.view_mut((row * count, column * count), (count, count));
                part += products.view((a * count, b * count), (count, count))
                    * self.correlation(first.outcome, second.outcome);
            }
        }
        Ok(())
    }

    fn squares(&self) -> &Design<'static> {
        self.squares.get_or_init(|| Design::independent(vec![1.0; self.design_weights.len()]))
    }

    fn correlation(&self, first: usize, second: usize) -> f64 {
        if first == second {
            return 1.0;
        }
        self.correlation.get_or_init(|| self.estimate_correlation())[(first, second)]
    }

    /// From the design-weighted share of units that answered both. Outcomes that everybody has share one response.
    fn estimate_correlation(&self) -> DMatrix<f64> {
        let (count, total) = (self.responded.len(), self.design_weights.iter().sum::<f64>());
        let partial: Vec<usize> = (0..count).filter(|&outcome| self.responded[outcome].contains(&false)).collect();
        let flags: Vec<Vec<f64>> = partial.iter().map(|&outcome| indicator(self.responded[outcome])).collect();
        let joint_rates = |&outcome: &usize| {
            let weights = masked(self.design_weights.iter().copied(), self.responded[outcome]);
            flags.iter().map(|other| dot(&weights, other) / total).collect()
        };
        let joint: Vec<Vec<f64>> = partial.iter().map(joint_rates).collect();
        let estimated = DMatrix::from_fn(partial.len(), partial.len(), |a, b| {
            let (first, second) = (joint[a][a], joint[b][b]);
            let raw = (1.0 - first * second / joint[a][b]) / ((1.0 - first) * (1.0 - second)).sqrt();
            if a == b {
                1.0
            } else {
                raw.clamp(-1.0, 1.0)
            }
        });
        let mut correlation =
            DMatrix::from_fn(count, count, |a, b| f64::from(!partial.contains(&a) && !partial.contains(&b)));
        if !partial.is_empty() {
            // Estimated pair by pair, it need not be a correlation matrix until its negative eigenvalues are gone.
            let mut spectrum = estimated.symmetric_eigen();
            spectrum.eigenvalues.iter_mut().filter(|value| **value <= 1e-9).for_each(|value| *value = 0.0);
            let kept = spectrum.recompose();
            for (a, b) in (0..partial.len()).flat_map(|a| (0..partial.len()).map(move |b| (a, b))) {
                correlation[(partial[a], partial[b])] = kept[(a, b)] / (kept[(a, a)] * kept[(b, b)]).sqrt();
            }
        }
        correlation
    }
}

fn counted(effect: &ResponseEffect) -> Factored {
    effect.changes.scale_rows(&effect.fractions.iter().map(|fraction| fraction.sqrt()).collect::<Vec<f64>>())
}
