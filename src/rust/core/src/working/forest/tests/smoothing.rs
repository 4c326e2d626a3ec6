//! The forest as a linear smoother.

use super::*;

/// By row: whether its PSU has several units, and another has the same contents.
fn duplicates_among_several(sample: &Sample) -> Vec<bool> {
    let mut contents = vec![Vec::new(); sample.x.rows];
    for (row, &psu) in sample.psu.iter().enumerate() {
        contents[psu as usize]
            .push(format!("{:?}", (sample.x.select(&[row]), sample.responded[row], sample.outcomes[0][row])));
    }
    contents.iter_mut().for_each(|units| units.sort());
    let has_duplicate =
        |units: &Vec<String>| units.len() > 1 && contents.iter().filter(|&other| other == units).count() > 1;
    sample.psu.iter().map(|&psu| has_duplicate(&contents[psu as usize])).collect()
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
    fn held_out_predictions_give_their_own_psu_no_weight(sample in samples(), trees in 1..5usize) {
        let forest = sample.fit(trees);
        let ones: Vec<f64> = sample.responded.iter().map(|&responded| f64::from(responded)).collect();
        assert_close(&smooth(&forest, &ones).held_out, &vec![1.0; ones.len()]);
        let fit = smooth(&forest, &sample.outcomes[0]);
        let duplicates = duplicates_among_several(&sample);
        for (row, &psu) in sample.psu.iter().enumerate() {
            let own: Vec<f64> = sample.psu.iter().zip(&ones).map(|(&other, one)| one * f64::from(other == psu)).collect();
            if own == ones || !own.contains(&1.0) {
                prop_assert_eq!(fit.held_out[row], fit.full[row]);
            } else {
                // Duplicate PSUs of several units stand in for each other, and share their weights.
                let weight = smooth(&forest, &own).held_out[row];
                assert!(if duplicates[row] { weight < 0.5 + 1e-12 } else { weight.abs() < 1e-12 });
            }
        }
    }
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
fn levels_with_equal_means_leak_nothing_into_held_out_shares() {
    let mut sample = Sample::new(features(6000, 0, &[2000], 3), 1, 3);
    sample.responded.fill(true);
    let classes: Vec<u32> = noise(&sample).iter().map(|value| (value * 4.0) as u32).collect();
    sample.outcomes = (0..4).map(|class| classes.iter().map(|&found| f64::from(found == class)).collect()).collect();
    for (y, fit) in sample.outcomes.iter().zip(sample.fit(30).smooth(&sample.outcomes, &Monitor::default()).unwrap()) {
        let centred = |values: &[f64]| values.iter().map(|value| value - 0.25).collect::<Vec<_>>();
        let (y, fit) = (centred(y), centred(&fit.held_out));
        // Four standard errors.
        assert!(dot(&y, &fit).abs() < 0.073 * (dot(&y, &y) * dot(&fit, &fit)).sqrt());
    }
}

#[test]
fn without_predictors_the_forest_gives_the_mean() {
    let sample = Sample::new(features(400, 0, &[], 4), 1, 4);
    let count = sample.responded.iter().filter(|&&responded| responded).count() as f64;
    let mean = sample.outcomes[0].iter().sum::<f64>() / count;
    // Four standard errors of the mean of 500 resampled means of uniform values.
    let tolerance = 4.0 * (1.0 / 12.0 / count / 500.0).sqrt();
    assert!(sample.predict(500).full.iter().all(|fit| (fit - mean).abs() < tolerance));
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
