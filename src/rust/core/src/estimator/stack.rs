//! A stack's shares: the convex combination whose held-out residuals add least to the estimate's variance.

use crate::error::Result;
use crate::matrix::{difference, dot, product};
use crate::monitor::Monitor;
use crate::sample::Sample;
use crate::weighting::Adjustment;
use crate::working::Working;

const EXCHANGES: usize = 10_000;

/// With a frame, a residual's variance is that of both phases, a(a − 1). Without one, that of response alone, a(a − d).
pub fn stack_shares(
    models: &[&dyn Working],
    sample: &Sample,
    response: &Adjustment,
    on_frame: bool,
    monitor: &Monitor,
) -> Result<Vec<f64>> {
    if models.len() == 1 {
        return Ok(vec![1.0]);
    }
    // The floor leaves a criterion where everybody responded.
    let importance = |(&a, &d): (&f64, &f64)| (a * (a - if on_frame { 1.0 } else { d })).abs().max(1e-6 * a * a).sqrt();
    let roots: Vec<f64> = response.weights.iter().zip(&*sample.design_weights).map(importance).collect();
    let mut residuals = vec![Vec::new(); models.len()];
    for (model, residuals) in models.iter().zip(&mut residuals) {
        for (column, y) in sample.outcomes.iter().enumerate() {
            residuals.extend(product(&difference(y, &model.predictions(column, monitor)?.held_out), &roots));
        }
    }
    let products = |left: &Vec<f64>| residuals.iter().map(|right| dot(left, right)).collect();
    Ok(least_on_simplex(&residuals.iter().map(products).collect::<Vec<_>>()))
}

/// Minimises s'Qs by moving share from the worst member in use to the best, from the best single member.
fn least_on_simplex(form: &[Vec<f64>]) -> Vec<f64> {
    let members = 0..form.len();
    let first = members.clone().min_by(|&a, &b| form[a][a].total_cmp(&form[b][b])).unwrap_or(0);
    let mut shares: Vec<f64> = members.clone().map(|member| f64::from(member == first)).collect();
    for _ in 0..EXCHANGES {
        let gradient: Vec<f64> = form.iter().map(|row| dot(row, &shares)).collect();
        let by_gradient = |a: &usize, b: &usize| gradient[*a].total_cmp(&gradient[*b]);
        let best = members.clone().min_by(by_gradient).unwrap_or(first);
        let worst = members.clone().filter(|&member| shares[member] > 0.0).max_by(by_gradient).unwrap_or(first);
        let (gain, curvature) =
            (gradient[worst] - gradient[best], form[best][best] + form[worst][worst] - 2.0 * form[best][worst]);
        if gain.is_nan() || gain <= 1e-12 * form[first][first] || curvature <= 0.0 {
            break;
        }
        let moved = (gain / curvature).min(shares[worst]);
        shares[worst] -= moved;
        shares[best] += moved;
    }
    shares
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_other_mixture_does_better(
            residuals in prop::collection::vec(prop::collection::vec(-5.0..5.0_f64, 8), 4),
            other in prop::collection::vec(0.01..1.0_f64, 4),
        ) {
            let form: Vec<Vec<f64>> = residuals.iter().map(|a| residuals.iter().map(|b| dot(a, b)).collect()).collect();
            let error = |shares: &[f64]| form.iter().zip(shares).map(|(row, share)| share * dot(row, shares)).sum::<f64>();
            let shares = least_on_simplex(&form);
            prop_assert!(shares.iter().all(|&share| share >= 0.0) && (shares.iter().sum::<f64>() - 1.0).abs() < 1e-12);
            prop_assert!(error(&shares) <= error(&other) / other.iter().sum::<f64>().powi(2) + 1e-9);
        }
    }
}
