//! What the estimator asks of a fitted working model.

use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::learn::Predictions;
use crate::matrix::{Factored, SparseColumn};
use crate::monitor::Monitor;
use crate::predictors::Predictors;

/// A `level` is a column of the outcome: the only one, or the indicator of one category.
pub trait Working: Send + Sync {
    /// The sampled units' predictions, for each level.
    fn predictions(&self) -> &[Predictions];

    /// Whether predictions are weighted sums of the outcomes, with the same weights for every level.
    fn has_weights(&self) -> bool;

    /// Whether those weights are local, and so noisy.
    fn is_smoother(&self) -> bool {
        false
    }

    /// The full and the held-out predictions that those weights give for other outcomes.
    fn smooth(&self, _columns: &[SparseColumn], _monitor: &Monitor) -> Result<(Factored, Factored)> {
        Err(Error::NoWeights)
    }

    /// For each unit, the share of its held-out residual that the variance counts. Without them, it counts all.
    fn residual_scales(&self) -> Option<&[f64]> {
        None
    }

    /// The derivative of f'm̂ + h'm̂⁻ by each respondent's outcome, for each pair of columns f and h.
    fn transpose(
        &self,
        level: usize,
        full: &[SparseColumn],
        held_out: &[SparseColumn],
        monitor: &Monitor,
    ) -> Result<Factored>;

    /// Adds a block of the frame to the running sums.
    fn tally(&self, block: &Predictors, domains: &Domains, tally: &mut Tally, monitor: &Monitor) -> Result<()>;

    /// Follows the last block. It leaves sums that are small enough to store with a result.
    fn settle(&self, _tally: &mut Tally, _monitor: &Monitor) -> Result<()> {
        Ok(())
    }

    /// What the frame behind the settled sums gives: one for each level, or one for all if the model has weights.
    fn frame(&self, tally: &Tally, monitor: &Monitor) -> Result<Vec<FrameTerm>>;

    /// Predicts a level at each row of a block of the frame.
    fn predict(&self, level: usize, block: &Predictors, monitor: &Monitor) -> Result<Vec<f64>>;
}

/// Running sums over the frame, for each domain. A model uses those that it needs.
#[derive(Debug, Clone)]
pub struct Tally {
    pub parametric: Vec<Vec<f64>>,
    /// Once settled, Σ_k S_j(x_k) for each sampled unit j.
    pub smoother: Vec<Vec<f64>>,
}

/// Σ m̂ over the frame, for each domain.
#[derive(Debug, Clone)]
pub struct FrameTerm {
    /// Its derivative by each respondent's outcome.
    pub weights: Factored,
    /// The sums themselves, where the weights don't give them.
    pub totals: Option<FrameTotals>,
}

#[derive(Debug, Clone)]
pub struct FrameTotals {
    pub predicted: Vec<f64>,
    pub units: Vec<f64>,
}

impl Tally {
    pub fn new(domains: usize) -> Self {
        Self::from_totals(vec![Vec::new(); domains])
    }

    /// A linear model needs nothing of the frame but the totals of its columns.
    pub fn from_totals(totals: Vec<Vec<f64>>) -> Self {
        Self { smoother: vec![Vec::new(); totals.len()], parametric: totals }
    }

    pub fn domains(&self) -> usize {
        self.parametric.len()
    }
}

/// Gives each domain's running sums their length, before the first block.
pub(super) fn sized(sums: &mut [Vec<f64>], length: usize) -> &mut [Vec<f64>] {
    sums.iter_mut().for_each(|sums| sums.resize(length, 0.0));
    sums
}
