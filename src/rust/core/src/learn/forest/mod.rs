//! Breiman's regression forest, bagged by PSU.
//!
//! Inside this module the sampled units are renumbered: respondents come first, in an order that depends on their
//! values alone, so the order of the caller's rows can't change a tree.

mod bags;
mod categories;
mod data;
mod fitted;
mod gain;
mod grow;
mod order;
mod route;
mod spread;
#[cfg(test)]
mod tests;
mod tree;
mod walk;

pub use bags::Bags;
pub use data::Data;
pub use fitted::FittedTree;
pub use grow::{grow_trees, Limits};
pub use order::Numbering;
pub use route::Router;
pub use spread::{spread, Loads};
pub use tree::Tree;
