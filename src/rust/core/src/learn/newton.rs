//! Damped Newton for Σ loss(row, x'λ) − t'λ: the form of calibration's dual and of every likelihood here.

use super::cholesky::Cholesky;
use crate::error::Result;
use crate::matrix::{add_scaled, dot, SparseRows};
use crate::monitor::Monitor;

/// The gradient's size, as a share of its terms' magnitude, at which the search ends.
pub const SOLVED: f64 = 1e-11;
/// The size that is still accepted when rounding stops the search sooner.
const ACCEPTED: f64 = 1e-8;
const ITERATIONS: usize = 300;
/// A category in which everybody responded drives its curvature to 0, so pivots are kept nearly down to rounding.
pub const PIVOT: f64 = 1e-14;

/// A row's loss and its first two derivatives. An infinite value marks a point that is not allowed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Loss {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

pub struct Objective<'a, F> {
    pub x: &'a SparseRows,
    pub weights: &'a [f64],
    pub loss: F,
    pub targets: &'a [f64],
    /// The size of the terms in each element of the gradient.
    pub magnitudes: &'a [f64],
}

pub struct Solution {
    pub coefficients: Vec<f64>,
    pub converged: bool,
}

struct Point {
    coefficients: Vec<f64>,
    value: f64,
    /// How far `value` can be trusted.
    rounding: f64,
    gradient: Vec<f64>,
    curvatures: Vec<f64>,
    gap: f64,
}

impl<F: Fn(usize, f64) -> Loss> Objective<'_, F> {
    pub fn minimise(&self, start: Vec<f64>, monitor: &Monitor) -> Result<Solution> {
        let mut point = self.evaluate(start);
        let mut reusable: Option<Cholesky> = None;
        for _ in 0..ITERATIONS {
            monitor.check()?;
            if point.gap <= SOLVED || !point.value.is_finite() {
                break;
            }
            let is_fresh = reusable.is_none();
            let factor = reusable.take().unwrap_or_else(|| Cholesky::new(self.x.gram(&point.curvatures), PIVOT));
            let Some(next) = self.descend(&point, &factor).or_else(|| self.descend_damped(&point)) else { break };
            if is_fresh && point.gap <= ACCEPTED && next.gap >= point.gap {
                break;
            }
            // The Hessian is most of an iteration's cost, and is kept while it gains two digits a step.
            reusable = (next.gap < 0.01 * point.gap).then_some(factor);
            point = next;
        }
        Ok(Solution { converged: point.gap <= ACCEPTED && point.value.is_finite(), coefficients: point.coefficients })
    }

    fn evaluate(&self, coefficients: Vec<f64>) -> Point {
        let mut gradient: Vec<f64> = self.targets.iter().map(|target| -target).collect();
        let mut curvatures = vec![0.0; self.weights.len()];
        let mut value = -dot(self.targets, &coefficients);
        let mut size: f64 = self.targets.iter().zip(&coefficients).map(|(a, b)| (a * b).abs()).sum();
        for (row, &weight) in self.weights.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let loss = (self.loss)(row, self.x.dot(row, &coefficients));
            value += weight * loss.value;
            size += (weight * loss.value).abs();
            curvatures[row] = weight * loss.curvature;
            self.x.add_row(row, weight * loss.slope, &mut gradient);
        }
        let gap = relative_gap(&gradient, self.magnitudes);
        Point { coefficients, value, rounding: 1e-13 * size, gradient, curvatures, gap }
    }

    /// Halves the step until the objective falls, or until the gradient does where rounding hides the objective.
    fn descend(&self, from: &Point, factor: &Cholesky) -> Option<Point> {
        let step = factor.solve(from.gradient.clone());
        let decrease = dot(&step, &from.gradient);
        (0..60).map(|halvings| 0.5_f64.powi(halvings)).find_map(|length| {
            let mut coefficients = from.coefficients.clone();
            add_scaled(&mut coefficients, -length, &step);
            let to = self.evaluate(coefficients);
            let falls = to.value < from.value - (1e-4 * length * decrease).max(from.rounding);
            let levels = to.value <= from.value + from.rounding && to.gap < from.gap;
            (to.value.is_finite() && (falls || levels)).then_some(to)
        })
    }

    /// Where rows have saturated, the Hessian misses directions that the gradient needs. This lends them curvature.
    fn descend_damped(&self, from: &Point) -> Option<Point> {
        if from.gap <= ACCEPTED {
            return None;
        }
        let mut curvatures = from.curvatures.clone();
        add_scaled(&mut curvatures, 1e-6, self.weights);
        self.descend(from, &Cholesky::new(self.x.gram(&curvatures), PIVOT))
    }
}

/// The largest gap as a share of its magnitude; infinite if any is not a number.
pub fn relative_gap(gaps: &[f64], magnitudes: &[f64]) -> f64 {
    let shares = gaps.iter().zip(magnitudes).map(|(gap, size)| gap.abs() / size.max(f64::MIN_POSITIVE));
    shares.fold(0.0, |largest, share| if share.is_nan() { f64::INFINITY } else { share.max(largest) })
}
