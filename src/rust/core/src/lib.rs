//! Quasi-model-assisted estimation under nonresponse. Nothing here knows of R.

pub mod error;
pub mod features;
pub mod learn;
pub mod matrix;
pub mod monitor;
pub mod random;
pub mod resample;
pub mod working;
