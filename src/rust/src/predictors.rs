//! R's encodings of a sample or a block of the frame, as the core's predictors.

use std::sync::Arc;

use extendr_api::prelude::*;
use qma_core::features::{Categories, Features};
use qma_core::matrix::SparseRows;
use qma_core::predictors::Predictors;

use crate::failure::Answer;
use crate::fields::{codes, each, integers, reals, Fields};

/// Reads `list(rows, matrix, features, values, held_out_values)`, of which only `rows` must be there.
pub fn read_predictors(list: &Robj) -> Answer<Predictors> {
    let fields = Fields::new(list)?;
    Ok(Predictors {
        rows: fields.count("rows")?,
        matrix: fields.maybe("matrix", |fields, name| read_matrix(&fields.list(name)?))?.map(Arc::new),
        features: fields.maybe("features", |fields, name| read_features(&fields.list(name)?))?.map(Arc::new),
        values: fields.columns("values")?,
        held_out_values: fields.columns("held_out_values")?,
        ..Predictors::default()
    })
}

/// Each slot gives a row at most one entry. A slot's index or value of length 1 serves every row.
fn read_matrix(encoding: &Fields) -> Answer<SparseRows> {
    let (index, value) = (each(encoding.get("index")?, Ok)?, each(encoding.get("value")?, Ok)?);
    let slots = index
        .iter()
        .zip(&value)
        .map(|(index, value)| Ok((integers(index)?, reals(value)?)))
        .collect::<Answer<Vec<_>>>()?;
    let rows = encoding.count("rows")?;
    let mut matrix = SparseRows::new(encoding.count("columns")?);
    matrix.reserve(rows, rows * slots.len());
    for row in 0..rows {
        let entries =
            slots.iter().map(|(index, value)| (index[row.min(index.len() - 1)], value[row.min(value.len() - 1)]));
        matrix.push(entries.filter(|entry| entry.0 > 0).map(|(column, value)| (column as usize - 1, value)));
    }
    Ok(matrix)
}

fn read_features(encoding: &Fields) -> Answer<Features> {
    let (columns, levels) = (each(encoding.get("codes")?, Ok)?, integers(encoding.get("levels")?)?);
    let categories = |(column, &levels): (&Robj, &i32)| {
        Ok(Categories { codes: codes(column, levels as usize)?, levels: levels as usize })
    };
    Ok(Features {
        rows: encoding.count("rows")?,
        numeric: each(encoding.get("numeric")?, |column| Ok(reals(&column)?.to_vec()))?,
        categorical: columns.iter().zip(levels).map(categories).collect::<Answer<_>>()?,
    })
}
