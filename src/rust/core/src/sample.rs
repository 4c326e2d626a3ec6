//! The sampled units, and what they answered.

use std::sync::Arc;

use crate::learn::Training;
use crate::matrix::{masked, product};

/// Every vector has an entry for each unit. A replicate shares all but its weights with the full sample.
#[derive(Debug, Clone)]
pub struct Sample {
    pub design_weights: Vec<f64>,
    /// In a replicate, its weight over the full weight. It is an unweighted fit's case weight.
    pub replicate_factors: Option<Vec<f64>>,
    pub responded: Arc<[bool]>,
    pub psu: Arc<[u32]>,
    pub outcomes: Arc<[Vec<f64>]>,
    pub seed: u64,
}

/// The case weights of a fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Weighting {
    None,
    Design,
    /// d/p̂.
    Adjusted,
    /// d (1/p̂ − 1), as Kim and Haziza's equations ask.
    Odds,
}

impl Weighting {
    pub fn uses_response(self) -> bool {
        matches!(self, Self::Adjusted | Self::Odds)
    }
}

impl Sample {
    pub fn units(&self) -> usize {
        self.design_weights.len()
    }

    pub fn is_complete(&self) -> bool {
        self.responded.iter().all(|&responded| responded)
    }

    pub fn is_replicate(&self) -> bool {
        self.replicate_factors.is_some()
    }

    pub fn replicate(&self, factors: &[f64]) -> Self {
        Self {
            design_weights: product(&self.design_weights, factors),
            replicate_factors: Some(factors.to_vec()),
            responded: Arc::clone(&self.responded),
            psu: Arc::clone(&self.psu),
            outcomes: Arc::clone(&self.outcomes),
            seed: self.seed,
        }
    }

    pub fn training(&self) -> Training<'_> {
        let (responded, psu, outcomes) = (&*self.responded, &*self.psu, &*self.outcomes);
        Training { responded, psu, outcomes, design_weights: &self.design_weights, seed: self.seed }
    }

    /// Case weights for all units, where the weighting needs no response model.
    pub fn case_weights(&self, weighting: Weighting) -> Vec<f64> {
        match weighting {
            Weighting::None => self.replicate_factors.clone().unwrap_or_else(|| vec![1.0; self.units()]),
            _ => self.design_weights.clone(),
        }
    }

    /// Case weights for respondents, and 0 for the others.
    pub fn respondent_weights(&self, weighting: Weighting, adjusted: &[f64]) -> Vec<f64> {
        match weighting {
            Weighting::Adjusted => adjusted.to_vec(),
            // Floored, so that a category in which everybody responded keeps its coefficient.
            Weighting::Odds => {
                masked(adjusted.iter().zip(&self.design_weights).map(|(a, d)| (a - d).max(1e-9 * d)), &self.responded)
            }
            _ => masked(self.case_weights(weighting), &self.responded),
        }
    }
}
