//! A fitted response model, and how Σ a e moves when a unit is drawn or responds.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::learn::cholesky::Cholesky;
use crate::learn::square::SquareSolver;
use crate::matrix::{add_scaled, dot, masked, product, Factored, LowRank, SparseRows};
use crate::sample::Sample;

/// The least slope of a row in the linearisation. It keeps the column of a category in which everybody responded.
pub(super) const SLOPE_FLOOR: f64 = 1e-8;

#[derive(Debug, Clone)]
pub struct Response {
    /// p̂, for every unit.
    pub probabilities: Vec<f64>,
    /// a = d/p̂ for respondents, and 0 for the others.
    pub adjusted: Vec<f64>,
    /// How many respondents' p̂ were raised to the floor.
    pub floored: usize,
    /// Where a replicate's search starts.
    pub(super) coefficients: Vec<f64>,
    pub(crate) source: Source,
    pub(super) estimation: Option<Estimation>,
    normalised: Option<Normalised>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Estimated,
    Known,
    /// p̂ = 1 stands for want of a model.
    Assumed,
}

/// The estimating equations' part: with γ = A⁻¹ Σ gradient · v e, a unit adds level · z'γ to Σ a e.
#[derive(Debug, Clone)]
pub(super) struct Estimation {
    pub z: Arc<SparseRows>,
    pub v: Arc<SparseRows>,
    pub gradient: Vec<f64>,
    pub level: Vec<f64>,
    /// A respondent's level, less its level had it not responded.
    pub jump: Vec<f64>,
    pub jacobian: Jacobian,
}

/// A = Σ slope · v z'.
#[derive(Debug, Clone)]
pub(super) enum Jacobian {
    Symmetric(Cholesky),
    General(DMatrix<f64>),
}

#[derive(Debug, Clone)]
struct Normalised {
    /// The factor that brought Σ a to Σ d.
    factor: f64,
    design_weights: Vec<f64>,
}

/// By unit, and for each column of residuals.
#[derive(Debug, Clone)]
pub struct Effect {
    /// d ι.
    pub level: Factored,
    pub jump: Factored,
}

impl Response {
    pub(super) fn from_probabilities(probabilities: Vec<f64>, sample: &Sample) -> Self {
        let adjusted = masked(sample.design_weights.iter().zip(&probabilities).map(|(d, p)| d / p), &sample.responded);
        Self {
            probabilities,
            adjusted,
            floored: 0,
            coefficients: Vec::new(),
            source: Source::Estimated,
            estimation: None,
            normalised: None,
        }
    }

    pub(super) fn certain(sample: &Sample) -> Self {
        Self::from_probabilities(vec![1.0; sample.units()], sample)
    }

    pub(super) fn with_source(self, source: Source) -> Self {
        Self { source, ..self }
    }

    pub(super) fn normalise(&mut self, sample: &Sample) {
        let factor = sample.design_weights.iter().sum::<f64>() / self.adjusted.iter().sum::<f64>();
        self.adjusted.iter_mut().for_each(|weight| *weight *= factor);
        self.normalised = Some(Normalised { factor, design_weights: sample.design_weights.clone() });
    }

    /// The effect on Σ a e of having estimated a.
    pub fn effect(&self, residuals: &Factored) -> Effect {
        let Some(normalised) = &self.normalised else { return self.estimation_effect(residuals) };
        let ones = Arc::new(SparseRows::ones(residuals.rows));
        let total: f64 = self.adjusted.iter().sum();
        let means: Vec<Vec<f64>> = residuals.dots(&self.adjusted).into_iter().map(|sum| vec![sum / total]).collect();
        let times_mean =
            |scale: Vec<f64>| Factored::from_term(LowRank { basis: Arc::clone(&ones), scale, loadings: means.clone() });
        let centred = self.estimation_effect(&residuals.clone().plus(-1.0, &times_mean(vec![1.0; residuals.rows])));
        let mut shortfall = normalised.design_weights.clone();
        add_scaled(&mut shortfall, -1.0, &self.adjusted);
        Effect {
            level: times_mean(shortfall).plus(normalised.factor, &centred.level),
            jump: times_mean(self.adjusted.iter().map(|weight| -weight).collect())
                .plus(normalised.factor, &centred.jump),
        }
    }

    fn estimation_effect(&self, residuals: &Factored) -> Effect {
        let Some(estimation) = &self.estimation else {
            let zeros = Factored::zeros(residuals.rows, residuals.columns());
            return Effect { level: zeros.clone(), jump: zeros };
        };
        let loadings = estimation.solve(residuals.cross(&estimation.v, &estimation.gradient), false);
        let term = |scale: &Vec<f64>| {
            Factored::from_term(LowRank {
                basis: Arc::clone(&estimation.z),
                scale: scale.clone(),
                loadings: loadings.clone(),
            })
        };
        Effect { level: term(&estimation.level), jump: term(&estimation.jump) }
    }

    /// The weights on the residuals that give l'level + j'jump of `effect()`, for each pair of columns l and j.
    pub fn transpose_effect(&self, levels: &[Vec<f64>], jumps: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut weights = match &self.estimation {
            None => vec![vec![0.0; self.adjusted.len()]; levels.len()],
            Some(estimation) => {
                let totals = |(level, jump): (&Vec<f64>, &Vec<f64>)| {
                    let mut both = product(level, &estimation.level);
                    add_scaled(&mut both, 1.0, &product(jump, &estimation.jump));
                    estimation.z.totals(&both)
                };
                let solved = estimation.solve(levels.iter().zip(jumps).map(totals).collect(), true);
                solved.iter().map(|solution| product(&estimation.v.times(solution), &estimation.gradient)).collect()
            }
        };
        if let Some(normalised) = &self.normalised {
            let total: f64 = self.adjusted.iter().sum();
            for ((weights, level), jump) in weights.iter_mut().zip(levels).zip(jumps) {
                weights.iter_mut().for_each(|weight| *weight *= normalised.factor);
                let on_mean = dot(level, &normalised.design_weights)
                    - dot(level, &self.adjusted)
                    - dot(jump, &self.adjusted)
                    - weights.iter().sum::<f64>();
                add_scaled(weights, on_mean / total, &self.adjusted);
            }
        }
        weights
    }
}

impl Estimation {
    fn solve(&self, columns: Vec<Vec<f64>>, transposed: bool) -> Vec<Vec<f64>> {
        match &self.jacobian {
            Jacobian::Symmetric(factor) => columns.into_iter().map(|column| factor.solve(column)).collect(),
            Jacobian::General(matrix) => {
                let solver = SquareSolver::new(if transposed { matrix.transpose() } else { matrix.clone() });
                columns.iter().map(|column| solver.solve(column)).collect()
            }
        }
    }
}
