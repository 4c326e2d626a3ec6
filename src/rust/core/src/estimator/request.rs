//! A set of domain totals to estimate from a fit.

use super::{Estimator, Fit, Frame, Outcome, Totals};
use crate::domains::Domains;
use crate::error::Result;
use crate::monitor::Monitor;

#[derive(Debug, Clone)]
pub struct Request {
    pub outcomes: Vec<Outcome>,
    /// Whether predictions are summed over the frame, or over the sample.
    pub on_frame: bool,
    /// The domains whose predictions are summed apart. On the frame, they are those that it was tallied for.
    pub domains: Domains,
    /// Domains that split the overall total by the weights instead.
    pub split: Option<Domains>,
}

impl Request {
    pub fn estimator<'a>(&'a self, fit: &'a Fit, frame: Option<&'a Frame>) -> Estimator<'a> {
        fit.estimator(frame.filter(|_| self.on_frame), &self.domains)
    }

    pub fn totals(&self, estimator: &Estimator, monitor: &Monitor) -> Result<Vec<Totals>> {
        let total = |outcome: &Outcome| match &self.split {
            Some(split) => estimator.weighted_totals(outcome, split, monitor),
            None => estimator.totals(outcome, monitor),
        };
        self.outcomes.iter().map(total).collect()
    }

    /// The estimates alone: every domain of the first outcome, then of the next.
    pub fn estimates(&self, estimator: &Estimator, monitor: &Monitor) -> Result<Vec<f64>> {
        let estimate = |outcome: &Outcome| match &self.split {
            Some(split) => estimator.weighted_estimates(outcome, split, monitor),
            None => estimator.estimates(outcome, monitor),
        };
        Ok(self.outcomes.iter().map(estimate).collect::<Result<Vec<_>>>()?.concat())
    }
}
