//! Response models: they give each respondent's probability of responding, and the effect of having estimated it.

pub mod calibration;
pub mod choice;
mod distance;
mod dual;
mod fitted;
mod generalised;
mod kim_haziza;
mod likelihood;

pub use distance::{Distance, Link};
pub(crate) use fitted::Source;
pub use fitted::{Effect, Response};
