//! Working models: they predict the outcome from the respondents.

mod boosted;
pub mod choice;
pub mod forest;
mod glm;
pub mod knn;
mod known;
mod linear;
pub mod local_poly;
pub mod model;
mod none;
mod smoothed;
pub mod smoother;
