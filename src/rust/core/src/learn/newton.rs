//! Damped Newton for Σ loss(row, x'λ) − t'λ: the form of calibration's dual and of every likelihood here.

use super::cholesky::Cholesky;
use crate::error::Result;
use crate::matrix::{add_scaled, dot, nonzero, SparseRows};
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

/// The terms of one search.
pub struct Search<'a> {
    pub iterations: usize,
    pub tolerance: f64,
    /// Adds ½ Σ stiffness · (λ − start)² to the objective. It may be empty.
    pub stiffness: &'a [f64],
    /// Ends the search at coefficients which show that there is no minimum.
    pub is_hopeless: &'a dyn Fn(&[f64]) -> bool,
}

impl Default for Search<'_> {
    fn default() -> Self {
        Self { iterations: ITERATIONS, tolerance: SOLVED, stiffness: &[], is_hopeless: &|_| false }
    }
}

struct Descent<'a, F> {
    objective: &'a Objective<'a, F>,
    start: Vec<f64>,
    stiffness: &'a [f64],
    monitor: &'a Monitor,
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
    pub fn minimise(&self, start: Vec<f64>, search: &Search, monitor: &Monitor) -> Result<Solution> {
        let descent = Descent { objective: self, start: start.clone(), stiffness: search.stiffness, monitor };
        let mut point = descent.evaluate(start);
        let mut reusable: Option<Cholesky> = None;
        for _ in 0..search.iterations {
            if point.gap <= search.tolerance || !point.value.is_finite() {
                break;
            }
            let is_fresh = reusable.is_none();
            let factor = reusable.take().map_or_else(|| descent.factorise(&point.curvatures), Ok)?;
            let next = match descent.descend(&point, &factor)? {
                None => descent.descend_damped(&point)?,
                // A step that leaves out a column does nothing for that column's gradient.
                Some(next) if next.gap > 0.99 * point.gap && descent.is_neglecting(&next, &factor) => {
                    Some(descent.descend_damped(&next)?.unwrap_or(next))
                }
                next => next,
            };
            let Some(next) = next else { break };
            if is_fresh && point.gap <= ACCEPTED && next.gap >= point.gap {
                break;
            }
            // The Hessian is most of an iteration's cost, and is kept while it gains two digits a step.
            reusable = (next.gap < 0.01 * point.gap).then_some(factor);
            let is_slow = next.gap > 0.5 * point.gap;
            point = next;
            if is_slow && (search.is_hopeless)(&point.coefficients) {
                break;
            }
        }
        Ok(Solution { converged: point.gap <= ACCEPTED && point.value.is_finite(), coefficients: point.coefficients })
    }
}

impl<F: Fn(usize, f64) -> Loss> Descent<'_, F> {
    fn evaluate(&self, coefficients: Vec<f64>) -> Point {
        let Objective { x, weights, loss, targets, magnitudes } = self.objective;
        let mut gradient: Vec<f64> = targets.iter().map(|target| -target).collect();
        let mut curvatures = vec![0.0; weights.len()];
        let mut value = -dot(targets, &coefficients);
        let mut size: f64 = targets.iter().zip(&coefficients).map(|(a, b)| (a * b).abs()).sum();
        for (row, weight) in nonzero(weights) {
            let loss = loss(row, x.dot(row, &coefficients));
            value += weight * loss.value;
            size += (weight * loss.value).abs();
            curvatures[row] = weight * loss.curvature;
            x.add_row(row, weight * loss.slope, &mut gradient);
        }
        for (column, stiffness) in self.stiffness.iter().enumerate() {
            let moved = coefficients[column] - self.start[column];
            value += 0.5 * stiffness * moved * moved;
            gradient[column] += stiffness * moved;
        }
        let gap = relative_gap(&gradient, magnitudes);
        Point { coefficients, value, rounding: 1e-13 * size, gradient, curvatures, gap }
    }

    fn factorise(&self, curvatures: &[f64]) -> Result<Cholesky> {
        let mut hessian = self.objective.x.gram(curvatures, self.monitor)?;
        self.stiffness.iter().enumerate().for_each(|(column, stiffness)| hessian[(column, column)] += stiffness);
        Ok(Cholesky::new(hessian, PIVOT))
    }

    fn is_neglecting(&self, point: &Point, factor: &Cholesky) -> bool {
        let is_unmet = |column: usize| point.gradient[column].abs() > ACCEPTED * self.objective.magnitudes[column];
        (0..point.gradient.len()).any(|column| !factor.keeps(column) && is_unmet(column))
    }

    /// Shortens the step until the objective falls, or until the gradient does where rounding hides the objective.
    fn descend(&self, from: &Point, factor: &Cholesky) -> Result<Option<Point>> {
        let step = factor.solve(from.gradient.clone());
        let decrease = dot(&step, &from.gradient);
        let mut length = 1.0;
        for attempt in 0..60 {
            self.monitor.check()?;
            let mut coefficients = from.coefficients.clone();
            add_scaled(&mut coefficients, -length, &step);
            let to = self.evaluate(coefficients);
            let falls = to.value < from.value - (1e-4 * length * decrease).max(from.rounding);
            let levels = to.value <= from.value + from.rounding && to.gap < from.gap;
            if to.value.is_finite() && (falls || levels) {
                return Ok(Some(to));
            }
            length *= 0.5;
            if attempt == 0 {
                // Where the curvature has all but vanished, the step can be too long by dozens of halvings.
                length = length.min((30.0 + self.reach(&from.coefficients)) / self.reach(&step));
            }
        }
        Ok(None)
    }

    /// The largest linear predictor, in size.
    fn reach(&self, coefficients: &[f64]) -> f64 {
        let rows = nonzero(self.objective.weights);
        rows.map(|(row, _)| self.objective.x.dot(row, coefficients).abs()).fold(0.0, f64::max)
    }

    /// Where rows have saturated, the Hessian misses directions that the gradient needs. This lends them curvature.
    fn descend_damped(&self, from: &Point) -> Result<Option<Point>> {
        if from.gap <= ACCEPTED {
            return Ok(None);
        }
        let mut curvatures = from.curvatures.clone();
        add_scaled(&mut curvatures, 1e-6, self.objective.weights);
        self.descend(from, &self.factorise(&curvatures)?)
    }
}

/// The largest gap as a share of its magnitude; infinite if any is not a number.
pub fn relative_gap(gaps: &[f64], magnitudes: &[f64]) -> f64 {
    let shares = gaps.iter().zip(magnitudes).map(|(gap, size)| gap.abs() / size.max(f64::MIN_POSITIVE));
    shares.fold(0.0, |largest, share| if share.is_nan() { f64::INFINITY } else { share.max(largest) })
}
