//! Weighted least squares.

mod held_out;
mod without;

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;

use super::cholesky::{Cholesky, ALIASED};
use crate::matrix::{product, Factored, LowRank, SparseColumn, SparseRows};

#[derive(Debug)]
pub struct LeastSquares {
    x: Arc<SparseRows>,
    weights: Vec<f64>,
    gram: DMatrix<f64>,
    factor: Cholesky,
    inverse: OnceLock<DMatrix<f64>>,
}

impl LeastSquares {
    /// Rows of weight 0 take no part in the fit.
    pub fn new(x: Arc<SparseRows>, weights: Vec<f64>) -> Self {
        let gram = x.gram(&weights);
        Self { factor: Cholesky::new(gram.clone(), ALIASED), x, weights, gram, inverse: OnceLock::new() }
    }

    pub fn coefficients(&self, outcome: &[f64]) -> Vec<f64> {
        self.factor.solve(self.x.totals(&product(&self.weights, outcome)))
    }

    /// The weights on the outcomes that give t'β, for each vector of totals t.
    pub fn weights_for(&self, totals: Vec<Vec<f64>>) -> Factored {
        self.low_rank(totals.into_iter().map(|total| self.factor.solve(total)).collect())
    }

    fn low_rank(&self, loadings: Vec<Vec<f64>>) -> Factored {
        Factored::from_term(LowRank { basis: Arc::clone(&self.x), scale: self.weights.clone(), loadings })
    }

    /// The fitted values of each column of outcomes.
    pub fn smooth(&self, columns: &[SparseColumn]) -> Factored {
        let loadings = self.weighted_totals(columns).into_iter().map(|totals| self.factor.solve(totals)).collect();
        Factored::from_term(LowRank { basis: Arc::clone(&self.x), scale: vec![1.0; self.x.rows()], loadings })
    }

    fn weighted_totals(&self, columns: &[SparseColumn]) -> Vec<Vec<f64>> {
        let weighted = |&(row, value): &(u32, f64)| (row, value * self.weights[row as usize]);
        columns.iter().map(|column| self.x.sums(column.iter().map(weighted))).collect()
    }
}
