//! The sampled units, and what they answered.

use std::sync::{Arc, Mutex, PoisonError};

use crate::error::{Error, Result};
use crate::learn::basis::Basis;
use crate::learn::Training;
use crate::matrix::{masked, product, SparseRows};
use crate::monitor::Monitor;

/// Every slice has an entry for each unit. A copy shares them, and so is cheap.
#[derive(Debug, Clone)]
pub struct Sample {
    pub design_weights: Arc<[f64]>,
    /// In a replicate, its weight over the full weight. It is an unweighted fit's case weight.
    pub replicate_factors: Option<Arc<[f64]>>,
    pub psu: Arc<[u32]>,
    /// The columns of the outcomes in hand, which have the same respondents. Nonrespondents hold 0.
    pub outcomes: Arc<[Vec<f64>]>,
    pub seed: u64,
    responded: Arc<[bool]>,
    /// The model matrices conditioned so far. Every outcome and replicate with these respondents uses them.
    bases: Arc<Mutex<Vec<Arc<Basis>>>>,
}

/// The case weights of a fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CaseWeights {
    None,
    Design,
    /// d/p̂.
    Adjusted,
    /// d (1/p̂ − 1), as Kim and Haziza's equations ask.
    Odds,
}

impl CaseWeights {
    pub fn uses_response(self) -> bool {
        matches!(self, Self::Adjusted | Self::Odds)
    }
}

impl Sample {
    /// A sample in which everybody responded, to no outcome yet.
    pub fn new(design_weights: Arc<[f64]>, psu: Arc<[u32]>, seed: u64) -> Self {
        let responded = vec![true; design_weights.len()].into();
        Self {
            design_weights,
            replicate_factors: None,
            psu,
            outcomes: [].into(),
            seed,
            responded,
            bases: Arc::default(),
        }
    }

    pub fn with_respondents(&self, responded: Arc<[bool]>) -> Self {
        Self { responded, bases: Arc::default(), ..self.clone() }
    }

    pub fn with_outcomes(&self, outcomes: Arc<[Vec<f64>]>) -> Self {
        Self { outcomes, ..self.clone() }
    }

    pub fn replicate(&self, factors: &Arc<[f64]>) -> Self {
        let design_weights = product(&self.design_weights, factors).into();
        Self { design_weights, replicate_factors: Some(Arc::clone(factors)), ..self.clone() }
    }

    pub fn units(&self) -> usize {
        self.design_weights.len()
    }

    pub fn responded(&self) -> &[bool] {
        &self.responded
    }

    pub fn is_complete(&self) -> bool {
        !self.responded.contains(&false)
    }

    pub fn is_replicate(&self) -> bool {
        self.replicate_factors.is_some()
    }

    /// A model matrix, conditioned on the respondents.
    pub fn basis(&self, matrix: &Arc<SparseRows>, monitor: &Monitor) -> Result<Arc<Basis>> {
        let mut bases = self.bases.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(basis) = bases.iter().find(|basis| Arc::ptr_eq(&basis.raw, matrix)) {
            return Ok(Arc::clone(basis));
        }
        let found = self.responded.iter().filter(|&&responded| responded).count();
        if found < matrix.columns() {
            return Err(Error::TooFewUnits { needed: matrix.columns(), found });
        }
        let basis = Arc::new(Basis::new(Arc::clone(matrix), &self.responded, monitor)?);
        bases.push(Arc::clone(&basis));
        Ok(basis)
    }

    pub fn training(&self) -> Training<'_> {
        let (responded, psu, outcomes) = (&*self.responded, &*self.psu, &*self.outcomes);
        Training { responded, psu, outcomes, design_weights: &self.design_weights, seed: self.seed }
    }

    /// Case weights for all units, where their kind needs no response model.
    pub fn case_weights(&self, kind: CaseWeights) -> Vec<f64> {
        match kind {
            CaseWeights::None => {
                self.replicate_factors.as_deref().map_or_else(|| vec![1.0; self.units()], <[f64]>::to_vec)
            }
            _ => self.design_weights.to_vec(),
        }
    }

    /// Case weights for respondents, and 0 for the others.
    pub fn respondent_weights(&self, kind: CaseWeights, adjusted: &[f64]) -> Vec<f64> {
        match kind {
            CaseWeights::Adjusted => adjusted.to_vec(),
            // Floored, so that a category in which everybody responded keeps its coefficient.
            CaseWeights::Odds => {
                masked(adjusted.iter().zip(&*self.design_weights).map(|(a, d)| (a - d).max(1e-9 * d)), &self.responded)
            }
            _ => masked(self.case_weights(kind), &self.responded),
        }
    }
}
