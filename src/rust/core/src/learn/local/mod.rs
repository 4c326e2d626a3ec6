//! Local polynomial regression: at each place, a least-squares polynomial weighted towards that place.
//!
//! `fitter` makes one such fit. The `direct` surface makes one wherever a prediction is wanted; the `blend` surface
//! makes them at the vertices of a `lattice` and mixes them.

mod blend;
mod blend_held_out;
mod blocks;
mod coordinates;
mod direct;
mod exponents;
mod factor;
mod fitter;
mod groups;
mod knots;
mod lanes;
mod lattice;
mod loads;
mod monomials;
mod neighbourhood;
mod orthogonal;
mod passes;
mod places;
mod ranking;
mod rescale;
mod sample;
mod scaling;
mod settings;
mod surface;
mod vector;

pub(crate) use blend::Blend;
pub(crate) use direct::Direct;
pub(crate) use sample::Sample;
pub use settings::{Kernel, LocalPolySettings, Surface, Window};
pub(crate) use surface::FittedSurface;
