//! The normal equations without one PSU's rows, solved by updating the whole fit where that is safe.

use nalgebra::DMatrix;

use super::LeastSquares;
use crate::error::Result;
use crate::learn::cholesky::{Cholesky, ALIASED};
use crate::matrix::add_scaled;
use crate::monitor::Monitor;
use crate::parallel;

/// How near 1 a leverage may come before the update formula gives way to a new factorisation.
const LEVERAGE_MARGIN: f64 = 1e-6;
/// PSUs are taken in blocks of this many, whose results are added in order.
const BLOCK: usize = 256;

/// Solves the normal equations without one PSU's rows.
pub(super) enum Without {
    /// A PSU of one row, with 1 − leverage.
    Row(usize, f64),
    /// A few rows, with the factor of W⁻¹ − X A⁻¹ X' (Woodbury's identity).
    Rows(Vec<usize>, Cholesky),
    Refit(Cholesky),
}

impl LeastSquares {
    /// Visits each PSU that holds some of the fitted rows but not all.
    pub(super) fn for_each_psu<T: Send>(
        &self,
        psu: &[u32],
        monitor: &Monitor,
        start: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, &[usize], &Without) + Sync,
    ) -> Result<Vec<T>> {
        let mut order: Vec<usize> = (0..psu.len()).collect();
        order.sort_by_key(|&row| psu[row]);
        let is_fitted = |row: &usize| self.weights[*row] != 0.0;
        let groups: Vec<&[usize]> =
            order.chunk_by(|&a, &b| psu[a] == psu[b]).filter(|rows| rows.iter().any(is_fitted)).collect();
        if groups.len() < 2 {
            return Ok(Vec::new());
        }
        let inverse = match self.inverse.get() {
            Some(inverse) => inverse,
            None => self.factor.inverse(monitor).map(|inverse| self.inverse.get_or_init(|| inverse))?,
        };
        let run_block = |block: &[&[usize]]| {
            let mut state = start();
            for rows in block {
                monitor.check()?;
                visit(&mut state, rows, &self.without(rows, inverse));
            }
            Ok(state)
        };
        parallel::map(groups.chunks(BLOCK), run_block)
    }

    fn without(&self, rows: &[usize], inverse: &DMatrix<f64>) -> Without {
        let form = |a: usize, b: usize| -> f64 {
            self.x
                .row(a)
                .map(|(column, value)| value * self.x.dot(b, &inverse.as_slice()[column * inverse.nrows()..]))
                .sum()
        };
        if let [row] = *rows {
            let slack = 1.0 - self.weights[row] * form(row, row);
            if slack > LEVERAGE_MARGIN {
                return Without::Row(row, slack);
            }
        }
        let fitted: Vec<usize> = rows.iter().copied().filter(|&row| self.weights[row] != 0.0).collect();
        if 2 * fitted.len() <= self.x.columns() && fitted.iter().all(|&row| self.weights[row] > 0.0) {
            let entry = |a: usize, b: usize| f64::from(a == b) / self.weights[fitted[a]] - form(fitted[a], fitted[b]);
            let floors: Vec<f64> = fitted.iter().map(|&row| LEVERAGE_MARGIN / self.weights[row]).collect();
            let inner = Cholesky::with_floors(DMatrix::from_fn(fitted.len(), fitted.len(), entry), &floors);
            if inner.rank() == fitted.len() {
                return Without::Rows(fitted, inner);
            }
        }
        let mut gram = self.gram.clone();
        fitted.iter().for_each(|&row| self.x.add_outer(row, -self.weights[row], &mut gram));
        // What is left of a lost column is rounding on the scale of the whole fit.
        let floors: Vec<f64> = self.gram.diagonal().iter().map(|entry| entry.abs() * ALIASED).collect();
        Without::Refit(Cholesky::with_floors(gram, &floors))
    }

    pub(super) fn solve_without(&self, without: &Without, totals: Vec<f64>) -> Vec<f64> {
        let (rows, inner) = match without {
            Without::Refit(factor) => return factor.solve(totals),
            Without::Rows(rows, inner) => (rows, inner),
            Without::Row(..) => unreachable!("a lone row has a closed form"),
        };
        let mut solved = self.factor.solve(totals);
        let pulls = inner.solve(rows.iter().map(|&row| self.x.dot(row, &solved)).collect());
        add_scaled(&mut solved, 1.0, &self.factor.solve(self.x.sums(rows.iter().map(|&row| row as u32).zip(pulls))));
        solved
    }
}
