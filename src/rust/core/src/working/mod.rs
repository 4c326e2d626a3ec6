//! Working models: they predict the outcome from the respondents. Each kind's file has a `method()`.

mod boosted;
pub mod forest;
pub mod glm;
pub mod index;
pub mod knn;
pub mod known;
pub mod linear;
pub mod local_poly;
mod model;
pub mod none;
mod smoothed;
pub mod smoother;

pub use model::{FrameTerm, FrameTotals, Inputs, Method, Tally, Working, WorkingModel};
