//! The core's matrices as R's.

use extendr_api::prelude::*;
use qma_core::matrix::Factored;

use crate::failure::Answer;

pub fn dense(columns: &[Vec<f64>]) -> Answer<Robj> {
    let rows = columns.first().map_or(0, Vec::len);
    let mut matrix = Robj::from(columns.concat());
    matrix.set_attrib("dim", [rows as i32, columns.len() as i32])?;
    Ok(matrix)
}

pub fn expanded(matrix: &Factored) -> Answer<Robj> {
    dense(&(0..matrix.columns()).map(|column| matrix.column(column)).collect::<Vec<_>>())
}

/// `list(sparse, basis, loadings)`, which stands for sparse + basis %*% loadings.
pub fn factored(matrix: &Factored) -> Answer<Robj> {
    let mut basis: Vec<Vec<(u32, f64)>> = Vec::new();
    for term in &matrix.terms {
        let first = basis.len();
        basis.resize(first + term.basis.columns(), Vec::new());
        for (row, &scale) in term.scale.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            term.basis.row(row).for_each(|(column, value)| basis[first + column].push((row as u32, scale * value)));
        }
    }
    let stacked = |column: usize| matrix.terms.iter().flat_map(|term| &term.loadings[column]).copied().collect();
    let loadings = dense(&(0..matrix.columns()).map(stacked).collect::<Vec<_>>())?;
    Ok(list!(
        sparse = compressed(&matrix.sparse, matrix.rows),
        basis = compressed(&basis, matrix.rows),
        loadings = loadings
    )
    .into())
}

/// The slots of a compressed sparse column matrix.
fn compressed(columns: &[Vec<(u32, f64)>], rows: usize) -> List {
    let mut starts = vec![0_i32];
    columns.iter().for_each(|column| starts.push(starts[starts.len() - 1] + column.len() as i32));
    let entries = starts[columns.len()] as usize;
    let (mut index, mut values): (Vec<i32>, Vec<f64>) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
    for column in columns {
        index.extend(column.iter().map(|entry| entry.0 as i32));
        values.extend(column.iter().map(|entry| entry.1));
    }
    list!(i = index, p = starts, x = values, Dim = [rows as i32, columns.len() as i32])
}
