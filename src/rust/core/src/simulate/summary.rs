//! How one estimator did over the samples in which it gave an estimate.

/// A measure, and its Monte Carlo standard error. Either is NaN where the samples are too few.
#[derive(Debug, Clone, Copy)]
pub struct Measure {
    pub value: f64,
    pub error: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub relative_bias: Measure,
    pub relative_rmse: Measure,
    /// The mean of the estimated variances, over the variance of the estimates.
    pub variance_ratio: Measure,
    pub coverage: Measure,
}

/// An estimate that is this close to the total, relatively, differs by rounding alone.
const EXACT: f64 = 1e-10;

/// An interval is the estimate ± its quantile times its standard error. A total that is NaN marks a failed sample.
pub fn summarise(truth: f64, totals: &[f64], variances: &[f64], quantiles: &[f64]) -> Summary {
    let by_sample = |measure: &dyn Fn(f64, f64, f64) -> f64| {
        let samples = totals.iter().zip(variances).zip(quantiles).filter(|sample| !sample.0 .0.is_nan());
        let relative = |((total, variance), &quantile): ((&f64, &f64), &f64)| {
            measure((total - truth) / truth.abs(), variance / (truth * truth), quantile)
        };
        let values: Vec<f64> = samples.map(relative).collect();
        let (value, dispersion) = moments(&values);
        (Measure { value, error: (dispersion / values.len() as f64).sqrt() }, dispersion)
    };
    let (relative_bias, dispersion) = by_sample(&|error, _, _| error);
    let squared = by_sample(&|error, _, _| error * error).0;
    let rmse = squared.value.sqrt();
    let ratio =
        if dispersion > EXACT * EXACT { by_sample(&|_, variance, _| variance).0.value / dispersion } else { f64::NAN };
    let linearised = by_sample(&|error, variance, _| variance - ratio * (error - relative_bias.value).powi(2)).0;
    let covers =
        |error: f64, variance: f64, quantile: f64| f64::from(error.abs() <= quantile * variance.sqrt() + EXACT);
    Summary {
        relative_bias,
        relative_rmse: Measure { value: rmse, error: squared.error / (2.0 * rmse.max(EXACT)) },
        variance_ratio: Measure { value: ratio, error: linearised.error / dispersion },
        coverage: by_sample(&covers).0,
    }
}

/// The mean, and the unbiased variance.
pub(super) fn moments(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, if values.len() < 2 { f64::NAN } else { squares / (count - 1.0) })
}
