//! The replicate loop: both models fitted again under each replicate's weights.

use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::estimator::{Models, Request};
use crate::monitor::Monitor;
use crate::parallel;
use crate::predictors::Predictors;
use crate::response::choice::ResponseModel;
use crate::sample::Sample;
use crate::working::model::Tally;

/// What a refitted working model needs of the frame.
#[derive(Debug, Clone)]
pub enum Population {
    Unknown,
    /// Running sums that no refit changes: a linear model's totals, or known predictions.
    Sums(Tally),
    /// The rows themselves, in blocks.
    Rows(Vec<(Predictors, Domains)>),
}

/// Each replicate's values, or why it has none. Only an interrupt ends the loop.
pub type Replicates = Vec<Result<Vec<f64>>>;

/// The estimates of every request, for a lone parametric working model. Each of `factors` is a replicate.
pub fn refit(
    models: &Models,
    sample: &Sample,
    population: &Population,
    requests: &[Request],
    factors: &[&[f64]],
    monitor: &Monitor,
) -> Result<Replicates> {
    let whole = models.response.fit(sample, None, &monitor.nested())?;
    for_each_replicate(sample, factors, monitor, |replicate, monitor| {
        let fit = models.fit(replicate, Some(&whole), monitor)?;
        let frame = match population {
            Population::Unknown => None,
            Population::Sums(tally) => Some(fit.frame(std::slice::from_ref(tally), monitor)?),
            Population::Rows(blocks) => {
                let mut tallies = [Tally::new(blocks.first().map_or(1, |block| block.1.count))];
                for (block, domains) in blocks {
                    fit.tally(std::slice::from_ref(block), domains, &mut tallies, monitor)?;
                }
                fit.settle(&mut tallies, monitor)?;
                Some(fit.frame(&tallies, monitor)?)
            }
        };
        let estimates = requests.iter().map(|request| request.put_to(&fit, frame.as_ref()).estimates(monitor));
        Ok(estimates.collect::<Result<Vec<_>>>()?.concat())
    })
}

/// The weights a alone, for working models that stay fixed.
pub fn reweight(model: &ResponseModel, sample: &Sample, factors: &[&[f64]], monitor: &Monitor) -> Result<Replicates> {
    let whole = model.fit(sample, None, &monitor.nested())?;
    for_each_replicate(sample, factors, monitor, |replicate, monitor| {
        Ok(model.fit(&replicate, Some(&whole), monitor)?.adjusted)
    })
}

fn for_each_replicate(
    sample: &Sample,
    factors: &[&[f64]],
    monitor: &Monitor,
    estimate: impl Fn(Sample, &Monitor) -> Result<Vec<f64>> + Sync,
) -> Result<Replicates> {
    monitor.begin(factors.len());
    let replicate = |factors: &&[f64]| match estimate(sample.replicate(factors), &monitor.nested()) {
        Err(Error::Interrupted) => Err(Error::Interrupted),
        values => monitor.advance(1).map(|()| values),
    };
    parallel::map(factors, replicate)
}
