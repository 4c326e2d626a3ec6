//! What is asked of a survey, and what comes back.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::statistic::{Linearised, Statistic};
use crate::variance::support::Support;
use crate::variance::{Design, Deviations, Replicate, Replicates};
use crate::weighting::Adjustment;

pub struct Request<'a> {
    pub statistic: Box<dyn Statistic + Send>,
    /// For a linearised variance.
    pub design: Option<Design<'a>>,
    pub replicates: Option<(Replicates<'a>, Replication<'a>)>,
    /// Each unit's f, for the nonresponse term: the sampling fraction by which the design's variance is reduced.
    pub fractions: Option<&'a [f64]>,
    pub covariance: bool,
    /// Whether all the variance that is due to nonresponse is wanted.
    pub nonresponse: bool,
    /// Whether the shapes of the estimates over all domains are wanted.
    pub shapes: bool,
    /// Whether each unit's predictions are wanted.
    pub predictions: bool,
}

/// Replicates can be divided among processes, and their values put together in a last call.
pub enum Replication<'a> {
    All,
    Some(Vec<usize>),
    Done(Vec<&'a [f64]>),
}

/// Estimates run by denominator, then by outcome, then by term, and last by domain.
#[derive(Default)]
pub struct Answer {
    pub values: Vec<f64>,
    pub variances: Vec<f64>,
    pub nonresponse: Vec<f64>,
    /// Without what `deviations` give.
    pub covariance: Option<DMatrix<f64>>,
    pub deviations: Option<Deviations>,
    pub replicates: Vec<Replicate>,
    /// For each term, over all domains together: see `shape()`.
    pub shapes: Vec<[f64; 4]>,
    pub blocks: Vec<BlockAnswer>,
    pub outcomes: Vec<OutcomeAnswer>,
}

/// What a block's models say of each sampled unit.
pub struct BlockAnswer {
    pub response: Arc<Adjustment>,
    pub weights: Option<Vec<f64>>,
    /// The p and the f of the nonresponse term.
    pub chances: Vec<f64>,
    pub fractions: Option<Arc<[f64]>>,
    /// Those of a stack's members.
    pub shares: Vec<f64>,
    pub correlations: Vec<f64>,
    /// Whether the working model changes the response model's weights.
    pub corrects: bool,
    /// For each domain.
    pub support: Vec<Support>,
}

#[derive(Default)]
pub struct OutcomeAnswer {
    /// For each column.
    pub fitted: Vec<Vec<f64>>,
    pub held_out: Vec<Vec<f64>>,
    pub linearised: Option<Linearised>,
    pub(super) shapes: Vec<[f64; 4]>,
}
