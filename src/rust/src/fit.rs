//! Routines on one fit. R holds it by a handle for the length of a call, and never stores it.

use extendr_api::prelude::*;
use qma_core::domains::Domains;
use qma_core::estimator::{Fit, Frame, Outcome, Totals};
use qma_core::matrix::Factored;
use qma_core::working::model::Tally;

use crate::call::{answer, run};
use crate::failure::{Answer, Failure};
use crate::fields::{each, Fields};
use crate::matrices::{dense, expanded, factored};
use crate::models::{read_models, read_response};
use crate::predictors::read_predictors;
use crate::sample::{read_domains, read_request, read_sample, read_tally};

struct Held {
    fit: Fit,
    tallies: Vec<Tally>,
    frame: Option<Frame>,
}

type Handle = ExternalPtr<Option<Held>>;

fn with_fit(handle: Robj, body: impl FnOnce(&mut Held) -> Answer<Robj>) -> Robj {
    answer(|| {
        body(
            Handle::try_from(handle)?
                .try_addr_mut()?
                .as_mut()
                .ok_or_else(|| Failure::internal("the fit was released"))?,
        )
    })
}

#[extendr]
fn core_fit(problem: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let problem = Fields::new(&problem)?;
        let (sample, models) = (read_sample(&problem.list("sample")?)?, read_models(&problem)?);
        let fit = run(&runtime, |monitor| models.fit(sample, None, monitor))?;
        Ok(Handle::new(Some(Held { fit, tallies: Vec::new(), frame: None })).into())
    })
}

/// R's collector can't see the fit's size, and would keep it too long.
#[extendr]
fn core_release(handle: Robj) -> Robj {
    answer(|| {
        *Handle::try_from(handle)?.try_addr_mut()? = None;
        Ok(().into())
    })
}

/// Fits another response model, and keeps the working model as it is.
#[extendr]
fn core_set_response(handle: Robj, response: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, .. }| {
        let model = read_response(&response)?;
        fit.response = run(&runtime, |monitor| model.fit(&fit.sample, None, monitor))?;
        Ok(().into())
    })
}

#[extendr]
fn core_tally(handle: Robj, block: Robj, domains: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, tallies, .. }| {
        let block = each(&block, |member| read_predictors(&member))?;
        let domains = read_domains(Some(&domains), block[0].rows)?;
        tallies.resize(block.len(), Tally::new(domains.count));
        run(&runtime, |monitor| fit.tally(&block, &domains, tallies, monitor))?;
        Ok(().into())
    })
}

/// Each member's sums over the blocks tallied, as plain data for `core_set_frame`.
#[extendr]
fn core_settle(handle: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, tallies, .. }| {
        run(&runtime, |monitor| fit.settle(tallies, monitor))?;
        let write =
            |tally: Tally| Ok(list!(parametric = dense(&tally.parametric)?, smoother = dense(&tally.smoother)?));
        Ok(List::from_values(tallies.drain(..).map(write).collect::<Answer<Vec<_>>>()?).into())
    })
}

#[extendr]
fn core_set_frame(handle: Robj, tallies: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, frame, .. }| {
        let tallies = each(&tallies, |tally| read_tally(&tally))?;
        *frame = Some(run(&runtime, |monitor| fit.frame(&tallies, monitor))?);
        Ok(().into())
    })
}

/// What the models say of each sampled unit.
#[extendr]
fn core_describe(handle: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, .. }| {
        let whole = Domains::whole(fit.sample.units());
        let (used, held_out): (Vec<_>, Vec<_>) = run(&runtime, |monitor| {
            let estimator = fit.estimator(None, &whole);
            let mix = |level: usize| {
                estimator.mixture(&Outcome::Level(level), monitor).map(|mixed| (mixed.used, mixed.held_out))
            };
            (0..fit.sample.outcomes.len()).map(mix).collect()
        })?;
        let shares: Vec<f64> = fit.members.iter().map(|member| member.share).collect();
        Ok(list!(
            fitted = dense(&used)?,
            held_out = dense(&held_out)?,
            probabilities = &fit.response.probabilities,
            adjusted = &fit.response.adjusted,
            floored = fit.response.floored as i32,
            shares = shares
        )
        .into())
    })
}

/// A request's totals. Matrices are dense if `form$dense`; `form$fixed` adds what a fixed smoother's replicates need.
#[extendr]
fn core_totals(handle: Robj, request: Robj, form: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, frame, .. }| {
        let (request, form) = (read_request(&request, fit.sample.units())?, Fields::new(&form)?);
        let (totals, weights, chances) = run(&runtime, |monitor| {
            let answers = request.put_to(fit, frame.as_ref());
            Ok((answers.totals(monitor)?, answers.estimator.weights(monitor)?, answers.estimator.chances(monitor)?))
        })?;
        let write: fn(&Factored) -> Answer<Robj> = if form.flag("dense")? { expanded } else { factored };
        let is_fixed = form.flag("fixed")?;
        let write_totals = |totals: &Totals| {
            let mut fields = vec![("estimates", (&totals.estimates).into()), ("jump", write(&totals.jump)?)];
            fields.push(("influence", write(&totals.influence())?));
            if is_fixed {
                fields.extend([("working", write(&totals.working)?), ("residuals", write(&totals.residuals)?)]);
            }
            Ok(List::from_pairs(fields))
        };
        let totals = List::from_values(totals.iter().map(write_totals).collect::<Answer<Vec<_>>>()?);
        Ok(list!(totals = totals, weights = weights, chances = chances).into())
    })
}

/// `changes` holds `weights`, `on_frame`, and the matrices `levels` and `jumps`.
#[extendr]
fn core_weight_changes(handle: Robj, changes: Robj, runtime: Robj) -> Robj {
    with_fit(handle, |Held { fit, .. }| {
        let changes = Fields::new(&changes)?;
        let (weights, on_frame) = (changes.reals("weights")?, changes.flag("on_frame")?);
        let (levels, jumps) = (changes.columns("levels")?, changes.columns("jumps")?);
        let whole = Domains::whole(weights.len());
        dense(&run(&runtime, |monitor| {
            fit.estimator(None, &whole).weight_changes(&weights, on_frame, (&levels, &jumps), monitor)
        })?)
    })
}

extendr_module! {
    mod fit;
    fn core_fit;
    fn core_release;
    fn core_set_response;
    fn core_tally;
    fn core_settle;
    fn core_set_frame;
    fn core_describe;
    fn core_totals;
    fn core_weight_changes;
}
