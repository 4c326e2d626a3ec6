//! A sparse matrix plus terms of low rank. Weights and influence take this form, which lets a thousand domains
//! cost little more than one.

use std::sync::Arc;

use super::{add_scaled, dot, nonzero, product, sparse_column, SparseColumn, SparseRows};

#[derive(Debug, Clone)]
pub struct Factored {
    pub rows: usize,
    pub sparse: Vec<SparseColumn>,
    pub terms: Vec<LowRank>,
}

/// diag(scale) · basis · loadings, with a vector of loadings for each column.
#[derive(Debug, Clone)]
pub struct LowRank {
    pub basis: Arc<SparseRows>,
    pub scale: Vec<f64>,
    pub loadings: Vec<Vec<f64>>,
}

impl Factored {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self::from_sparse(rows, vec![Vec::new(); columns])
    }

    pub fn from_sparse(rows: usize, sparse: Vec<SparseColumn>) -> Self {
        Self { rows, sparse, terms: Vec::new() }
    }

    pub fn from_dense(rows: usize, columns: Vec<Vec<f64>>) -> Self {
        Self::from_sparse(rows, columns.into_iter().map(sparse_column).collect())
    }

    pub fn from_term(term: LowRank) -> Self {
        let mut matrix = Self::zeros(term.scale.len(), term.loadings.len());
        matrix.add_term(1.0, &term);
        matrix
    }

    pub fn columns(&self) -> usize {
        self.sparse.len()
    }

    pub fn add(&mut self, scale: f64, other: &Self) {
        for (column, addition) in self.sparse.iter_mut().zip(&other.sparse).filter(|pair| !pair.1.is_empty()) {
            *column = merge(column, scale, addition);
        }
        other.terms.iter().for_each(|term| self.add_term(scale, term));
    }

    pub fn plus(mut self, scale: f64, other: &Self) -> Self {
        self.add(scale, other);
        self
    }

    fn add_term(&mut self, scale: f64, term: &LowRank) {
        let is_zero = |values: &Vec<f64>| values.iter().all(|&value| value == 0.0);
        if is_zero(&term.scale) || term.loadings.iter().all(is_zero) {
            return;
        }
        // The variance costs the square of the number of terms, so those that share a factor are merged.
        let is_opposite =
            |held: &LowRank| held.loadings.iter().flatten().zip(term.loadings.iter().flatten()).all(|(a, b)| *a == -b);
        for held in self.terms.iter_mut().filter(|held| Arc::ptr_eq(&held.basis, &term.basis)) {
            if held.scale == term.scale {
                return held.loadings.iter_mut().zip(&term.loadings).for_each(|(to, from)| add_scaled(to, scale, from));
            }
            if held.loadings == term.loadings {
                return add_scaled(&mut held.scale, scale, &term.scale);
            }
            if is_opposite(held) {
                return add_scaled(&mut held.scale, -scale, &term.scale);
            }
        }
        let mut scaled = term.clone();
        scaled.loadings.iter_mut().flatten().for_each(|loading| *loading *= scale);
        self.terms.push(scaled);
    }

    pub fn scale_rows(&self, scale: &[f64]) -> Self {
        let scale_column = |column: &SparseColumn| -> SparseColumn {
            let scaled = column.iter().map(|&(row, value)| (row, value * scale[row as usize]));
            scaled.filter(|entry| entry.1 != 0.0).collect()
        };
        let mut scaled = Self::from_sparse(self.rows, self.sparse.iter().map(scale_column).collect());
        for term in &self.terms {
            let (basis, loadings) = (Arc::clone(&term.basis), term.loadings.clone());
            scaled.add_term(1.0, &LowRank { basis, scale: product(&term.scale, scale), loadings });
        }
        scaled
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        self.sum_of(column..column + 1)
    }

    pub fn row_sums(&self) -> Vec<f64> {
        self.sum_of(0..self.columns())
    }

    fn sum_of(&self, columns: std::ops::Range<usize>) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        self.sparse[columns.clone()].iter().flatten().for_each(|&(row, value)| sums[row as usize] += value);
        for term in &self.terms {
            let mut loadings = vec![0.0; term.basis.columns()];
            term.loadings[columns.clone()].iter().for_each(|column| add_scaled(&mut loadings, 1.0, column));
            for (row, scale) in nonzero(&term.scale) {
                sums[row] += scale * term.basis.dot(row, &loadings);
            }
        }
        sums
    }

    /// Each column's inner product with `values`.
    pub fn dots(&self, values: &[f64]) -> Vec<f64> {
        let sparse_dot = |column: &SparseColumn| column.iter().map(|&(row, entry)| entry * values[row as usize]).sum();
        let mut dots: Vec<f64> = self.sparse.iter().map(sparse_dot).collect();
        for term in &self.terms {
            let totals = term.basis.totals(&product(&term.scale, values));
            dots.iter_mut().zip(&term.loadings).for_each(|(sum, loadings)| *sum += dot(&totals, loadings));
        }
        dots
    }

    /// Σ weight · entry · x over the rows, for each column.
    pub fn cross(&self, x: &SparseRows, weights: &[f64]) -> Vec<Vec<f64>> {
        let weighted = |&(row, entry): &(u32, f64)| (row, entry * weights[row as usize]);
        let mut sums: Vec<Vec<f64>> = self.sparse.iter().map(|column| x.sums(column.iter().map(weighted))).collect();
        for term in &self.terms {
            let cross = x.cross(&term.basis, &product(&term.scale, weights));
            for (sums, loadings) in sums.iter_mut().zip(&term.loadings) {
                let columns = cross.as_slice().chunks(x.columns().max(1));
                columns.zip(loadings).for_each(|(column, &loading)| add_scaled(sums, loading, column));
            }
        }
        sums
    }

    /// The same matrix with its terms multiplied out.
    pub fn expand(&self) -> Self {
        Self::from_sparse(self.rows, (0..self.columns()).map(|column| sparse_column(self.column(column))).collect())
    }
}

fn merge(left: &SparseColumn, scale: f64, right: &SparseColumn) -> SparseColumn {
    let mut merged = Vec::with_capacity(left.len().max(right.len()));
    let mut rest = left.iter().copied().peekable();
    for &(row, value) in right {
        while let Some(earlier) = rest.next_if(|entry| entry.0 < row) {
            merged.push(earlier);
        }
        let sum = scale * value + rest.next_if(|entry| entry.0 == row).map_or(0.0, |entry| entry.1);
        if sum != 0.0 {
            merged.push((row, sum));
        }
    }
    merged.extend(rest);
    merged
}
