//! Repeats a design's calibration in a replicate: the factors change until they meet the totals that factors of 1 meet.

use nalgebra::{DMatrix, DVector};

const TOLERANCE: f64 = 1e-10;
const MAX_SWEEPS: usize = 100;
const MAX_STEPS: usize = 30;
/// A replicate that left out the only rows able to meet a total is moved towards the full sample, by the first of
/// these shares that will do.
const RETREATS: [f64; 4] = [0.0, 0.01, 0.1, 0.5];

pub enum Calibration<'a> {
    /// Post-stratification, or raking if there are several margins.
    Cells { margins: Vec<Margin>, weights: &'a [f64] },
    /// One regression for each group of rows.
    Regressions(Vec<Regression>),
}

impl Calibration<'_> {
    pub(super) fn restore(&self, factors: &mut [f64]) {
        match self {
            Self::Cells { margins, weights } => {
                for _ in 0..MAX_SWEEPS {
                    let change = margins.iter().map(|margin| margin.restore(weights, factors)).fold(0.0, f64::max);
                    if margins.len() == 1 || change < TOLERANCE {
                        break;
                    }
                }
            }
            Self::Regressions(groups) => groups.iter().for_each(|group| group.restore(factors)),
        }
    }
}

pub struct Margin {
    cell: Vec<usize>,
    totals: Vec<f64>,
}

impl Margin {
    pub fn new(cell: Vec<usize>, weights: &[f64]) -> Self {
        let mut totals = vec![0.0; cell.iter().max().map_or(0, |last| last + 1)];
        cell.iter().zip(weights).for_each(|(&cell, weight)| totals[cell] += weight);
        Self { cell, totals }
    }

    /// Returns the largest relative miss that it mended. A cell that the replicate emptied gets its full weights back.
    fn restore(&self, weights: &[f64], factors: &mut [f64]) -> f64 {
        let mut reached = vec![0.0; self.totals.len()];
        for ((&cell, weight), factor) in self.cell.iter().zip(weights).zip(&*factors) {
            reached[cell] += weight * factor;
        }
        let ratios: Vec<f64> = self.totals.iter().zip(&reached).map(|(total, reached)| total / reached).collect();
        for (factor, &cell) in factors.iter_mut().zip(&self.cell) {
            *factor = if ratios[cell].is_finite() { *factor * ratios[cell] } else { 1.0 };
        }
        ratios.iter().map(|ratio| (ratio - 1.0).abs()).fold(0.0, f64::max)
    }
}

/// The totals are `basis' (weights ∘ factors)`, and factors are multiplied by F(`basis` λ / `weights`).
pub struct Regression {
    rows: Vec<usize>,
    /// Orthonormal columns, or columns of zeros.
    basis: DMatrix<f64>,
    transposed: DMatrix<f64>,
    weights: DVector<f64>,
}

/// F and its derivative.
type Link = fn(f64) -> (f64, f64);
const LINEAR: Link = |u| (1.0 + u, 1.0);
const EXPONENTIAL: Link = |u| {
    let value = libm::exp(u);
    (value, value)
};

impl Regression {
    /// `basis` has a row for each of `weights`, and is stored by column. Rows of weight zero take no part.
    pub fn by_group(group: &[usize], basis: &[f64], weights: &[f64]) -> Vec<Self> {
        let size = weights.len();
        let mut members = vec![Vec::new(); group.iter().max().map_or(0, |last| last + 1)];
        (0..size).filter(|&row| weights[row] != 0.0).for_each(|row| members[group[row]].push(row));
        let regression = |rows: Vec<usize>| {
            let basis =
                DMatrix::from_fn(rows.len(), basis.len() / size, |row, column| basis[column * size + rows[row]]);
            let weights = DVector::from_fn(rows.len(), |row, _| weights[rows[row]]);
            Self { rows, transposed: basis.transpose(), basis, weights }
        };
        members.into_iter().filter(|rows| !rows.is_empty()).map(regression).collect()
    }

    /// Linear, as the design's linearised variance assumes, unless that would make a factor negative.
    fn restore(&self, factors: &mut [f64]) {
        let drawn = DVector::from_fn(self.rows.len(), |row, _| factors[self.rows[row]]);
        let solved = RETREATS.iter().find_map(|retreat| {
            let start = drawn.map(|factor| factor + retreat * (1.0 - factor));
            let linear = self.solve(&start, LINEAR)?;
            if linear.min() >= 0.0 {
                return Some(linear);
            }
            self.solve(&start, EXPONENTIAL)
        });
        for (position, &row) in self.rows.iter().enumerate() {
            factors[row] = solved.as_ref().map_or(1.0, |solved| solved[position]);
        }
    }

    /// Damped Newton, judged by the totals met.
    fn solve(&self, start: &DVector<f64>, link: Link) -> Option<DVector<f64>> {
        let factors_at = |index: &DVector<f64>| start.zip_map(index, |factor, u| factor * link(u).0);
        let gap_at = |index: &DVector<f64>| {
            &self.transposed * factors_at(index).zip_map(&self.weights, |factor, weight| weight * (1.0 - factor))
        };
        let mut index = DVector::zeros(start.len());
        let mut gap = gap_at(&index);
        for _ in 0..MAX_STEPS {
            if gap.norm() <= TOLERANCE * self.weights.norm() {
                return Some(factors_at(&index));
            }
            let slopes = start.zip_map(&index, |factor, u| factor * link(u).1);
            let step = (&self.basis * self.jacobian(&slopes).cholesky()?.solve(&gap)).component_div(&self.weights);
            (index, gap) = (0..12).find_map(|halvings| {
                let trial = &index + &step / f64::from(1 << halvings);
                let trial_gap = gap_at(&trial);
                (trial_gap.norm() < gap.norm() * (1.0 - 1e-4)).then_some((trial, trial_gap))
            })?;
        }
        None
    }

    fn jacobian(&self, slopes: &DVector<f64>) -> DMatrix<f64> {
        let mut scaled = self.basis.clone();
        scaled.column_iter_mut().for_each(|mut column| column.component_mul_assign(slopes));
        // The ridge carries the columns of zeros.
        &self.transposed * scaled + DMatrix::identity(self.basis.ncols(), self.basis.ncols()) * 1e-12
    }
}
