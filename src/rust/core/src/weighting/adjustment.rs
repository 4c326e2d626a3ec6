//! A fitted step: its weights a, and how Σ a e moves when a unit is drawn or responds.

use std::sync::Arc;

use super::equations::Equations;
use crate::error::Result;
use crate::matrix::{add_scaled, difference, dot, masked, Factored, SparseRows};
use crate::monitor::Monitor;
use crate::sample::Sample;

#[derive(Debug, Clone, Default)]
pub struct Adjustment {
    /// p̂, for every unit.
    pub probabilities: Vec<f64>,
    /// a = d/p̂ for respondents, and 0 for the others.
    pub weights: Vec<f64>,
    /// How often the step fell back: respondents whose p̂ was raised to the floor, or groups calibrated from afar.
    pub fallbacks: usize,
    pub source: Source,
    /// Where a replicate's search starts.
    pub(super) coefficients: Vec<f64>,
    /// Each takes what those before it leave of the residuals.
    pub(super) equations: Vec<Arc<Equations>>,
    /// The factor that brought Σ a to Σ d, and d.
    pub(super) normalised: Option<(f64, Arc<[f64]>)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    Estimated,
    Known,
    /// p̂ = 1 stands for want of a model.
    Assumed,
}

/// The effect on Σ a e of having estimated a: by unit, and for each column of residuals e.
#[derive(Debug, Clone)]
pub struct Effect {
    /// d ι.
    pub influence: Factored,
    /// A respondent's d ι, less what it would be had the unit not responded.
    pub nonresponse: Factored,
}

impl Adjustment {
    pub(super) fn from_probabilities(probabilities: Vec<f64>, sample: &Sample) -> Self {
        let weights = masked(sample.design_weights.iter().zip(&probabilities).map(|(d, p)| d / p), sample.responded());
        Self { probabilities, weights, ..Self::default() }
    }

    pub(super) fn certain(sample: &Sample) -> Self {
        Self::from_probabilities(vec![1.0; sample.units()], sample)
    }

    pub(super) fn normalise(&mut self, sample: &Sample) {
        let factor = sample.design_weights.iter().sum::<f64>() / self.weights.iter().sum::<f64>();
        self.weights.iter_mut().for_each(|weight| *weight *= factor);
        self.normalised = Some((factor, Arc::clone(&sample.design_weights)));
    }

    /// Turns derivatives by the new weights into derivatives by the given ones, each times its given weight.
    pub fn backward(&self, derivatives: &Factored, monitor: &Monitor) -> Result<Factored> {
        Ok(self.effect(derivatives, monitor)?.influence.plus(1.0, &derivatives.scale_rows(&self.weights)))
    }

    /// Nonrespondents' residuals play no part.
    pub fn effect(&self, residuals: &Factored, monitor: &Monitor) -> Result<Effect> {
        let Some((factor, design_weights)) = &self.normalised else {
            return self.estimation_effect(residuals, monitor);
        };
        let ones = Arc::new(SparseRows::ones(residuals.rows));
        let total: f64 = self.weights.iter().sum();
        let means: Vec<Vec<f64>> = residuals.dots(&self.weights).into_iter().map(|sum| vec![sum / total]).collect();
        let times_mean = |scale: Vec<f64>| Factored::low_rank(&ones, scale, means.clone());
        let centred = self.estimation_effect(&times_mean(vec![-1.0; residuals.rows]).plus(1.0, residuals), monitor)?;
        Ok(Effect {
            influence: times_mean(difference(design_weights, &self.weights)).plus(*factor, &centred.influence),
            nonresponse: times_mean(self.weights.iter().map(|a| -a).collect()).plus(*factor, &centred.nonresponse),
        })
    }

    fn estimation_effect(&self, residuals: &Factored, monitor: &Monitor) -> Result<Effect> {
        let zeros = Factored::zeros(residuals.rows, residuals.columns());
        let mut effect = Effect { influence: zeros.clone(), nonresponse: zeros };
        for equations in &self.equations {
            let coefficients = match effect.influence.terms.is_empty() {
                true => equations.coefficients(residuals, monitor)?,
                false => equations.coefficients(&effect.influence.clone().plus(1.0, residuals), monitor)?,
            };
            let term = |scale: &Vec<f64>| Factored::low_rank(&equations.z, scale.clone(), coefficients.clone());
            effect.influence.add(1.0, &term(&equations.influence));
            effect.nonresponse.add(1.0, &term(&equations.nonresponse));
        }
        Ok(effect)
    }

    /// The weights on the residuals that give l'influence + j'nonresponse of a response model's `effect()`, for each
    /// pair of columns l and j.
    pub fn transpose_effect(&self, on_influence: &[Vec<f64>], on_nonresponse: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut weights = match self.equations.first() {
            None => vec![vec![0.0; self.weights.len()]; on_influence.len()],
            Some(equations) => equations.transpose(on_influence, on_nonresponse),
        };
        if let Some((factor, design_weights)) = &self.normalised {
            let total: f64 = self.weights.iter().sum();
            for ((weights, first), second) in weights.iter_mut().zip(on_influence).zip(on_nonresponse) {
                weights.iter_mut().for_each(|weight| *weight *= factor);
                let on_mean = dot(first, design_weights)
                    - dot(first, &self.weights)
                    - dot(second, &self.weights)
                    - weights.iter().sum::<f64>();
                add_scaled(weights, on_mean / total, &self.weights);
            }
        }
        weights
    }
}
