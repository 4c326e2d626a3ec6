//! The one estimator, t̂ = T + Σ_r a (y − m̂), with its weights and each unit's influence on it.

mod domain_weights;
mod models;
mod replicate_weights;
mod request;
mod shared;
mod stack;
mod totals;

use std::borrow::Cow;
use std::sync::OnceLock;

pub use models::{Fit, Frame, Member, Models};
pub use request::{Request, Way};
pub(crate) use shared::share_transposes;
pub use stack::stack_shares;
pub use totals::Mixture;

use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::matrix::{add_scaled, masked, Factored, SparseColumn};
use crate::monitor::Monitor;
use crate::response::{Response, Source};
use crate::sample::{Sample, Weighting};
use crate::working::model::{FrameTerm, Working};

/// A working model's place in the estimate. A lone model has share 1; a stack's shares add up to 1.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub model: &'a dyn Working,
    pub holdout: bool,
    pub share: f64,
    /// Without it, the predictions are summed over the sample.
    pub frame: Option<&'a [FrameTerm]>,
}

/// What is totalled.
#[derive(Debug, Clone)]
pub enum Outcome {
    /// A column of the outcome that the models were fitted on.
    Level(usize),
    /// 1 for every unit: the denominator of a mean.
    One,
    /// Another variable, under the fit's weights. Nonrespondents hold 0.
    Other(Vec<f64>),
}

/// Each matrix has a row for each sampled unit, and a column for each domain.
#[derive(Debug, Clone)]
pub struct Totals {
    pub estimates: Vec<f64>,
    /// The part of d η that comes through the predictions.
    pub working: Factored,
    /// The rest of d η: a e⁻ + d ι.
    pub response: Factored,
    /// d Δ: a respondent's d η, less what it would be had the unit not responded.
    pub jump: Factored,
    /// e⁻.
    pub residuals: Factored,
}

pub struct Estimator<'a> {
    sample: &'a Sample,
    response: &'a Response,
    parts: Vec<Part<'a>>,
    domains: &'a Domains,
    /// Where every model has weights, every outcome has the same correction.
    correction: OnceLock<Factored>,
}

impl<'a> Estimator<'a> {
    /// Either every part has a frame, tallied for these domains, or none has.
    pub fn new(sample: &'a Sample, response: &'a Response, mut parts: Vec<Part<'a>>, domains: &'a Domains) -> Self {
        parts.retain(|part| part.share > 0.0);
        Self { sample, response, parts, domains, correction: OnceLock::new() }
    }

    pub fn has_weights(&self) -> bool {
        self.parts.iter().all(|part| part.model.has_weights())
    }

    /// w. For a model without weights, the derivative of the first level's total by each outcome.
    pub fn weights(&self, monitor: &Monitor) -> Result<Vec<f64>> {
        let corrections = self.correction(0, monitor)?.row_sums();
        Ok(corrections.iter().zip(&self.response.adjusted).map(|(correction, a)| a + correction).collect())
    }

    /// The p of the nonresponse variance Σ f (1 − p) (d Δ)².
    ///
    /// With a parametric working model, or no response model, it is d/w. That tends to p̂ if the response model is
    /// right, and keeps the variance right if only the working model is. A smoother's w is too noisy, and keeps p̂.
    pub fn chances(&self, monitor: &Monitor) -> Result<Vec<f64>> {
        let implied = match self.response.source {
            _ if self.sample.is_complete() => 0.0,
            Source::Known => 0.0,
            Source::Assumed => 1.0,
            Source::Estimated => {
                self.parts.iter().filter(|part| !part.model.is_smoother()).map(|part| part.share).sum()
            }
        };
        let mut inverses = self.response.adjusted.clone();
        if implied > 0.0 {
            add_scaled(&mut inverses, implied, &self.correction(0, monitor)?.row_sums());
        }
        Ok(inverses.iter().zip(&self.sample.design_weights).map(|(weight, d)| d / weight.abs().max(*d)).collect())
    }

    /// w − a, with a column for each domain.
    fn correction(&self, level: usize, monitor: &Monitor) -> Result<Cow<'_, Factored>> {
        let is_shared = level == 0 || self.has_weights();
        if let Some(correction) = self.correction.get().filter(|_| is_shared) {
            return Ok(Cow::Borrowed(correction));
        }
        let mut correction = Factored::zeros(self.sample.units(), self.domains.count);
        for part in &self.parts {
            let (full, held_out) = self.prediction_weights(part);
            correction.add(part.share, &part.model.transpose(level, &full, &held_out, monitor)?);
            if let Some(term) = part.frame_term(level) {
                correction.add(part.share, &term.weights);
            }
        }
        Ok(match is_shared {
            true => Cow::Borrowed(self.correction.get_or_init(|| correction)),
            false => Cow::Owned(correction),
        })
    }

    /// What t̂ multiplies the sampled units' full and held-out predictions by.
    fn prediction_weights(&self, part: &Part) -> (Vec<SparseColumn>, Vec<SparseColumn>) {
        let less_adjusted =
            |values: &[f64]| self.domains.columns(values.iter().zip(&self.response.adjusted).map(|(c, a)| c - a));
        let nothing = || vec![Vec::new(); self.domains.count];
        match (part.frame.is_some(), part.holdout) {
            (false, false) => (less_adjusted(&self.sample.design_weights), nothing()),
            (false, true) => (nothing(), less_adjusted(&self.sample.design_weights)),
            (true, false) => (self.domains.columns(self.response.adjusted.iter().map(|a| -a)), nothing()),
            (true, true) => {
                let once = self.sample.case_weights(Weighting::None);
                (self.domains.columns(once.iter().map(|count| -count)), less_adjusted(&once))
            }
        }
    }

    fn values<'b>(&'b self, outcome: &'b Outcome) -> Result<Cow<'b, [f64]>> {
        Ok(match outcome {
            Outcome::Level(level) => self.sample.outcomes.get(*level).ok_or(Error::MissingInput("such level"))?.into(),
            Outcome::One => masked(std::iter::repeat(1.0), &self.sample.responded).into(),
            Outcome::Other(values) => values.into(),
        })
    }

    /// Adds the response model's share, given the held-out residuals and those in t̂.
    fn assemble(
        &self,
        estimates: Vec<f64>,
        predicted: Factored,
        corrected: Factored,
        residuals: Factored,
        used: &Factored,
    ) -> Result<Totals> {
        let effect = self.response.effect(used);
        let weighted = residuals.scale_rows(&self.response.adjusted);
        Ok(Totals {
            estimates: finite(estimates)?,
            working: predicted.plus(1.0, &corrected),
            response: effect.level.plus(1.0, &weighted),
            jump: effect.jump.plus(1.0, &weighted).plus(1.0, &corrected),
            residuals,
        })
    }
}

impl Part<'_> {
    fn frame_term(&self, level: usize) -> Option<&FrameTerm> {
        self.frame.map(|terms| &terms[level.min(terms.len() - 1)])
    }
}

impl Totals {
    /// d η.
    pub fn influence(&self) -> Factored {
        self.working.clone().plus(1.0, &self.response)
    }
}

fn finite(estimates: Vec<f64>) -> Result<Vec<f64>> {
    estimates.iter().all(|estimate| estimate.is_finite()).then_some(estimates).ok_or(Error::NotFinite)
}
