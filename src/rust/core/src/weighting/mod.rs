//! Weighting steps: the response models, and the calibrations that a design already carries.

mod absorption;
mod adjustment;
pub mod calibration;
pub mod carried;
mod equations;
pub mod given;
pub mod kim_haziza;
pub mod likelihood;
pub mod smoother;
mod step;

pub use adjustment::{Adjustment, Effect, Source};
pub use step::{ResponseModel, Step};
