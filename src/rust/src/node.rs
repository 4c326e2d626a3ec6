//! Typed reading of the lists that R passes. R has checked the values, so a wrong type here is the package's fault.

use extendr_api::prelude::*;

use crate::failure::{Answer, Failure};

/// An R value with everything inside it, so that inner numbers can be borrowed without a copy.
pub struct Node {
    name: String,
    pub value: Robj,
    children: Vec<Node>,
}

impl Node {
    pub fn read(value: Robj) -> Self {
        let child = |(name, item): (&str, Robj)| Self { name: name.into(), ..Self::read(item) };
        let children = value.as_list().map(|list| list.iter().map(child).collect());
        Self { name: String::new(), value, children: children.unwrap_or_default() }
    }

    /// An absent field is the same as NULL.
    pub fn optional(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name).filter(|child| !child.value.is_null())
    }

    pub fn get(&self, name: &str) -> Answer<&Self> {
        self.optional(name).ok_or_else(|| Failure::internal(format!("`{name}` is absent")))
    }

    /// `read` applied to the field, if it is there.
    pub fn maybe<'a, T>(&'a self, name: &str, read: impl FnOnce(&'a Self) -> Answer<T>) -> Answer<Option<T>> {
        self.optional(name).map(read).transpose()
    }

    /// `read` applied to each element of the field. An absent one has none.
    pub fn each<'a, T>(&'a self, name: &str, read: impl FnMut(&'a Self) -> Answer<T>) -> Answer<Vec<T>> {
        self.optional(name).into_iter().flat_map(Self::items).map(read).collect()
    }

    pub fn items(&self) -> impl Iterator<Item = &Self> {
        self.children.iter()
    }

    pub fn text(&self, name: &str) -> Answer<&str> {
        self.get(name)?.value.as_str().ok_or_else(|| mistyped(name, "text"))
    }

    /// An absent flag is FALSE.
    pub fn flag(&self, name: &str) -> Answer<bool> {
        Ok(self.maybe(name, Self::flags)?.is_some_and(|flags| flags == [true]))
    }

    pub fn number(&self, name: &str) -> Answer<f64> {
        let value = &self.get(name)?.value;
        value.as_real().or_else(|| value.as_integer().map(f64::from)).ok_or_else(|| mistyped(name, "a number"))
    }

    pub fn count(&self, name: &str) -> Answer<usize> {
        Ok(self.number(name)? as usize)
    }

    /// Through a signed integer, so that negative seeds stay distinct.
    pub fn seed(&self) -> Answer<u64> {
        Ok(self.number("seed")? as i64 as u64)
    }

    /// The value that the field's text names.
    pub fn choice<T: Clone>(&self, name: &str, options: &[(&str, T)]) -> Answer<T> {
        let text = self.text(name)?;
        options.iter().find(|option| option.0 == text).map(|option| option.1.clone()).ok_or_else(|| unknown(name, text))
    }

    pub fn reals(&self) -> Answer<&[f64]> {
        self.value.as_real_slice().ok_or_else(|| mistyped(&self.name, "double"))
    }

    pub fn integers(&self) -> Answer<&[i32]> {
        self.value.as_integer_slice().ok_or_else(|| mistyped(&self.name, "integer"))
    }

    pub fn flags(&self) -> Answer<Vec<bool>> {
        let flags = self.value.as_logical_slice().ok_or_else(|| mistyped(&self.name, "logical"))?;
        Ok(flags.iter().map(Rbool::is_true).collect())
    }

    /// R's codes from 1, as codes from 0.
    pub fn codes(&self) -> Answer<Vec<u32>> {
        Ok(self.integers()?.iter().map(|code| code.wrapping_sub(1) as u32).collect())
    }

    /// The same. R's 0, for "none", becomes a position that nothing has.
    pub fn positions(&self) -> Answer<Vec<usize>> {
        Ok(self.codes()?.into_iter().map(|code| code as usize).collect())
    }

    /// A vector counts as one column.
    pub fn columns(&self) -> Answer<Vec<&[f64]>> {
        let values = self.reals()?;
        let count = if self.value.is_matrix() { self.value.ncols() } else { 1 };
        let rows = values.len() / count.max(1);
        Ok((0..count).map(|column| &values[column * rows..][..rows]).collect())
    }

    /// A copy of the field's columns. An absent one has none.
    pub fn matrix(&self, name: &str) -> Answer<Vec<Vec<f64>>> {
        Ok(self.maybe(name, Self::columns)?.into_iter().flatten().map(<[f64]>::to_vec).collect())
    }
}

pub fn unknown(name: &str, text: &str) -> Failure {
    Failure::internal(format!("`{name}` can't be {text:?}"))
}

fn mistyped(name: &str, wanted: &str) -> Failure {
    Failure::internal(format!("`{name}` must be {wanted}"))
}
