//! Quasi-model-assisted estimation under nonresponse. Nothing here knows of R.

pub mod domains;
pub mod error;
pub mod estimator;
pub mod features;
pub mod learn;
mod leverage;
pub mod matrix;
pub mod monitor;
mod parallel;
pub mod predictors;
pub mod random;
pub mod sample;
pub mod simulate;
pub mod statistic;
pub mod variance;
pub mod weighting;
pub mod working;
