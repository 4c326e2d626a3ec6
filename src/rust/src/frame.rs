//! Routines that read a frame block by block. R holds the fits by a handle meanwhile, and never stores it.

use extendr_api::prelude::*;
use qma_core::estimator::{Fit, GroupFit};
use qma_core::working::Tally;

use crate::call::{answer, run};
use crate::failure::{Answer, Failure};
use crate::node::Node;
use crate::predictors::{read_domains, read_matrix, Encodings};
use crate::survey::read_survey;
use crate::write::{dense, list_of};

pub struct Held {
    pub fits: Vec<GroupFit>,
    /// For each block of outcomes, each member's running sums.
    tallies: Vec<Vec<Tally>>,
}

type Handle = ExternalPtr<Option<Held>>;

pub fn with_held<T>(handle: Robj, body: impl FnOnce(&mut Held) -> Answer<T>) -> Answer<T> {
    let mut handle = Handle::try_from(handle)?;
    body(handle.try_addr_mut()?.as_mut().ok_or_else(|| Failure::internal("the fit was released"))?)
}

impl Held {
    fn blocks(&mut self) -> impl Iterator<Item = (&Fit, &mut Vec<Tally>)> {
        self.fits.iter().flat_map(|group| &group.blocks).zip(&mut self.tallies)
    }
}

#[extendr]
fn core_fit(survey: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let survey = read_survey(&Node::read(survey))?;
        let fits = run(&runtime, |monitor| survey.fit(monitor))?;
        let tallies = vec![Vec::new(); fits.iter().map(|group| group.blocks.len()).sum()];
        Ok(Handle::new(Some(Held { fits, tallies })).into())
    })
}

/// R's collector can't see the fits' size, and would keep them too long.
#[extendr]
fn core_release(handle: Robj) -> Robj {
    answer(|| Ok(Handle::try_from(handle)?.try_addr_mut().map(|held| *held = None)?.into()))
}

/// `rows` holds their `domains`, and their `predictors` for each member of each block of outcomes.
#[extendr]
fn core_tally(handle: Robj, rows: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let (rows, mut encodings) = (Node::read(rows), Encodings::default());
        let predictors: Vec<Vec<_>> =
            rows.each("predictors", |block| block.items().map(|member| encodings.predictors(member)).collect())?;
        let domains = read_domains(&rows, predictors[0][0].rows)?;
        with_held(handle, |held| {
            run(&runtime, |monitor| {
                held.blocks()
                    .zip(&predictors)
                    .try_for_each(|((fit, sums), rows)| fit.tally(rows, &domains, sums, monitor))
            })
        })?;
        Ok(().into())
    })
}

/// The sums over all the rows tallied, as plain data.
#[extendr]
fn core_settle(handle: Robj, runtime: Robj) -> Robj {
    answer(|| {
        with_held(handle, |held| {
            run(&runtime, |monitor| held.blocks().try_for_each(|(fit, sums)| fit.settle(sums, monitor)))?;
            let write = |sums: Tally| {
                Ok(list!(parametric = dense(&sums.parametric)?, smoother = dense(&sums.smoother)?).into())
            };
            list_of(held.tallies.drain(..), |block| list_of(block, write))
        })
    })
}

/// The totals of a `matrix`, with a column for each of the `domains`.
#[extendr]
fn core_sums(rows: Robj, _runtime: Robj) -> Robj {
    answer(|| {
        let rows = Node::read(rows);
        let matrix = read_matrix(rows.get("matrix")?)?;
        let domains = read_domains(&rows, matrix.rows())?;
        let mut sums = vec![vec![0.0; matrix.columns()]; domains.count];
        domains.add_rows(&matrix, &mut sums);
        dense(&sums)
    })
}

/// For each column of `values`, the domains' means and variances under `weights`.
#[extendr]
fn core_moments(rows: Robj, _runtime: Robj) -> Robj {
    answer(|| {
        let rows = Node::read(rows);
        let weights = rows.get("weights")?.reals()?;
        let domains = read_domains(&rows, weights.len())?;
        dense(&rows.get("values")?.columns()?.iter().map(|own| domains.moments(own, weights)).collect::<Vec<_>>())
    })
}

/// Asks the system for the memory, without touching it, and gives it back.
#[extendr]
fn core_can_reserve(bytes: f64) -> bool {
    let mut reserved = Vec::<u8>::new();
    let is_granted = reserved.try_reserve_exact(bytes as usize).is_ok();
    // An allocation that nothing reads would be optimised away.
    std::hint::black_box(reserved);
    is_granted
}

extendr_module! {
    mod frame;
    fn core_fit;
    fn core_release;
    fn core_tally;
    fn core_settle;
    fn core_can_reserve;
    fn core_sums;
    fn core_moments;
}
