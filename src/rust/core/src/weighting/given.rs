//! Response probabilities that are not fitted here.

use super::adjustment::{Adjustment, Source};
use super::step::Step;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;

/// The analyst's own, or a cross-fitted learner's. Without any, they are taken to be 1.
pub struct Given;

impl Step for Given {
    fn fit(&self, z: &Predictors, sample: &Sample, _: Option<&Adjustment>, _: &Monitor) -> Result<Adjustment> {
        Ok(match z.values.first() {
            Some(known) => {
                Adjustment { source: Source::Known, ..Adjustment::from_probabilities(known.clone(), sample) }
            }
            None => Adjustment { source: Source::Assumed, ..Adjustment::certain(sample) },
        })
    }
}
