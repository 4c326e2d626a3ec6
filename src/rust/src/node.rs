//! A nested list that owns its elements, so that, unlike with `Fields`, inner numbers can be borrowed without a copy.

use extendr_api::prelude::*;

use crate::failure::{Answer, Failure};

pub struct Node {
    pub value: Robj,
    children: Vec<(String, Node)>,
}

impl Node {
    pub fn read(value: Robj) -> Self {
        let children =
            value.as_list().map(|list| list.iter().map(|(name, item)| (name.into(), Self::read(item))).collect());
        Self { value, children: children.unwrap_or_default() }
    }

    pub fn items(&self) -> impl Iterator<Item = &Node> {
        self.children.iter().map(|(_, child)| child)
    }

    pub fn field(&self, wanted: &str) -> Answer<&Node> {
        let found = self.children.iter().find(|(name, _)| name == wanted);
        found.map(|(_, child)| child).ok_or_else(|| Failure::internal(format!("the recipe lacks `{wanted}`")))
    }

    pub fn number(&self, name: &str) -> Answer<f64> {
        Ok(f64::try_from(&self.field(name)?.value)?)
    }

    pub fn doubles(&self) -> Answer<&[f64]> {
        self.value.as_real_slice().ok_or_else(|| Failure::internal("the recipe needs doubles"))
    }

    /// R's 0, for "none", becomes a position that nothing has.
    pub fn positions(&self) -> Answer<Vec<usize>> {
        let values = self.value.as_integer_slice().ok_or_else(|| Failure::internal("the recipe needs integers"))?;
        Ok(values.iter().map(|&value| (value as usize).wrapping_sub(1)).collect())
    }
}
