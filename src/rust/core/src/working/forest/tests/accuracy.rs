//! Out-of-bag errors against ranger's, on the first test function of Friedman (1991).
//!
//! Each figure is the mean `prediction.error` of ranger 0.14.1 over seeds 1 to 4 on these very data, with
//! `num.trees = 500`, `mtry = 2`, `respect.unordered.factors = "partition"` and the same node size.

use std::f64::consts::PI;

use super::*;

const ROWS: usize = 800;

/// Values that pass for uniform, and that R repeats as `((1:800)^2 * sqrt(prime)) %% 1`.
fn uniform(prime: f64) -> Vec<f64> {
    (1..=ROWS).map(|row| ((row * row) as f64 * prime.sqrt()).fract()).collect()
}

/// `outcome` takes a row's signal, uniform noise and level.
fn assert_near_ranger(expected: f64, with_category: bool, node_size: usize, outcome: impl Fn(f64, f64, u32) -> f64) {
    let (x, noise) = ([2.0, 3.0, 5.0, 7.0, 11.0, 13.0].map(uniform).to_vec(), uniform(19.0));
    let codes: Vec<u32> = uniform(17.0).iter().map(|value| (7.0 * value) as u32).collect();
    let signal = |i: usize| {
        10.0 * (PI * x[0][i] * x[1][i]).sin() + 20.0 * (x[2][i] - 0.5).powi(2) + 10.0 * x[3][i] + 5.0 * x[4][i]
    };
    let y: Vec<f64> = (0..ROWS).map(|row| outcome(signal(row), noise[row], codes[row])).collect();
    let categorical = Vec::from_iter(with_category.then_some(Categories { codes, levels: 7 }));
    let x = Features { rows: ROWS, numeric: x, categorical };
    let sample = Sample { x, responded: vec![true; ROWS], psu: (0..ROWS as u32).collect(), outcomes: vec![y.clone()] };
    let forest = sample.fit_with(&ForestSettings::new(500, None, node_size).unwrap(), &Monitor::default()).unwrap();
    let errors: Vec<f64> = smooth(&forest, &y).held_out.iter().zip(&y).map(|(fit, y)| y - fit).collect();
    let found = dot(&errors, &errors) / ROWS as f64;
    assert!((found / expected - 1.0).abs() < 0.05, "{found} is not near {expected}");
}

#[test]
fn numbers_are_predicted_as_well_as_by_ranger() {
    assert_near_ranger(6.0505, false, 5, |signal, noise, _| signal + 6.0 * noise);
}

#[test]
fn categories_are_used_as_well_as_by_ranger() {
    assert_near_ranger(7.5368, true, 5, |signal, noise, level| signal + 6.0 * noise + f64::from(3 * (level % 3)));
}

#[test]
fn response_is_predicted_as_well_as_by_ranger() {
    assert_near_ranger(0.23407, false, 20, |signal, noise, _| f64::from(signal > 30.0 * noise));
}
