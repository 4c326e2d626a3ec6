//! A mean, or a category's share: its total over the estimated number of units.

use super::estimate::Estimate;
use super::kind::{Statistic, Totals};

pub struct Mean;

impl Statistic for Mean {
    fn needs_units(&self) -> bool {
        true
    }

    fn combine(&self, totals: &Totals, _: Option<&Estimate>) -> Vec<Estimate> {
        totals.over(totals.units.as_ref())
    }
}
