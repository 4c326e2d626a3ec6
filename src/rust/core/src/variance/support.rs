//! How much a variance has to go on: the PSUs behind it, and how evenly they count.

use rustc_hash::FxHashSet;

use crate::domains::Domains;
use crate::matrix::{add_scaled, Factored};
use crate::sample::Sample;
use crate::statistic::Estimate;

/// The respondents of one domain.
#[derive(Debug, Clone, Copy, Default)]
pub struct Support {
    pub respondents: f64,
    /// Those that were sure to be sampled and to respond.
    pub certain: f64,
    pub psus: f64,
    pub strata: f64,
    /// Σv and Σv² over the PSUs, where v is the square of a PSU's final weight, or of its design weight.
    sums: [[f64; 2]; 2],
}

impl Support {
    /// Satterthwaite's degrees of freedom under the final weights and under the design's, if errors are alike.
    pub fn effective(&self) -> [f64; 2] {
        self.sums.map(|[sum, squares]| if squares > 0.0 { sum * sum / squares } else { f64::INFINITY })
    }
}

pub fn support(sample: &Sample, domains: &Domains, weights: &[f64], chances: &[f64]) -> Vec<Support> {
    let (mut found, mut strata) = (vec![Support::default(); domains.count], FxHashSet::default());
    let (mut totals, mut touched) = (vec![None; domains.count], Vec::new());
    let mut order: Vec<usize> = (0..sample.units()).filter(|&row| sample.responded()[row]).collect();
    order.sort_by_key(|&row| sample.psu[row]);
    for rows in order.chunk_by(|&a, &b| sample.psu[a] == sample.psu[b]) {
        for &row in rows {
            let (domain, uncertain) =
                (domains.codes[row] as usize, (1.0 - sample.fraction(row) * chances[row]).max(0.0));
            found[domain].respondents += 1.0;
            found[domain].certain += f64::from(uncertain < 1e-7);
            let total: &mut [f64; 2] = totals[domain].get_or_insert_with(|| {
                touched.push(domain);
                [0.0; 2]
            });
            add_scaled(total, uncertain.sqrt(), &[weights[row], sample.design_weights[row]]);
        }
        for domain in touched.drain(..) {
            let own = &mut found[domain];
            own.psus += 1.0;
            own.strata += f64::from(strata.insert((domain as u32, sample.stratum(rows[0]))));
            for (sums, total) in own.sums.iter_mut().zip(totals[domain].take().into_iter().flatten()) {
                add_scaled(sums, 1.0, &[total.powi(2), total.powi(4)]);
            }
        }
    }
    found
}

/// A term for each PSU. Their squares add up to the variance of the columns' sum, were PSUs the only stage.
pub fn variance_terms(sample: &Sample, influence: &Factored) -> Vec<f64> {
    let (mut terms, mut deviations) = (vec![0.0; sample.units()], vec![0.0; sample.units()]);
    let influence = influence.row_sums();
    for (rows, psus) in sample.centred_strata() {
        let mean = if psus > 1.0 { rows.iter().map(|&row| influence[row]).sum::<f64>() / psus } else { 0.0 };
        rows.iter().for_each(|&row| deviations[sample.psu[row] as usize] = -mean);
    }
    influence.iter().zip(&*sample.psu).for_each(|(value, &psu)| deviations[psu as usize] += value);
    for (row, &psu) in sample.psu.iter().enumerate() {
        terms[psu as usize] = deviations[psu as usize] * (1.0 - sample.fraction(row)).sqrt();
    }
    terms
}

/// An estimate of one domain, its rough standard error, its skewness, and the largest term's share of its variance.
/// `terms` are those of its influence.
pub fn shape(estimate: &Estimate, terms: Vec<f64>) -> [f64; 4] {
    let mut by_unit = vec![0.0; estimate.nonresponse.first().map_or(0, |own| own.changes.rows)];
    for own in &estimate.nonresponse {
        let changes = own.changes.row_sums().into_iter().zip(&*own.fractions);
        by_unit.iter_mut().zip(changes).for_each(|(term, (change, fraction))| *term += change * fraction.sqrt());
    }
    let (mut squares, mut cubes, mut largest) = (0.0, 0.0, 0.0_f64);
    for term in terms.into_iter().chain(by_unit) {
        (squares, cubes, largest) = (squares + term * term, cubes + term * term * term, largest.max(term * term));
    }
    [estimate.values[0], squares.sqrt(), cubes / f64::powf(squares, 1.5), largest / squares]
}
