//! R's sample, domains, requests and frame sums, as the core's.

use extendr_api::prelude::*;
use qma_core::domains::Domains;
use qma_core::estimator::{Outcome, Request, Way};
use qma_core::sample::Sample;
use qma_core::working::model::Tally;

use crate::failure::{Answer, Failure};
use crate::fields::{codes, each, reals, Fields};

pub fn read_sample(sample: &Fields) -> Answer<Sample> {
    let design_weights = sample.reals("weights")?;
    let responded =
        sample.get("responded")?.as_logical_slice().ok_or_else(|| Failure::internal("`responded` must be logical"))?;
    Ok(Sample {
        replicate_factors: None,
        responded: responded.iter().map(Rbool::is_true).collect(),
        psu: codes(sample.get("psu")?, design_weights.len())?.into(),
        outcomes: sample.columns("outcomes")?.into(),
        seed: sample.seed()?,
        design_weights,
    })
}

/// Reads `list(codes, count)`, or NULL for one domain of all `rows`.
pub fn read_domains(domains: Option<&Robj>, rows: usize) -> Answer<Domains> {
    let Some(domains) = domains.filter(|domains| !domains.is_null()) else { return Ok(Domains::whole(rows)) };
    let domains = Fields::new(domains)?;
    let count = domains.count("count")?;
    Ok(Domains { codes: codes(domains.get("codes")?, count)?, count })
}

/// An outcome is a level's number as an integer, the text "one", or a double for each unit.
pub fn read_request(request: &Robj, units: usize) -> Answer<Request> {
    let request = Fields::new(request)?;
    let outcome = |outcome: Robj| match outcome.rtype() {
        Rtype::Integers => Ok(Outcome::Level(codes(&outcome, usize::MAX)?[0] as usize)),
        Rtype::Strings => Ok(Outcome::One),
        _ => Ok(Outcome::Other(reals(&outcome)?.to_vec())),
    };
    Ok(Request {
        outcomes: each(request.get("outcomes")?, outcome)?,
        on_frame: request.flag("on_frame")?,
        domains: read_domains(request.optional("domains"), units)?,
        way: request
            .choice("way", &[("predictions", Way::Predictions), ("weights", Way::Weights), ("gap", Way::Gap)])?,
        whole: Domains::whole(units),
    })
}

/// Reads `list(parametric, smoother)`: matrices with a column for each domain. The second may be absent.
pub fn read_tally(tally: &Robj) -> Answer<Tally> {
    let fields = Fields::new(tally)?;
    let mut tally = Tally::from_totals(fields.columns("parametric")?);
    if fields.optional("smoother").is_some() {
        tally.smoother = fields.columns("smoother")?;
    }
    Ok(tally)
}
