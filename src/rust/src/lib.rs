//! The bridge between R and the core: conversion, threads and interrupts.
//!
//! A file that offers routines to R ends with its own `extendr_module!`, and is listed below with `use`.

use extendr_api::prelude::*;

mod call;
mod failure;
mod fields;
mod fit;
mod matrices;
mod models;
mod node;
mod predictors;
mod replicate;
mod resample;
mod sample;
mod simulate;

extendr_module! {
    mod qma;
    use fit;
    use replicate;
    use resample;
    use simulate;
}
