//! Typed reading of the lists that R passes. R has checked the values, so a wrong type here is the package's fault.

use extendr_api::prelude::*;

use crate::failure::{Answer, Failure};

/// A named list. An absent field reads as NULL.
pub struct Fields(Vec<(String, Robj)>);

impl Fields {
    pub fn new(list: &Robj) -> Answer<Self> {
        Ok(Self(List::try_from(list)?.iter().map(|(name, value)| (name.to_owned(), value)).collect()))
    }

    pub fn optional(&self, name: &str) -> Option<&Robj> {
        self.0.iter().find(|field| field.0 == name).map(|field| &field.1).filter(|value| !value.is_null())
    }

    pub fn get(&self, name: &str) -> Answer<&Robj> {
        self.optional(name).ok_or_else(|| Failure::internal(format!("`{name}` is absent")))
    }

    pub fn list(&self, name: &str) -> Answer<Self> {
        Self::new(self.get(name)?)
    }

    pub fn text(&self, name: &str) -> Answer<&str> {
        self.get(name)?.as_str().ok_or_else(|| mistyped(name, "text"))
    }

    pub fn flag(&self, name: &str) -> Answer<bool> {
        self.get(name)?.as_bool().ok_or_else(|| mistyped(name, "TRUE or FALSE"))
    }

    pub fn number(&self, name: &str) -> Answer<f64> {
        let value = self.get(name)?;
        value.as_real().or_else(|| value.as_integer().map(f64::from)).ok_or_else(|| mistyped(name, "a number"))
    }

    pub fn count(&self, name: &str) -> Answer<usize> {
        Ok(self.number(name)? as usize)
    }

    pub fn seed(&self) -> Answer<u64> {
        self.number("seed").map(seed_bits)
    }

    pub fn reals(&self, name: &str) -> Answer<Vec<f64>> {
        Ok(reals(self.get(name)?)?.to_vec())
    }

    /// `read` applied to the field, if it is there.
    pub fn maybe<T>(&self, name: &str, read: impl FnOnce(&Self, &str) -> Answer<T>) -> Answer<Option<T>> {
        self.optional(name).map(|_| read(self, name)).transpose()
    }

    /// The columns of a double matrix; none if it is absent.
    pub fn columns(&self, name: &str) -> Answer<Vec<Vec<f64>>> {
        self.optional(name)
            .map_or(Ok(Vec::new()), |matrix| Ok(columns(matrix)?.into_iter().map(<[f64]>::to_vec).collect()))
    }

    /// The value that the field's text names.
    pub fn choice<T: Clone>(&self, name: &str, options: &[(&str, T)]) -> Answer<T> {
        let text = self.text(name)?;
        options.iter().find(|option| option.0 == text).map(|option| option.1.clone()).ok_or_else(|| unknown(name, text))
    }
}

/// Through a signed integer, so that negative seeds stay distinct.
pub fn seed_bits(seed: f64) -> u64 {
    seed as i64 as u64
}

pub fn unknown(name: &str, text: &str) -> Failure {
    Failure::internal(format!("`{name}` can't be {text:?}"))
}

fn mistyped(name: &str, wanted: &str) -> Failure {
    Failure::internal(format!("`{name}` must be {wanted}"))
}

/// `read` applied to each element of a list.
pub fn each<T>(list: &Robj, read: impl FnMut(Robj) -> Answer<T>) -> Answer<Vec<T>> {
    List::try_from(list)?.values().map(read).collect()
}

pub fn reals(vector: &Robj) -> Answer<&[f64]> {
    vector.as_real_slice().ok_or_else(|| mistyped("a vector", "double"))
}

pub fn integers(vector: &Robj) -> Answer<&[i32]> {
    vector.as_integer_slice().ok_or_else(|| mistyped("a vector", "integer"))
}

/// R's codes from 1 to `count`, as codes from 0.
pub fn codes(vector: &Robj, count: usize) -> Answer<Vec<u32>> {
    let codes: Vec<u32> = integers(vector)?.iter().map(|code| code.wrapping_sub(1) as u32).collect();
    codes.iter().all(|&code| (code as usize) < count).then_some(codes).ok_or_else(|| mistyped("a code", "in range"))
}

/// A vector counts as one column.
pub fn columns(matrix: &Robj) -> Answer<Vec<&[f64]>> {
    let values = reals(matrix)?;
    let count = if matrix.is_matrix() { matrix.ncols() } else { 1 };
    let rows = values.len() / count.max(1);
    Ok((0..count).map(|column| &values[column * rows..][..rows]).collect())
}
