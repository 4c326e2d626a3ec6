//! What must not change a result.

use rand::seq::SliceRandom;

use super::*;

proptest! {
    #![proptest_config(config())]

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
        prop_assert_eq!(shuffled.predict(12).held_out, pick(&sample.predict(12).held_out, &rows));
        let weights = |sample: &Sample, amounts: Vec<f64>| {
            let column = [(0..).zip(amounts).collect::<SparseColumn>()];
            sample.fit(12).transpose(&column, &column, &Monitor::default()).unwrap().remove(0)
        };
        assert_close(&weights(&shuffled, pick(&noise(&sample), &rows)), &pick(&weights(&sample, noise(&sample)), &rows));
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
