//! Statistics: each is a function of totals, whose derivatives its arithmetic carries along.

mod estimate;
mod kind;
pub mod mean;
pub mod quantile;
pub mod ratio;
pub mod total;

pub use estimate::{Estimate, ResponseEffect};
pub use kind::{Distribution, Linearised, Statistic, Totals, Weighted};
