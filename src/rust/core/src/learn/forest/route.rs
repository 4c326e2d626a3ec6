//! Finds the leaf of every row of a block.

use super::tree::Tree;
use super::walk::Walker;
use crate::features::Features;

/// A block of rows, laid out once for all the trees.
pub struct Router(Walker);

impl Router {
    /// Takes `rows` of `x`, in that order. `levels` is the number of levels that each category had in the fit.
    pub fn new(x: &Features, rows: &[usize], levels: &[usize]) -> Self {
        Self(Walker::new(x, rows, levels))
    }

    pub fn leaves(&self, tree: &Tree) -> Vec<u32> {
        self.0.leaves(tree)
    }
}
