//! Routines on replicates. They take plain data only, so any R process can run a block of them.

use extendr_api::prelude::*;
use qma_core::replicate::{refit, reweight, Population, Replicates};

use crate::call::{answer, run};
use crate::failure::{describe, Answer};
use crate::fields::{columns, each, Fields};
use crate::matrices::dense;
use crate::models::{read_models, read_response};
use crate::predictors::read_predictors;
use crate::sample::{read_domains, read_request, read_sample, read_tally};

/// The requests' estimates under each column of `factors`.
#[extendr]
fn core_refit(problem: Robj, requests: Robj, factors: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let problem = Fields::new(&problem)?;
        let (sample, models) = (read_sample(&problem.list("sample")?)?, read_models(&problem)?);
        let requests = each(&requests, |request| read_request(&request, sample.units()))?;
        let (population, factors) = (read_population(&problem)?, columns(&factors)?);
        write(run(&runtime, |monitor| refit(&models, &sample, &population, &requests, &factors, monitor))?)
    })
}

/// The weights d/p̂ under each column of `factors`.
#[extendr]
fn core_reweight(problem: Robj, factors: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let problem = Fields::new(&problem)?;
        let (sample, model) = (read_sample(&problem.list("sample")?)?, read_response(problem.get("response")?)?);
        let factors = columns(&factors)?;
        write(run(&runtime, |monitor| reweight(&model, &sample, &factors, monitor))?)
    })
}

fn read_population(problem: &Fields) -> Answer<Population> {
    let read_block = |block: Robj| {
        let block = Fields::new(&block)?;
        let predictors = read_predictors(block.get("predictors")?)?;
        let domains = read_domains(block.optional("domains"), predictors.rows)?;
        Ok((predictors, domains))
    };
    Ok(match (problem.optional("frame_rows"), problem.optional("frame")) {
        (Some(blocks), _) => Population::Rows(each(blocks, read_block)?),
        (None, Some(tallies)) => Population::Sums(each(tallies, |tally| read_tally(&tally))?.remove(0)),
        (None, None) => Population::Unknown,
    })
}

/// `values` has a column for each replicate that succeeded; `failure` is the first of the others.
fn write(replicates: Replicates) -> Answer<Robj> {
    let succeeded: Vec<bool> = replicates.iter().map(std::result::Result::is_ok).collect();
    let failure = replicates.iter().find_map(|replicate| replicate.as_ref().err()).map_or_else(|| ().into(), describe);
    let values = dense(&replicates.into_iter().flatten().collect::<Vec<_>>())?;
    Ok(list!(values = values, succeeded = succeeded, failure = failure).into())
}

extendr_module! {
    mod replicate;
    fn core_refit;
    fn core_reweight;
}
