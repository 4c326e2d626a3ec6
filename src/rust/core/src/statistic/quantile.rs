//! Quantiles. The variance is that of the share at or below each, from which Woodruff's interval follows.

use super::estimate::Estimate;
use super::kind::{Distribution, Linearised, Statistic, Totals, Weighted};

pub struct Quantile {
    pub probabilities: Vec<f64>,
}

impl Statistic for Quantile {
    fn needs_units(&self) -> bool {
        true
    }

    fn linearise(&self, outcome: &Weighted) -> Option<Linearised> {
        let mut made = Linearised { distributions: outcome.distributions(), ..Linearised::default() };
        for &probability in &self.probabilities {
            let quantiles: Vec<f64> = made.distributions.iter().map(|own| own.quantile(probability)).collect();
            let units = outcome.values.iter().zip(outcome.responded).zip(&outcome.domains.codes);
            let is_below =
                |((&y, &responded), &code): ((&f64, &bool), &u32)| responded && y <= quantiles[code as usize];
            made.variables.push(units.map(is_below).map(f64::from).collect());
            made.values.extend(quantiles);
        }
        Some(made)
    }

    fn combine(&self, totals: &Totals, _: Option<&Estimate>) -> Vec<Estimate> {
        totals.over(totals.units.as_ref())
    }
}

impl Weighted<'_> {
    pub fn distributions(&self) -> Vec<Distribution> {
        let mut by_domain = vec![Vec::new(); self.domains.count];
        for row in (0..self.values.len()).filter(|&row| self.responded[row]) {
            by_domain[self.domains.codes[row] as usize].push((self.values[row], self.weights[row]));
        }
        // Under the design's own weights a share that is exactly p rounds as it does in `survey`.
        let slack = if self.weights == self.design_weights { 0.0 } else { 1e-12 };
        by_domain.into_iter().map(|units| Distribution::new(units, slack)).collect()
    }
}

impl Distribution {
    /// Negative weights can make the running share fall. It is replaced by the mean of the least rising function above
    /// it and the greatest below.
    fn new(mut units: Vec<(f64, f64)>, slack: f64) -> Self {
        units.sort_by(|a, b| (a.0 + 0.0).total_cmp(&(b.0 + 0.0)));
        let (mut values, mut running, mut sum, mut lost) = (Vec::new(), Vec::new(), 0.0, 0.0);
        for tied in units.chunk_by(|a, b| a.0 == b.0) {
            // Knuth's two-sum keeps what each addition rounds off.
            for &(_, weight) in tied {
                let next: f64 = sum + weight;
                lost += (sum - (next - (next - sum))) + (weight - (next - sum));
                sum = next;
            }
            values.push(tied[0].0);
            running.push(sum + lost);
        }
        if sum + lost <= 0.0 {
            return Self { slack, ..Self::default() };
        }
        let mut shares: Vec<f64> = running.iter().map(|own| (own / (sum + lost)).clamp(0.0, 1.0)).collect();
        let mut above = shares.clone();
        (1..above.len()).for_each(|at| above[at] = above[at].max(above[at - 1]));
        (1..shares.len()).rev().for_each(|at| shares[at - 1] = shares[at - 1].min(shares[at]));
        Self { values, shares: shares.iter().zip(above).map(|(below, above)| (below + above) / 2.0).collect(), slack }
    }

    /// The least value whose share reaches the probability. An empty distribution gives NaN.
    pub fn quantile(&self, probability: f64) -> f64 {
        let short = self.shares.partition_point(|&share| share < probability - self.slack);
        self.values.get(short).copied().unwrap_or(f64::NAN)
    }
}
