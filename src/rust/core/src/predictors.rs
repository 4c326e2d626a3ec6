//! What one model reads of a sample, or of a block of the frame.

use std::sync::{Arc, OnceLock};

use crate::error::{Error, Result};
use crate::features::{pick, Features};
use crate::learn::basis::Basis;
use crate::matrix::SparseRows;

#[derive(Debug, Clone, Default)]
pub struct Predictors {
    pub rows: usize,
    pub matrix: Option<Arc<SparseRows>>,
    pub features: Option<Arc<Features>>,
    /// Known predictions for each level of the outcome, known probabilities, or a linear model's variance variable.
    pub values: Vec<Vec<f64>>,
    /// Cross-fitted counterparts of known predictions.
    pub held_out_values: Vec<Vec<f64>>,
    /// Kept, because every replicate uses the full sample's.
    pub conditioned: OnceLock<Arc<Basis>>,
}

impl Predictors {
    pub fn matrix(&self) -> Result<&Arc<SparseRows>> {
        self.matrix.as_ref().ok_or(Error::MissingInput("model matrix"))
    }

    pub fn features(&self) -> Result<&Features> {
        self.features.as_deref().ok_or(Error::MissingInput("features"))
    }

    pub fn values(&self, column: usize) -> Result<&[f64]> {
        self.values.get(column).map(Vec::as_slice).ok_or(Error::MissingInput("values"))
    }

    pub fn basis(&self, fitted_on: &[bool]) -> Result<&Arc<Basis>> {
        let matrix = self.matrix()?;
        let found = fitted_on.iter().filter(|&&fitted| fitted).count();
        if found < matrix.columns() {
            return Err(Error::TooFewUnits { needed: matrix.columns(), found });
        }
        Ok(self.conditioned.get_or_init(|| Arc::new(Basis::new(Arc::clone(matrix), fitted_on))))
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            rows: rows.len(),
            matrix: self.matrix.as_ref().map(|matrix| Arc::new(matrix.select(rows))),
            features: self.features.as_ref().map(|features| Arc::new(features.select(rows))),
            values: self.values.iter().map(|values| pick(values, rows)).collect(),
            held_out_values: self.held_out_values.iter().map(|values| pick(values, rows)).collect(),
            conditioned: OnceLock::new(),
        }
    }
}
