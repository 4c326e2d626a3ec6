//! The share of each domain below a threshold, which is a `share` of the whole population's median. The linearisation
//! is that of Osier (2009).

use super::estimate::Estimate;
use super::kind::{Linearised, Statistic, Totals, Weighted};
use crate::matrix::masked;

pub struct PovertyRate {
    pub share: f64,
}

impl Statistic for PovertyRate {
    fn needs_units(&self) -> bool {
        true
    }

    /// The variables are who is poor; who is below the median; and by domain, what that does to the rate.
    fn linearise(&self, outcome: &Weighted) -> Option<Linearised> {
        let domains = outcome.by_domain();
        let everyone = domains.concat();
        let mean = |rows: &[usize], of: &dyn Fn(f64) -> f64| outcome.sum(rows, of) / outcome.sum(rows, |_| 1.0);
        let (median, average) = (outcome.distribution(&everyone).first_above(0.5), mean(&everyone, &|y| y));
        let threshold = self.share * median;
        let bandwidth = mean(&everyone, &|y| (y - average).powi(2)).sqrt() / outcome.sum(&everyone, |_| 1.0).powf(0.2);
        // Only ratios of densities are needed, so the kernel has no constant.
        let density = |rows: &[usize], at: f64| mean(rows, &|y| (-0.5 * ((y - at) / bandwidth).powi(2)).exp());
        let (at_median, below) = (density(&everyone, median), mean(&everyone, &|y| f64::from(y <= median)));
        let slope =
            |rows: &Vec<usize>| Some(self.share * density(rows, threshold) / at_median).filter(|own| *own > 0.0);
        let slopes: Vec<f64> =
            domains.iter().map(|rows| slope(rows).filter(|own| own.is_finite()).unwrap_or(0.0)).collect();
        let rate = |rows: &Vec<usize>| if median > 0.0 { mean(rows, &|y| f64::from(y < threshold)) } else { f64::NAN };
        let variable = |of: &dyn Fn(f64) -> f64| masked(outcome.values.iter().map(|&y| of(y)), outcome.responded);
        let variables = vec![
            variable(&|y| f64::from(y < threshold)),
            variable(&|y| f64::from(y <= median) - below),
            masked(outcome.domains.codes.iter().map(|&code| slopes[code as usize]), outcome.responded),
        ];
        Some(Linearised { values: domains.iter().map(rate).collect(), variables, distributions: Vec::new() })
    }

    fn combine(&self, totals: &Totals, _: Option<&Estimate>) -> Vec<Estimate> {
        let ([poor, below, slopes], Some(units)) = (&totals.variables[..], &totals.units) else { return Vec::new() };
        let count = units.values.len();
        let excess = below.summed(count).over(&units.summed(count));
        let slopes = slopes.values.iter().zip(&units.values).map(|(sum, units)| sum / units).collect();
        vec![poor.over(units).plus(-1.0, &excess.times(&Estimate::from_values(slopes)))]
    }
}
