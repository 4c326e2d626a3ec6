//! Quasi-model-assisted estimation under nonresponse. Nothing here knows of R.

pub mod domains;
pub mod error;
pub mod estimator;
pub mod features;
pub mod learn;
pub mod matrix;
pub mod monitor;
mod parallel;
pub mod predictors;
pub mod random;
pub mod replicate;
pub mod resample;
pub mod response;
pub mod sample;
pub mod simulate;
pub mod working;
