//! A local polynomial as a smoother.

use std::sync::Arc;

use super::boosted::Boosted;
use super::linear::Linear;
use super::model::{Inputs, Method};
use super::smoothed::Smoothed;
use super::smoother::Smoother;
use crate::error::Result;
use crate::features::Features;
use crate::learn::basis::Basis;
use crate::learn::local::{Direct, FittedSurface, Interpolated, Sample};
pub use crate::learn::local::{Kernel, LocalPolySettings, Surface, Window};
use crate::learn::polynomial::Polynomial;
use crate::learn::{Predictions, Training};
use crate::matrix::SparseColumn;
use crate::monitor::Monitor;

/// Monomials that the respondents can't identify are dropped, and a window that can't identify the rest is widened.
/// So is a bandwidth that holds so few respondents that the prediction's absolute weights add up to more than 5.
///
/// On the direct surface, held-out predictions equal a refit without the PSU. On the interpolated one they blend
/// vertex fits without it, which keep the whole fit's scaling of the variables.
///
/// `tally` and `smooth_block` only check the monitor, since their caller knows the size of the frame. The other
/// methods begin stages of their own.
#[derive(Debug, Clone)]
pub struct LocalPoly {
    surface: Arc<dyn FittedSurface>,
}

/// Categories enter through a global polynomial with a term for each, whose residuals are then smoothed.
pub fn method(settings: LocalPolySettings) -> Method {
    Arc::new(move |inputs| {
        let (features, Inputs { sample, weights, monitor, .. }) = (inputs.x.features()?, inputs);
        let smooth = |sample: &crate::sample::Sample| {
            let local = LocalPoly::fit(&settings, features, weights, &sample.training(), monitor)?;
            Smoothed::new(local, features, sample, monitor)?.discount_noise(sample, monitor)
        };
        if features.categorical.is_empty() {
            return Ok(Box::new(smooth(sample)?));
        }
        let polynomial = Polynomial::new(features, sample.responded(), settings.degree());
        let basis = Basis::new(Arc::new(polynomial.rows(features)), sample.responded(), monitor)?;
        Ok(Box::new(Boosted::fit(Linear::fit(Arc::new(basis), inputs)?, Some(polynomial), sample, monitor, smooth)?))
    })
}

impl LocalPoly {
    /// Fits on the numeric features, of which there are 1 to 4. Respondents have positive case weights.
    pub fn fit(
        settings: &LocalPolySettings,
        features: &Features,
        case_weights: &[f64],
        training: &Training,
        monitor: &Monitor,
    ) -> Result<Self> {
        let sample = Sample::new(settings, features, case_weights, training)?;
        let surface: Arc<dyn FittedSurface> = if settings.interpolates(sample.distinct_respondents()) {
            Arc::new(Interpolated::fit(sample, monitor)?)
        } else {
            Arc::new(Direct::fit(sample, monitor)?)
        };
        Ok(Self { surface })
    }
}

impl Smoother for LocalPoly {
    fn smooth(&self, outcomes: &[Vec<f64>], monitor: &Monitor) -> Result<Vec<Predictions>> {
        let sample = self.surface.sample();
        let amounts: Vec<_> = outcomes.iter().map(|outcome| sample.collapse(outcome)).collect();
        Ok(sample.predictions(&self.surface.predict(&amounts, monitor)?, outcomes.len()))
    }

    fn transpose(&self, full: &[SparseColumn], held_out: &[SparseColumn], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let sample = self.surface.sample();
        let sums = self.surface.transpose(&sample.entries(full, held_out), full.len().max(held_out.len()), monitor)?;
        Ok(sums.into_iter().map(|amounts| sample.expand(&amounts)).collect())
    }

    fn tally_len(&self) -> usize {
        self.surface.tally_len()
    }

    fn tally(&self, block: &Features, domains: &[u32], sums: &mut [Vec<f64>], monitor: &Monitor) -> Result<()> {
        self.surface.tally(block, domains, sums, monitor)
    }

    fn frame_weights(&self, sums: &[Vec<f64>], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let sums = self.surface.frame_amounts(sums, monitor)?;
        Ok(sums.into_iter().map(|amounts| self.surface.sample().expand(&amounts)).collect())
    }

    fn smooth_block(&self, outcome: &[f64], block: &Features, monitor: &Monitor) -> Result<Vec<f64>> {
        self.surface.predict_block(&self.surface.sample().collapse(outcome), block, monitor)
    }
}

#[cfg(test)]
mod tests;
