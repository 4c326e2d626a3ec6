//! Samples and helpers for the forest's tests.

mod accuracy;
mod growth;
mod invariance;
mod smoothing;

use proptest::prelude::*;
use rand::Rng;

use crate::error::Error;
use crate::features::{Categories, Features};
use crate::learn::{Predictions, Training};
use crate::matrix::dot;
use crate::monitor::Monitor;
use crate::random::stream;
use crate::working::forest::{Forest, ForestSettings};
use crate::working::smoother::Smoother;

#[derive(Debug, Clone)]
pub struct Sample {
    pub x: Features,
    pub responded: Vec<bool>,
    pub psu: Vec<u32>,
    pub outcomes: Vec<Vec<f64>>,
}

/// Every second numeric variable takes few values, and so has ties.
pub fn features(rows: usize, numeric: usize, levels: &[usize], seed: u64) -> Features {
    let mut random = stream(seed, 0);
    let round = |value: f64, variable| if variable % 2 == 1 { (value * 9.0).floor() } else { value };
    let numeric = (0..numeric).map(|variable| (0..rows).map(|_| round(random.random(), variable)).collect()).collect();
    let category =
        |&levels| Categories { codes: (0..rows).map(|_| random.random_range(0..levels as u32)).collect(), levels };
    Features { rows, numeric, categorical: levels.iter().map(category).collect() }
}

impl Sample {
    pub fn new(x: Features, psu_size: usize, seed: u64) -> Self {
        let mut random = stream(seed, 1);
        let responded: Vec<bool> = (0..x.rows).map(|row| row == 0 || random.random_bool(0.7)).collect();
        let signal = |row: usize| {
            let levels = x.categorical.iter().map(|column| f64::from(column.codes[row] % 3));
            x.numeric.iter().map(|column| column[row]).chain(levels).sum::<f64>()
        };
        let outcome = |row: usize| if responded[row] { signal(row) + random.random::<f64>() } else { 0.0 };
        let outcomes = vec![(0..x.rows).map(outcome).collect()];
        Self { psu: (0..x.rows).map(|row| (row / psu_size) as u32).collect(), x, responded, outcomes }
    }

    pub fn fit_with(&self, settings: &ForestSettings, monitor: &Monitor) -> Result<Forest, Error> {
        let Self { x, responded, psu, outcomes } = self;
        let training = Training { responded, psu, outcomes, design_weights: &vec![1.0; x.rows], seed: 7 };
        Forest::fit(settings, x, &training, monitor)
    }

    pub fn fit(&self, trees: usize) -> Forest {
        self.fit_with(&ForestSettings::new(trees, None, 5).unwrap(), &Monitor::default()).unwrap()
    }

    fn predict(&self, trees: usize) -> Predictions {
        smooth(&self.fit(trees), &self.outcomes[0])
    }
}

/// Samples of every shape: no predictors, ties, narrow and wide categories, clusters, and coarse outcomes.
pub fn samples() -> impl Strategy<Value = Sample> {
    let levels = prop::sample::subsequence(vec![3, 64, 90], 0..=2);
    (1..300usize, 0..7usize, levels, 1..5usize, any::<bool>(), any::<u64>()).prop_map(
        |(rows, numeric, levels, psu_size, coarse, seed)| {
            let mut sample = Sample::new(features(rows, numeric, &levels, seed), psu_size, seed);
            if coarse {
                sample.outcomes[0].iter_mut().for_each(|value| *value = value.round());
            }
            sample
        },
    )
}

pub fn config() -> ProptestConfig {
    let rng_seed = prop::test_runner::RngSeed::Fixed(1);
    ProptestConfig { cases: 96, failure_persistence: None, rng_seed, ..ProptestConfig::default() }
}

fn frame_for(sample: &Sample, rows: usize) -> Features {
    let levels: Vec<usize> = sample.x.categorical.iter().map(|column| column.levels).collect();
    features(rows, sample.x.numeric.len(), &levels, 99)
}

fn smooth(forest: &Forest, outcome: &[f64]) -> Predictions {
    forest.smooth(&[outcome.to_vec()], &Monitor::default()).unwrap().remove(0)
}

fn predict_frame(sample: &Sample, frame: &Features) -> Vec<f64> {
    sample.fit(12).smooth_block(&sample.outcomes[0], frame, &Monitor::default()).unwrap()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "{found} is not {expected}");
    }
}

fn noise(sample: &Sample) -> Vec<f64> {
    let mut random = stream(3, 0);
    sample.responded.iter().map(|&responded| if responded { random.random() } else { 0.0 }).collect()
}
