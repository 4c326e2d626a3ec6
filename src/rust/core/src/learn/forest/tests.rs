//! The forest's properties, through the working model.

use proptest::prelude::*;
use rand::seq::SliceRandom;
use rand::Rng;

use crate::error::Error;
use crate::features::{pick, Categories, Features};
use crate::matrix::SparseColumn;
use crate::monitor::Monitor;
use crate::random::stream;
use crate::working::forest::{Forest, ForestSettings};
use crate::working::smoother::Smoother;
use crate::working::{Predictions, Training};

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

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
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

proptest! {
    #![proptest_config(config())]

    #[test]
    fn transpose_is_the_adjoint_of_smooth(sample in samples(), trees in 1..20usize) {
        let (forest, outcome, mut random) = (sample.fit(trees), noise(&sample), stream(4, 0));
        let mut column = |share: f64| -> SparseColumn {
            (0..sample.x.rows as u32).map(|row| (row, random.random())).filter(|&(_, value)| value < share).collect()
        };
        let (full, held_out) = ([1.0, 0.01, 0.0, 0.5].map(&mut column), [1.0, 0.01, 0.5, 0.0].map(&mut column));
        let weights = forest.transpose(&full, &held_out, &Monitor::default()).unwrap();
        let fit = smooth(&forest, &outcome);
        let apply = |column: &SparseColumn, fit: &[f64]| column.iter().map(|&(row, c)| c * fit[row as usize]).sum::<f64>();
        for (index, weights) in weights.iter().enumerate() {
            let expected = apply(&full[index], &fit.full) + apply(&held_out[index], &fit.held_out);
            assert_close(&[dot(weights, &outcome)], &[expected]);
            prop_assert!(weights.iter().zip(&sample.responded).all(|(&weight, &responded)| responded || weight == 0.0));
        }
    }

    #[test]
    fn frame_weights_give_each_domain_its_size_and_predicted_total(sample in samples()) {
        let (forest, outcome, monitor) = (sample.fit(9), noise(&sample), Monitor::default());
        let frame = frame_for(&sample, 700);
        let domains: Vec<u32> = (0..700).map(|row| if row % 97 == 0 { 3 } else { row % 2 }).collect();
        let mut sums = vec![vec![0.0; forest.tally_len()]; 4];
        for block in [0..0, 0..401, 401..700].map(Vec::from_iter) {
            forest.tally(&frame.select(&block), &pick(&domains, &block), &mut sums, &monitor).unwrap();
        }
        let predicted = forest.smooth_block(&outcome, &frame, &monitor).unwrap();
        for (weights, domain) in forest.frame_weights(&sums, &monitor).unwrap().iter().zip(0..) {
            let inside: Vec<f64> = domains.iter().map(|&found| f64::from(found == domain)).collect();
            assert_close(&[weights.iter().sum(), dot(weights, &outcome)], &[inside.iter().sum(), dot(&inside, &predicted)]);
        }
    }

    #[test]
    fn the_sample_is_predicted_alike_as_a_frame(sample in samples()) {
        assert_close(&predict_frame(&sample, &sample.x), &sample.predict(12).full);
    }

    #[test]
    fn held_out_predictions_give_their_own_psu_no_weight(sample in samples(), trees in 2..5usize) {
        let forest = sample.fit(trees);
        let ones: Vec<f64> = sample.responded.iter().map(|&responded| f64::from(responded)).collect();
        assert_close(&smooth(&forest, &ones).held_out, &vec![1.0; ones.len()]);
        let fit = smooth(&forest, &sample.outcomes[0]);
        for (row, &psu) in sample.psu.iter().enumerate() {
            let own: Vec<f64> = sample.psu.iter().zip(&ones).map(|(&other, one)| one * f64::from(other == psu)).collect();
            if own == ones || !own.contains(&1.0) {
                prop_assert_eq!(fit.held_out[row], fit.full[row]);
            } else {
                prop_assert_eq!(smooth(&forest, &own).held_out[row], 0.0);
            }
        }
    }

    #[test]
    fn row_order_and_psu_numbers_do_not_matter(sample in samples()) {
        let mut rows: Vec<usize> = (0..sample.x.rows).collect();
        rows.shuffle(&mut stream(5, 0));
        let shuffled = Sample {
            x: sample.x.select(&rows),
            responded: pick(&sample.responded, &rows),
            psu: rows.iter().map(|&row| rows[sample.psu[row] as usize] as u32).collect(),
            outcomes: vec![pick(&sample.outcomes[0], &rows)],
        };
        let frame = frame_for(&sample, 200);
        prop_assert_eq!(predict_frame(&shuffled, &frame), predict_frame(&sample, &frame));
    }

    #[test]
    fn units_of_measurement_do_not_matter(sample in samples()) {
        let rescale = |x: &mut Features| x.numeric.iter_mut().flatten().for_each(|value| *value = *value * 0.37 + 11.3);
        let mut frame = frame_for(&sample, 200);
        let expected: Vec<f64> = predict_frame(&sample, &frame).iter().map(|value| value * 1.7e-3).collect();
        let mut rescaled = sample.clone();
        rescale(&mut rescaled.x);
        rescale(&mut frame);
        rescaled.outcomes[0].iter_mut().for_each(|value| *value *= 1.7e-3);
        assert_close(&predict_frame(&rescaled, &frame), &expected);
    }

    #[test]
    fn level_numbers_do_not_matter(numeric in 0..2usize, seed: u64) {
        let reverse = |x: &mut Features| for Categories { codes, levels } in &mut x.categorical {
            codes.iter_mut().for_each(|code| *code = *levels as u32 - 1 - *code);
        };
        let mut sample = Sample::new(features(300, numeric, &[4, 70], seed), 1, seed);
        sample.outcomes[0].iter_mut().for_each(|value| *value = value.round());
        let predict = |sample: &Sample| {
            let respondents: Vec<usize> = (0..300).filter(|&row| sample.responded[row]).collect();
            let mut predicted = predict_frame(sample, &sample.x.select(&respondents));
            // Two levels whose respondents are alike in every way differ by their numbers alone, and may trade places.
            if numeric == 0 {
                predicted.sort_by(f64::total_cmp);
            }
            predicted
        };
        let expected = predict(&sample);
        reverse(&mut sample.x);
        prop_assert_eq!(predict(&sample), expected);
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    let sample = Sample::new(features(1500, 3, &[5], 1), 2, 1);
    let (frame, monitor) = (frame_for(&sample, 3000), Monitor::default());
    let run = || {
        let forest = sample.fit(40);
        let column = [(0..).zip(noise(&sample)).collect::<SparseColumn>()];
        let mut sums = [vec![0.0; forest.tally_len()]];
        forest.tally(&frame, &vec![0; frame.rows], &mut sums, &monitor).unwrap();
        let predicted = forest.smooth_block(&sample.outcomes[0], &frame, &monitor);
        (smooth(&forest, &sample.outcomes[0]), forest.transpose(&column, &column, &monitor), sums, predicted)
    };
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(run);
    assert_eq!(on(1), on(3));
}

#[test]
fn a_category_of_noise_leaks_nothing_into_held_out_predictions() {
    let mut sample = Sample::new(features(4000, 0, &[2000], 2), 1, 2);
    sample.responded.fill(true);
    sample.outcomes = vec![noise(&sample).iter().map(|value| value - 0.5).collect()];
    let (y, fit) = (&sample.outcomes[0], sample.predict(40));
    let correlation = |fit: &[f64]| dot(y, fit) / (dot(y, y) * dot(fit, fit)).sqrt();
    assert!(correlation(&fit.full) > 0.5);
    // Four standard errors.
    assert!(correlation(&fit.held_out).abs() < 0.09);
}

#[test]
fn bad_settings_and_interrupts_are_errors() {
    let zero = |name| Some(Error::Parameter { name, value: 0.0 });
    assert_eq!(ForestSettings::new(0, None, 5).err(), zero("trees"));
    assert_eq!(ForestSettings::new(1, Some(0), 5).err(), zero("mtry"));
    assert_eq!(ForestSettings::new(1, None, 0).err(), zero("node_size"));

    let (sample, stopped) = (Sample::new(features(50, 2, &[], 1), 1, 1), Monitor::default());
    stopped.stop();
    let (forest, interrupted) = (sample.fit(3), Some(Error::Interrupted));
    assert_eq!(sample.fit_with(&ForestSettings::new(3, None, 5).unwrap(), &stopped).err(), interrupted);
    assert_eq!(forest.smooth(&sample.outcomes, &stopped).err(), interrupted);
    assert_eq!(forest.smooth_block(&sample.outcomes[0], &sample.x, &stopped).err(), interrupted);
    assert_eq!(forest.tally(&sample.x, &[0; 50], &mut [vec![0.0; forest.tally_len()]], &stopped).err(), interrupted);
}
