//! The routines that run the pipeline. They need plain data only, so any R process can run some of the replicates.

use extendr_api::prelude::*;
use qma_core::estimator::{self, BlockAnswer, Export, OutcomeAnswer, Replication, Request};
use qma_core::statistic::{Distribution, Linearised};
use qma_core::variance::support::Support;

use crate::call::{answer, run};
use crate::design::{read_design, read_replicates};
use crate::failure::Answer;
use crate::frame::with_held;
use crate::models::read_statistic;
use crate::node::Node;
use crate::survey::read_survey;
use crate::write::{dense, list_of, nullable, write_replicates};

/// `handle` is NULL, or holds the fits that have read a frame.
#[extendr]
fn core_estimate(survey: Robj, request: Robj, handle: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let (survey, request) = (read_survey(&Node::read(survey))?, Node::read(request));
        let request = read_request(&request)?;
        let found = match handle.is_null() {
            true => run(&runtime, |monitor| survey.estimate(&request, None, monitor))?,
            false => {
                with_held(handle, |held| run(&runtime, |monitor| survey.estimate(&request, Some(&held.fits), monitor)))?
            }
        };
        write_answer(found, &request)
    })
}

/// The changes that make replicates of the first outcome's weights.
#[extendr]
fn core_export(survey: Robj, request: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let (survey, request) = (read_survey(&Node::read(survey))?, Node::read(request));
        let export = Export {
            replicates: read_replicates(request.get("replicates")?)?,
            amplitudes: request.get("amplitudes")?.reals()?,
            signs: request.maybe("signs", Node::columns)?.unwrap_or_default(),
            variables: request.get("variables")?.columns()?,
            covariance: request.get("covariance")?.reals()?,
        };
        let (changes, retreats) = run(&runtime, |monitor| survey.export(&export, monitor))?;
        Ok(list!(changes = changes.as_slice(), retreats = retreats as i32).into())
    })
}

fn read_request(request: &Node) -> Answer<Request<'_>> {
    let replication = match (request.maybe("which", Node::positions)?, request.maybe("done", Node::columns)?) {
        (Some(which), _) => Replication::Some(which),
        (None, Some(values)) => Replication::Done(values),
        (None, None) => Replication::All,
    };
    Ok(Request {
        statistic: read_statistic(request.get("statistic")?)?,
        design: request.maybe("design", read_design)?,
        replicates: request.maybe("replicates", read_replicates)?.map(|replicates| (replicates, replication)),
        fractions: request.maybe("fractions", Node::reals)?,
        covariance: request.flag("covariance")?,
        nonresponse: request.flag("nonresponse")?,
        shapes: request.flag("shapes")?,
        predictions: request.flag("units")?,
    })
}

fn write_answer(found: estimator::Answer, request: &Request) -> Answer<Robj> {
    let lost = found.deviations.as_ref().map(|own| own.lost.iter().map(|&count| count as f64).collect::<Vec<_>>());
    Ok(list!(
        values = found.values,
        variances = found.variances,
        nonresponse = nullable(request.nonresponse.then_some(found.nonresponse)),
        covariance = nullable(found.covariance.as_ref().map(|matrix| matrix.as_slice())),
        deviations = nullable(found.deviations.map(|own| dense(&own.columns)).transpose()?),
        lost = nullable(lost),
        shapes = dense(&found.shapes)?,
        replicates = write_replicates(&found.replicates)?,
        blocks = list_of(found.blocks, |block| write_block(block, request.predictions))?,
        outcomes = list_of(found.outcomes, write_outcome)?
    )
    .into())
}

fn write_block(block: BlockAnswer, in_full: bool) -> Answer<Robj> {
    let support = |own: &Support| [[own.respondents, own.certain], [own.psus, own.strata], own.effective()].concat();
    Ok(list!(
        support = dense(&block.support.iter().map(support).collect::<Vec<_>>())?,
        corrects = block.corrects,
        correlations = block.correlations,
        probabilities = &block.response.probabilities,
        adjusted = nullable(in_full.then_some(&block.response.weights)),
        floored = block.response.fallbacks as i32,
        shares = block.shares,
        chances = nullable(in_full.then_some(block.chances)),
        fractions = nullable(block.fractions.as_deref().filter(|_| in_full)),
        weights = nullable(block.weights)
    )
    .into())
}

fn write_outcome(outcome: OutcomeAnswer) -> Answer<Robj> {
    let Linearised { values, distributions, .. } = outcome.linearised.unwrap_or_default();
    let write = |own: Distribution| Ok(list!(values = own.values, shares = own.shares, slack = own.slack).into());
    let (fitted, held_out) = (dense(&outcome.fitted)?, dense(&outcome.held_out)?);
    Ok(list!(fitted = fitted, held_out = held_out, values = values, distributions = list_of(distributions, write)?)
        .into())
}

extendr_module! {
    mod estimate;
    fn core_estimate;
    fn core_export;
}
