//! The k nearest respondents of any point, with those tied at the edge sharing the weight that remains.
//!
//! Respondents at the same point form one site, and a k-d tree puts the sites in order. A neighbourhood is a
//! short list of spans of that order, and a `Pyramid` sums over such a list or adds to it.

mod batch;
mod distinct;
mod edge;
mod frame;
mod holdout;
mod index;
mod lanes;
mod metric;
mod sample;
mod schedule;
mod screen;
mod search;
mod shortlist;
mod spans;
mod spread;
mod tree;

pub use index::Index;
pub use sample::SampleNeighbours;
pub use spans::{Pyramid, Span};
