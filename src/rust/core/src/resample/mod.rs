//! Replicate factors (replicate weight over full weight) made from a design.
//!
//! A replicate depends on the seed and its own number alone, so replicates can be drawn in any order and blocks.

mod draw;
mod profile;
mod recalibrate;
#[cfg(test)]
mod tests;

use rand::Rng;
use rayon::prelude::*;

pub use draw::{Draw, SparseColumns};
pub use profile::{profile, Profile};
pub use recalibrate::{Calibration, Margin, Regression};

use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::{stream, Stream};

/// Keeps resamples independent of the trees and folds that are drawn from the same seed.
const SALT: u64 = 0x7265_7361_6d70_6c65;

pub struct Stage<'a> {
    /// The unit of each of the design's rows.
    pub unit: Vec<usize>,
    pub draw: Draw<'a>,
    /// Calibrations within the previous stage's units, or of the whole sample if this is the first stage.
    pub calibrations: Vec<Calibration<'a>>,
}

pub struct Resampler<'a> {
    /// The design's number of rows. All of them take part in a calibration.
    pub size: usize,
    /// The rows whose factors are wanted.
    pub rows: Vec<usize>,
    pub stages: Vec<Stage<'a>>,
    pub seed: u64,
}

impl Resampler<'_> {
    /// Writes one column of `rows.len()` factors for each of `replicates`.
    pub fn fill(&self, replicates: &[usize], factors: &mut [f64], monitor: &Monitor) -> Result<()> {
        monitor.begin(replicates.len());
        factors.par_chunks_mut(self.rows.len()).zip(replicates).try_for_each_init(
            || (vec![0.0; self.size], Vec::new()),
            |(all, by_unit), (column, &replicate)| {
                self.replicate(replicate, all, by_unit);
                column.iter_mut().zip(&self.rows).for_each(|(factor, &row)| *factor = all[row]);
                monitor.advance(1)
            },
        )
    }

    /// Works from the last stage up, so that a calibration sees only the stages below it.
    fn replicate(&self, replicate: usize, factors: &mut [f64], by_unit: &mut Vec<f64>) {
        let mut random = resample_stream(self.seed, replicate + 1);
        factors.fill(1.0);
        for stage in self.stages.iter().rev() {
            stage.draw.unit_factors(replicate, &mut random, by_unit);
            // Rounding can leave a deleted unit just below zero.
            by_unit.iter_mut().filter(|factor| **factor < 1e-12).for_each(|factor| *factor = 0.0);
            factors.iter_mut().zip(&stage.unit).for_each(|(factor, &unit)| *factor *= by_unit[unit]);
            stage.calibrations.iter().for_each(|calibration| calibration.restore(factors));
        }
    }
}

/// Uniform numbers for grouping a jackknife's units, from a stream that no replicate uses.
pub fn uniforms(seed: u64, count: usize) -> Vec<f64> {
    let mut random = resample_stream(seed, 0);
    (0..count).map(|_| random.random()).collect()
}

fn resample_stream(seed: u64, index: usize) -> Stream {
    stream(seed ^ SALT, index)
}
