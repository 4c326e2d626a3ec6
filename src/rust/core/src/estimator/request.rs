//! A set of domain totals to estimate from a fit.

use super::{Estimator, Fit, Frame, Outcome, Totals};
use crate::domains::Domains;
use crate::error::Result;
use crate::monitor::Monitor;

/// How the overall total is divided among domains.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// Each domain sums its own predictions. A frame must have been tallied for these domains.
    Predictions,
    Weights,
    /// Each domain sums its predictions over the sample, and the weights spread what the frame adds to the total.
    Gap,
}

#[derive(Debug, Clone)]
pub struct Request {
    pub outcomes: Vec<Outcome>,
    /// Whether predictions are summed over the frame, or over the sample.
    pub on_frame: bool,
    pub way: Way,
    pub domains: Domains,
    /// One domain of every unit.
    pub whole: Domains,
}

/// A request put to one fit.
pub struct Answers<'a> {
    request: &'a Request,
    /// The estimator whose weights are the fit's.
    pub estimator: Estimator<'a>,
    on_sample: Estimator<'a>,
}

impl Request {
    pub fn put_to<'a>(&'a self, fit: &'a Fit, frame: Option<&'a Frame>) -> Answers<'a> {
        let domains = if self.way == Way::Predictions { &self.domains } else { &self.whole };
        let estimator = fit.estimator(frame.filter(|_| self.on_frame), domains);
        Answers { request: self, estimator, on_sample: fit.estimator(None, &self.domains) }
    }
}

impl Answers<'_> {
    pub fn totals(&self, monitor: &Monitor) -> Result<Vec<Totals>> {
        let total = |outcome: &Outcome| match self.request.way {
            Way::Predictions => self.estimator.totals(outcome, monitor),
            Way::Weights => self.estimator.weighted_totals(outcome, &self.request.domains, monitor),
            Way::Gap => self.on_sample.gap_totals(outcome, &self.estimator.weights(monitor)?, monitor),
        };
        self.request.outcomes.iter().map(total).collect()
    }

    /// The estimates alone: every domain of the first outcome, then of the next.
    pub fn estimates(&self, monitor: &Monitor) -> Result<Vec<f64>> {
        let estimate = |outcome: &Outcome| match self.request.way {
            Way::Predictions => self.estimator.estimates(outcome, monitor),
            Way::Weights => self.estimator.weighted_estimates(outcome, &self.request.domains, monitor),
            Way::Gap => self.on_sample.gap_estimates(outcome, &self.estimator.weights(monitor)?, monitor),
        };
        Ok(self.request.outcomes.iter().map(estimate).collect::<Result<Vec<_>>>()?.concat())
    }
}
