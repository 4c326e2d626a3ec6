mod explicit;
mod oracle;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::*;
use oracle::{assert_close, Case, Kind};

#[test]
fn awkward_problems_equal_brute_force() {
    let kinds = prop::collection::vec(prop::sample::select(Kind::ALL.to_vec()), 0..5);
    let cases = (any::<u64>(), 1..90usize, kinds, 1..9usize, any::<bool>(), 1..120u32);
    let config = Config { cases: 500, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&cases, |(seed, units, kinds, k, scale, psus)| {
        Case::draw(seed, units, &kinds, psus * psus / 120 + 1).check(k, scale);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn deep_trees_and_large_k_equal_brute_force() {
    use Kind::*;
    let shapes: [&[Kind]; 9] = [
        &[Smooth, Smooth],
        &[Smooth, Skewed, Grid],
        &[Smooth; 4],
        &[Smooth; 9],
        &[Grid, Grid, Category(3)],
        &[Category(40), Category(7)],
        &[Category(300)],
        &[Category(400), Grid],
        &[Rare, Category(2), Category(200)],
    ];
    for (seed, kinds) in shapes.into_iter().enumerate() {
        for (k, psus) in [(1, 3), (5, 500), (70, 20), (30, 2)] {
            Case::draw(seed as u64, 500, kinds, psus).check(k, seed % 2 == 0);
        }
    }
}

#[test]
fn ties_share_the_remaining_weight() {
    let features = Features { rows: 5, numeric: vec![vec![0.0, -1.0, 1.0, 1.0, 5.0]], categorical: vec![] };
    let case = Case { frame: features.clone(), features, responded: vec![true; 5], psu: vec![0, 1, 2, 3, 4] };
    let predictions =
        &case.fit(2, true).unwrap().smooth(&[vec![10.0, 3.0, 6.0, 9.0, 100.0]], &Monitor::default()).unwrap()[0];
    assert_close(&predictions.full, &[8.0, 6.5, 7.5, 7.5, 53.75]);
    assert_close(&predictions.held_out, &[6.0, 8.75, 9.5, 8.0, 7.5]);
}

/// The smoother's predictions in the sample, held out and on the frame, and its weights.
fn figures(case: &Case, outcome: &[f64], scale: bool) -> [Vec<f64>; 4] {
    let (fit, monitor) = (case.fit(5, scale).unwrap(), Monitor::default());
    let Predictions { full, held_out } = fit.smooth(&[outcome.to_vec()], &monitor).unwrap().remove(0);
    let mut sums = [vec![0.0; fit.tally_len()]];
    fit.tally(&case.frame, &vec![0; case.frame.rows], &mut sums, &monitor).unwrap();
    let weights = fit.frame_weights(&sums, &monitor).unwrap().remove(0);
    [full, held_out, fit.smooth_block(outcome, &case.frame, &monitor).unwrap(), weights]
}

#[test]
fn units_and_origins_change_nothing() {
    let case = Case::draw(1, 300, &[Kind::Grid, Kind::Grid, Kind::Grid], 40);
    let outcome = case.outcome();
    let changes = [(0.1, 0.0), (1.0 / 3.0, 2020.0), (0.01, 1e7), (1e200, 0.0), (1e-200, 0.0), (-1e25, 0.0)];
    for ((unit, origin), scale) in changes.into_iter().flat_map(|change| [(change, true), (change, false)]) {
        let mut changed = case.clone();
        // Unscaled, only a change to every variable leaves the neighbours as they were.
        for features in [&mut changed.features, &mut changed.frame] {
            features.numeric.iter_mut().take(if scale { 1 } else { 3 }).flatten().for_each(|x| *x = *x * unit + origin);
        }
        for (found, expected) in figures(&changed, &outcome, scale).iter().zip(figures(&case, &outcome, scale)) {
            assert_close(found, &expected);
        }
    }
}

#[test]
fn a_column_that_varies_by_rounding_is_constant() {
    let case = Case::draw(2, 100, &[Kind::Smooth], 100);
    let mut noisy = case.clone();
    for features in [&mut noisy.features, &mut noisy.frame] {
        features.numeric.push((0..features.rows).map(|row| [0.3, 0.1 + 0.2][row % 2]).collect());
    }
    assert_eq!(figures(&noisy, &case.outcome(), true), figures(&case, &case.outcome(), true));
}

#[test]
fn row_order_changes_nothing() {
    let case = Case::draw(3, 400, &[Kind::Grid, Kind::Grid, Kind::Category(4)], 50);
    let reverse = |features: &Features| features.select(&(0..features.rows).rev().collect::<Vec<_>>());
    let mut reversed = Case { features: reverse(&case.features), frame: reverse(&case.frame), ..case.clone() };
    let mut outcome = case.outcome();
    let expected = figures(&case, &outcome, true);
    reversed.responded.reverse();
    reversed.psu.reverse();
    outcome.reverse();
    for (mut found, expected) in figures(&reversed, &outcome, true).into_iter().zip(expected) {
        found.reverse();
        assert_close(&found, &expected);
    }
}

#[test]
fn threads_change_no_bit() {
    let case = Case::draw(4, 20_000, &[Kind::Smooth, Kind::Grid], 900);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| figures(&case, &case.outcome(), true))
    };
    assert!(on(1) == on(3));
}

#[test]
fn many_ties_take_few_ranges() {
    for (units, kinds) in [
        (50_000, &[][..]),
        (50_000, &[Kind::Category(3), Kind::Grid]),
        (20_000, &[Kind::Category(9000)]),
        (20_000, &[Kind::Grid, Kind::Category(9000)]),
    ] {
        let fit = Case::draw(5, units, kinds, units as u32).fit(5, true).unwrap();
        let ranges = |row| fit.sample.full(row).len() + fit.sample.held_out(row).map_or(0, <[_]>::len);
        assert!((0..units).map(ranges).max().unwrap() <= 40);
    }
}

#[test]
fn one_psu_is_searched_once_and_progress_is_complete() {
    let case = Case::draw(6, 200, &[Kind::Grid], 1);
    let monitor = Monitor::default();
    let fit = case.fit_with(5, true, &monitor).unwrap();
    assert_eq!(monitor.progress(), (200, 200));
    monitor.begin(case.frame.rows);
    fit.smooth_block(&case.outcome(), &case.frame, &monitor).unwrap();
    assert_eq!(monitor.progress(), (case.frame.rows, case.frame.rows));
    assert_eq!(fit.smooth_block(&case.outcome(), &case.frame.select(&[]), &monitor), Ok(vec![]));
}

#[test]
fn a_stopped_monitor_interrupts() {
    let case = Case::draw(7, 50, &[Kind::Smooth], 50);
    let (fit, monitor) = (case.fit(3, true).unwrap(), Monitor::default());
    monitor.stop();
    assert_eq!(case.fit_with(3, true, &monitor).err(), Some(Error::Interrupted));
    assert_eq!(fit.smooth(&[case.outcome()], &monitor), Err(Error::Interrupted));
    assert_eq!(fit.transpose(&[vec![]], &[vec![]], &monitor), Err(Error::Interrupted));
    assert_eq!(fit.smooth_block(&case.outcome(), &case.frame, &monitor), Err(Error::Interrupted));
}

#[test]
fn zero_neighbours_are_refused() {
    assert_eq!(KnnSettings::new(0, true).err(), Some(Error::Parameter { name: "k", value: 0.0 }));
}

#[test]
fn rows_far_from_every_respondent_get_weights_that_sum_to_one() {
    let mut case = Case::draw(8, 200, &[Kind::Smooth, Kind::Smooth], 200);
    case.frame.numeric[0][..6].copy_from_slice(&[1e9, -1e20, 1e39, 1e200, f64::MAX, f64::MIN]);
    let ones: Vec<f64> = case.responded.iter().map(|&responded| f64::from(responded)).collect();
    assert_close(&figures(&case, &ones, true)[2], &vec![1.0; case.frame.rows]);
}
