//! One outcome's total over another's.

use super::estimate::Estimate;
use super::kind::{Statistic, Totals};

pub struct Ratio;

impl Statistic for Ratio {
    fn combine(&self, totals: &Totals, denominator: Option<&Estimate>) -> Vec<Estimate> {
        totals.over(denominator)
    }
}
