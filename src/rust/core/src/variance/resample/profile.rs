//! What a design's own replicate factors reveal of it.

pub struct Profile {
    /// Each unit's sum of squared deviations, weighted by the replicates' scales.
    pub diagonal: Vec<f64>,
    /// Equal for units that the same replicates leave out. For units never left out, equal if their factors are.
    pub signature: Vec<f64>,
}

/// `factors` has a column for each of `scales`. Deviations are from 1 if `mse`, and otherwise from the unit's mean.
pub fn profile(factors: &[f64], scales: &[f64], mse: bool, left_out_below: f64) -> Profile {
    let units = factors.len() / scales.len();
    let active = scales.iter().filter(|&&scale| scale > 0.0).count().max(1) as f64;
    let mut sums = vec![Sums::default(); units];
    for (replicate, (column, &scale)) in factors.chunks(units).zip(scales).enumerate() {
        // Irregular numbers, so that different sets of replicates have different sums.
        let probe = 2.0 + (replicate as f64 + 1.0).powi(2).sin();
        let share = if scale > 0.0 && !mse { 1.0 / active } else { 0.0 };
        for (sums, &factor) in sums.iter_mut().zip(column) {
            let deviation = factor - 1.0;
            sums.mean += share * deviation;
            sums.linear += scale * deviation;
            sums.square += scale * deviation * deviation;
            sums.all += probe * factor;
            sums.left_out += probe * f64::from(factor < left_out_below);
        }
    }
    let total: f64 = scales.iter().sum();
    Profile {
        diagonal: sums.iter().map(|sums| sums.square - sums.mean * (2.0 * sums.linear - sums.mean * total)).collect(),
        signature: sums.iter().map(|sums| if sums.left_out > 0.0 { -sums.left_out } else { sums.all }).collect(),
    }
}

#[derive(Clone, Default)]
struct Sums {
    mean: f64,
    linear: f64,
    square: f64,
    all: f64,
    left_out: f64,
}
