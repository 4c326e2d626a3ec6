//! Breiman's regression forest, bagged by PSU.
//!
//! Inside this module the sampled units are renumbered: respondents come first, in an order that depends on their
//! values alone, so the order of the caller's rows can't change a tree.

mod bags;
mod candidates;
mod categories;
mod data;
mod fitted;
mod gain;
mod grid;
mod grow;
mod order;
mod partition;
mod route;
mod spread;
mod sums;
#[cfg(test)]
mod tests;
mod tree;
mod twig;

pub use bags::Bags;
pub use data::Data;
pub use fitted::FittedTree;
pub use grid::Grid;
pub use grow::{grow_trees, Limits};
pub use order::Numbering;
pub use route::Router;
pub use spread::{spread, spread_dense, DENSE_COLUMNS};
pub use sums::sum_trees;
