//! Matrices with a row for each sampled unit.

/// The entries of one column that may not be zero, as (row, value), in rising order of row.
pub type SparseColumn = Vec<(u32, f64)>;
