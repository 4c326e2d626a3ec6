//! Least squares with each PSU left out in turn.

use std::sync::Arc;

use super::without::Without;
use super::LeastSquares;
use crate::error::Result;
use crate::matrix::{add_scaled, Factored, LowRank, SparseColumn};
use crate::monitor::Monitor;

impl LeastSquares {
    /// Each row's prediction from the fit without its PSU.
    pub fn smooth_held_out(&self, columns: &[SparseColumn], psu: &[u32], monitor: &Monitor) -> Result<Factored> {
        let totals = self.weighted_totals(columns);
        let entry = |column: usize, row: usize| {
            columns[column].binary_search_by_key(&(row as u32), |entry| entry.0).map_or(0.0, |at| columns[column][at].1)
        };
        let blocks = self.for_each_psu(psu, monitor, Refits::default, |refits, rows, without| {
            if let Without::Row(row, slack) = without {
                refits.scales.push((*row, 1.0 / slack));
                return;
            }
            refits.scales.extend(rows.iter().map(|&row| (row, 0.0)));
            for (column, totals) in totals.iter().enumerate() {
                let mut others = totals.clone();
                rows.iter().for_each(|&row| self.x.add_row(row, -self.weights[row] * entry(column, row), &mut others));
                let coefficients = self.solve_without(without, others);
                refits.values.extend(rows.iter().map(|&row| (column, row as u32, self.x.dot(row, &coefficients))));
            }
        })?;
        // A lone row's prediction is y + (fitted − y)/slack. A row of a larger PSU has scale 0, and is given whole.
        let mut scale = vec![1.0; psu.len()];
        let mut sparse: Vec<SparseColumn> = vec![Vec::new(); columns.len()];
        for refits in blocks {
            refits.scales.into_iter().for_each(|(row, factor)| scale[row] = factor);
            refits.values.into_iter().for_each(|(column, row, value)| sparse[column].push((row, value)));
        }
        for (sparse, column) in sparse.iter_mut().zip(columns) {
            let lone = column.iter().filter(|entry| scale[entry.0 as usize] != 0.0);
            sparse.extend(lone.map(|&(row, value)| (row, value * (1.0 - scale[row as usize]))));
            sparse.sort_by_key(|entry| entry.0);
        }
        let loadings = totals.into_iter().map(|totals| self.factor.solve(totals)).collect();
        Ok(Factored { sparse, ..Factored::from_term(LowRank { basis: Arc::clone(&self.x), scale, loadings }) })
    }

    /// The weights on the outcomes that give Σ c m̂⁻, for each column of coefficients c.
    pub fn transpose_held_out(&self, columns: &[SparseColumn], psu: &[u32], monitor: &Monitor) -> Result<Factored> {
        let mut by_row: Vec<Vec<(usize, f64)>> = vec![Vec::new(); psu.len()];
        for (column, entries) in columns.iter().enumerate() {
            entries.iter().for_each(|&(row, value)| by_row[row as usize].push((column, value)));
        }
        // Start from the whole fit's weights, and add what leaving out each PSU changes.
        let mut loadings: Vec<Vec<f64>> =
            columns.iter().map(|column| self.factor.solve(self.x.sums(column.iter().copied()))).collect();
        let mut own: Vec<SparseColumn> = vec![Vec::new(); columns.len()];
        let mut updates: Vec<SparseColumn> = vec![Vec::new(); columns.len()];
        let blocks = self.for_each_psu(psu, monitor, Changes::default, |changes, rows, without| {
            if let Without::Row(row, slack) = without {
                for &(column, value) in &by_row[*row] {
                    let own = value * (1.0 - slack) / slack;
                    changes.updates.push((column, *row as u32, own));
                    changes.own.push((column, *row as u32, -own));
                }
                return;
            }
            let mut entries: Vec<(usize, u32, f64)> = rows
                .iter()
                .flat_map(|&row| by_row[row].iter().map(move |&(at, value)| (at, row as u32, value)))
                .collect();
            entries.sort_by_key(|entry| entry.0);
            for run in entries.chunk_by(|a, b| a.0 == b.0) {
                let (column, totals) = (run[0].0, self.x.sums(run.iter().map(|entry| (entry.1, entry.2))));
                let mut solved = self.solve_without(without, totals.clone());
                let fitted_rows = rows.iter().filter(|&&row| self.weights[row] != 0.0);
                changes.own.extend(
                    fitted_rows.map(|&row| (column, row as u32, -self.weights[row] * self.x.dot(row, &solved))),
                );
                add_scaled(&mut solved, -1.0, &self.factor.solve(totals));
                changes.loadings.push((column, solved));
            }
        })?;
        for changes in blocks {
            changes.own.into_iter().for_each(|(column, row, value)| own[column].push((row, value)));
            changes.updates.into_iter().for_each(|(column, row, value)| updates[column].push((row, value)));
            changes.loadings.into_iter().for_each(|(column, change)| add_scaled(&mut loadings[column], 1.0, &change));
        }
        for ((loading, update), own) in loadings.iter_mut().zip(updates).zip(&mut own) {
            add_scaled(loading, 1.0, &self.factor.solve(self.x.sums(update)));
            own.sort_unstable_by_key(|entry| entry.0);
        }
        Ok(Factored { sparse: own, ..self.low_rank(loadings) })
    }
}

/// What leaving out a block of PSUs changes, each entry led by its column.
#[derive(Default)]
struct Changes {
    own: Vec<(usize, u32, f64)>,
    updates: Vec<(usize, u32, f64)>,
    loadings: Vec<(usize, Vec<f64>)>,
}

/// The held-out predictions in a block of PSUs.
#[derive(Default)]
struct Refits {
    scales: Vec<(usize, f64)>,
    values: Vec<(usize, u32, f64)>,
}
