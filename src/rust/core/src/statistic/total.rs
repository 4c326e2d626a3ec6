//! A total.

use super::estimate::Estimate;
use super::kind::{Statistic, Totals};

pub struct Total {
    /// Whether the number of units follows the outcome's totals.
    pub with_units: bool,
}

impl Statistic for Total {
    fn needs_units(&self) -> bool {
        self.with_units
    }

    fn combine(&self, totals: &Totals, _: Option<&Estimate>) -> Vec<Estimate> {
        totals.variables.iter().chain(totals.units.iter().filter(|_| self.with_units)).cloned().collect()
    }
}
