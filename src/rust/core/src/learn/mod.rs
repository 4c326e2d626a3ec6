//! What working models and response models both stand on. It knows nothing of surveys.

pub mod basis;
pub mod calibration;
pub mod cholesky;
pub mod forest;
pub mod glm;
pub mod least_squares;
pub mod local;
pub mod neighbours;
pub mod newton;
pub mod orthonormal;
pub mod polynomial;
mod remainders;
pub mod square;
mod training;

pub use training::{Predictions, Training};
