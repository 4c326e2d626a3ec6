//! What every kind of statistic offers.

use super::estimate::Estimate;
use crate::domains::Domains;

pub trait Statistic: Sync {
    /// Whether `combine` reads the estimated number of units.
    fn needs_units(&self) -> bool {
        false
    }

    /// A statistic that is no smooth function of totals finds its values here, and the variables to total in place of
    /// the outcome. Replicates keep those variables as they are.
    fn linearise(&self, _outcome: &Weighted) -> Option<Linearised> {
        None
    }

    /// One estimate for each of the outcome's terms. If there are denominators, it is called with each in turn.
    fn combine(&self, totals: &Totals, denominator: Option<&Estimate>) -> Vec<Estimate>;
}

/// One outcome's totals, by domain.
#[derive(Debug, Clone)]
pub struct Totals {
    /// Of the outcome, of each of its levels, or of each linearised variable.
    pub variables: Vec<Estimate>,
    pub units: Option<Estimate>,
}

/// A numeric outcome under the fit's weights. Nonrespondents hold 0.
pub struct Weighted<'a> {
    pub values: &'a [f64],
    pub weights: &'a [f64],
    pub design_weights: &'a [f64],
    pub responded: &'a [bool],
    pub domains: &'a Domains,
}

#[derive(Debug, Clone, Default)]
pub struct Linearised {
    /// By term, and then by domain.
    pub values: Vec<f64>,
    pub variables: Vec<Vec<f64>>,
    /// For each domain, if an interval is to be mapped back through it.
    pub distributions: Vec<Distribution>,
}

/// The share at or below each distinct value.
#[derive(Debug, Clone, Default)]
pub struct Distribution {
    pub values: Vec<f64>,
    pub shares: Vec<f64>,
    /// How far short of p a share may fall by rounding, and still reach it.
    pub slack: f64,
}

impl Totals {
    /// Each variable's total over `below`.
    pub fn over(&self, below: Option<&Estimate>) -> Vec<Estimate> {
        below.iter().flat_map(|below| self.variables.iter().map(|total| total.over(below))).collect()
    }
}
