use nalgebra::DMatrix;
use proptest::prelude::*;

use super::*;
use crate::weighting::carried::Projection;

fn one_stage<'a>(size: u32, draw: Draw<'a>, calibrations: Vec<Carried<'a>>, seed: u64) -> Resampler<'a> {
    let whole = Sample::new(vec![1.0; size as usize].into(), [].into(), seed);
    Resampler {
        whole,
        rows: (0..size).collect(),
        stages: vec![Stage { unit: (0..size).collect(), draw, calibrations }],
    }
}

fn columns(resampler: &Resampler, replicates: &[usize]) -> Vec<Vec<f64>> {
    replicates.iter().map(|&number| resampler.replicate(number, &Monitor::default()).unwrap().0.to_vec()).collect()
}

#[test]
fn the_bootstrap_has_the_covariance_of_sampling_without_replacement() {
    let draw = Draw::Bootstrap { strata: vec![0, 3, 4], amplitude: &[0.8, 0.8, 0.8, 0.5] };
    let drawn = columns(&one_stage(4, draw, vec![], 1), &(0..40_000).collect::<Vec<_>>());
    let moment = |a: usize, b: usize| drawn.iter().map(|f| (f[a] - 1.0) * (f[b] - 1.0)).sum::<f64>() / 40_000.0;
    for (a, b, expected) in [(0, 0, 0.64), (0, 1, -0.32), (1, 2, -0.32), (2, 3, 0.0), (3, 3, 0.25)] {
        assert!((moment(a, b) - expected).abs() < 0.015, "units {a} and {b}: {}", moment(a, b));
    }
}

#[test]
fn the_jackknife_moves_a_unit_s_weight_to_its_stratum() {
    let draw = Draw::Jackknife { strata: vec![0, 3, 4], amplitude: &[1.5, 1.5, 1.5, 1.0], replicate: vec![0, 1, 2, 3] };
    assert_eq!(columns(&one_stage(4, draw, vec![], 1), &[1, 3]), [[1.5, 0.0, 1.5, 1.0], [1.0, 1.0, 1.0, 0.0]]);
}

#[test]
fn a_profile_holds_squared_deviations_and_finds_blurred_clusters() {
    let factors = [0.0, 0.0, 2.0, 2.0, 2.2, 0.0, 4.0, 1.1, 1.0];
    assert_eq!(profile(&factors, &[1.0, 2.0, 0.5], true, 1e-12).diagonal[0], 7.5);
    let found = profile(&factors, &[1.0, 2.0, 0.5], false, 1e-12);
    assert!((found.diagonal[0] - 6.0).abs() < 1e-12);
    assert!(found.signature[0] == found.signature[1] && found.signature[0] != found.signature[2]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_replicate_is_the_same_in_any_block(seed: u64, size in 2usize..30) {
        let amplitude = vec![0.9; size];
        let draw = Draw::Bootstrap { strata: vec![0, size], amplitude: &amplitude };
        let resampler = one_stage(size as u32, draw, vec![], seed);
        prop_assert_eq!(&columns(&resampler, &[0, 1, 2, 3])[2], &columns(&resampler, &[2])[0]);
    }

    #[test]
    fn calibrated_replicates_meet_their_totals_and_stay_non_negative(
        seed: u64,
        rows in prop::collection::vec((1.0..50.0f64, -3.0..3.0f64, 0u32..3), 4..25),
    ) {
        let size = rows.len();
        let weights: Vec<f64> = rows.iter().map(|row| row.0).collect();
        let (cell, parity): (Vec<u32>, Vec<u32>) = (0..).zip(&rows).map(|(at, row)| (row.2, at % 2)).unzip();
        let basis = DMatrix::from_fn(size, 2, |row, column| rows[row].1.exp().powi(column as i32)).qr().q();
        let margins = DMatrix::from_fn(size, 4, |row, at| f64::from([cell[row], 3 + parity[row]].contains(&(at as u32))));
        // Replicates don't read `right`, nor the basis of cells.
        let part = |group: &[u32]| {
            Projection { group: group.to_vec(), basis: basis.as_slice().chunks(size).collect(), left: &weights, right: &[] }
        };
        let calibrations = [
            (Carried::new(vec![part(&vec![0; size])], 1, false), basis.columns(0, 2)),
            (Carried::new(vec![part(&cell)], 1, true), margins.columns(0, 3)),
            (Carried::new(vec![part(&cell), part(&parity)], 10, true), margins.columns(0, 4)),
        ];
        let amplitude = vec![1.0; size];
        for (calibration, variables) in calibrations {
            let draw = Draw::Bootstrap { strata: vec![0, size], amplitude: &amplitude };
            let drawn = columns(&one_stage(size as u32, draw, vec![calibration], seed), &[0, 1, 2, 3]);
            // Factors of 1 meet the totals too, but only with a total for each row are they the sole answer.
            prop_assert!(size == variables.ncols() || drawn.iter().flatten().any(|factor| (factor - 1.0).abs() > 0.01));
            for factors in drawn {
                prop_assert!(factors.iter().all(|&factor| factor >= 0.0));
                for variable in variables.column_iter() {
                    let miss: f64 = (0..size).map(|row| variable[row] * weights[row] * (factors[row] - 1.0)).sum();
                    prop_assert!(miss.abs() < 1e-6, "missed by {miss}");
                }
            }
        }
    }
}
