//! A response model's columns shrink the residuals as a working model's do. This undoes what they add.

use std::sync::Arc;

use super::total::Estimator;
use crate::error::Result;
use crate::learn::least_squares::{LeastSquares, LeaveOut};
use crate::leverage::scales;
use crate::matrix::SparseRows;
use crate::monitor::Monitor;
use crate::parallel::once;

/// The most that a residual is multiplied by. Nearer to having a column to itself, it is mostly rounding.
const MOST: f64 = 4.0;

pub(super) struct Overfit {
    /// What multiplies d Δ.
    pub scale: Vec<f64>,
    /// The multiple of d Δ that the influence gains. What a unit adds to the sample's own totals is no residual.
    pub gain: Vec<f64>,
}

impl Estimator<'_> {
    pub(super) fn overfit(&self, monitor: &Monitor) -> Result<Option<&Overfit>> {
        let x = self.parts.iter().find(|part| part.share > 0.5).and_then(|part| part.model.matrix());
        let Some((z, rows)) = self.response.columns().filter(|(z, _)| !x.is_some_and(|x| Arc::ptr_eq(x, z))) else {
            return Ok(None);
        };
        let make = || {
            let (sample, width) = (self.sample, x.map_or(0, |x| x.columns()));
            let (mut both, mut weights) = (SparseRows::new(width + z.columns()), vec![0.0; sample.units()]);
            for (row, &own) in rows.iter().enumerate() {
                let own = own.filter(|_| sample.responded()[row]);
                weights[row] = f64::from(own.is_some());
                let of_z = own.into_iter().flat_map(|own| z.row(own)).map(|(column, value)| (width + column, value));
                both.push(x.filter(|_| own.is_some()).into_iter().flat_map(|x| x.row(row)).chain(of_z));
            }
            let inflation = |matrix: &Arc<SparseRows>| {
                let fit = Arc::new(LeastSquares::new(matrix, weights.clone(), monitor)?);
                Ok(scales(&LeaveOut::new(&fit, &sample.psu, monitor)?, sample, monitor)?.ordinary)
            };
            let mut scale = inflation(&Arc::new(both))?;
            for (scale, alone) in scale.iter_mut().zip(x.map_or(Ok(vec![1.0; weights.len()]), inflation)?) {
                *scale = if alone > 0.0 && *scale > 0.0 { (*scale / alone).min(MOST) } else { 1.0 };
            }
            let in_sample = f64::from(!self.response.meets_population());
            let gain = |(scale, p): (&f64, &f64)| (scale - 1.0) * (1.0 - in_sample * p.clamp(0.0, 1.0));
            Ok(Overfit { gain: scale.iter().zip(&self.response.probabilities).map(gain).collect(), scale })
        };
        once(&self.overfit, make).map(Some)
    }
}
