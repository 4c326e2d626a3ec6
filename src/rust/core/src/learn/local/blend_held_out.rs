//! Held-out predictions on the interpolated surface: the same blend, of vertex fits without the unit's PSU.
//!
//! As a rule the PSU is subtracted from the vertex's fit, in the same window. Where it carries much of that fit, the
//! vertex is fitted again without it; leverages add up to the number of terms, so few PSUs can.

use std::ops::Range;

use super::blocks::in_order;
use super::fitter::{Fit, Fitter};
use super::lattice::Cover;
use super::loads::Loads;
use super::monomials::MAX_TERMS;
use super::sample::Sample;
use super::surface::{Amounts, Entry};
use crate::error::Result;
use crate::monitor::Monitor;

const BLOCK: usize = 256;

/// One vertex without one group.
#[derive(Debug, Clone)]
struct Patch {
    /// Among the vertices' fits, followed by the refits.
    fit: usize,
    group: usize,
    links: Range<usize>,
}

/// A link joins a patch to a seat that it helps to predict.
#[derive(Debug, Clone, Default)]
pub struct HeldOut {
    pub refits: Vec<Fit>,
    patches: Vec<Patch>,
    seat_of_link: Vec<u32>,
    /// For each link, the blend's weight times G⁻¹ z at the seat, with G formed without the group.
    solutions: Vec<f64>,
}

impl HeldOut {
    pub fn new(sample: &Sample, cover: &Cover, fits: &[Fit], monitor: &Monitor) -> Result<Self> {
        let work = |groups: Range<usize>| {
            let (mut part, mut fitter) = (Self::default(), None);
            let (mut links, mut removed) = (vec![], vec![]);
            for group in groups {
                links.clear();
                for seat in sample.groups[group].seats.clone() {
                    let site = sample.seats[seat].site;
                    cover.corners(site, &sample.sites[site], |vertex, weight| links.push((vertex, seat, weight)));
                }
                links.sort_by_key(|link| link.0);
                for links in links.chunk_by(|a, b| a.0 == b.0) {
                    monitor.check()?;
                    let (mut position, fit) = (links[0].0, &fits[links[0].0]);
                    let shares = own_shares(sample, fit, group).map(|(share, weight)| (&sample.shares[share], weight));
                    removed.clear();
                    removed.extend(shares.map(|(share, weight)| (sample.points[share.point], weight * share.mass)));
                    let first = part.seat_of_link.len();
                    part.seat_of_link.extend(links.iter().map(|link| link.1 as u32));
                    let values = part.write_monomials(sample, fit, first, links);
                    if !sample.monomials.solve_without(&fit.factor, &fit.centre, &removed, values) {
                        let refit =
                            fitter.get_or_insert_with(|| Fitter::for_vertices(sample)).fit_at(&fit.at, Some(group));
                        let runs =
                            part.write_monomials(sample, refit, first, links).chunks_mut(sample.monomials.terms());
                        runs.for_each(|run| sample.monomials.solve(&refit.factor, run));
                        position = fits.len() + part.refits.len();
                        part.refits.push(refit.clone());
                    }
                    part.patches.push(Patch { fit: position, group, links: first..part.seat_of_link.len() });
                }
            }
            Ok(part)
        };
        let mut all = Self::default();
        let size = (BLOCK * sample.groups.len() / sample.seats.len().max(1)).max(1);
        monitor.begin(sample.groups.len());
        in_order(sample.groups.len(), size, monitor, &work, &mut |part| all.append(part, fits.len()))?;
        Ok(all)
    }

    /// Sets the solutions from link `first` on to the blend's weight times z.
    fn write_monomials(
        &mut self,
        sample: &Sample,
        fit: &Fit,
        first: usize,
        links: &[(usize, usize, f64)],
    ) -> &mut [f64] {
        let terms = sample.monomials.terms();
        self.solutions.truncate(first * terms);
        self.solutions.resize((first + links.len()) * terms, 0.0);
        let values = &mut self.solutions[first * terms..];
        for (run, &(_, seat, weight)) in values.chunks_exact_mut(terms).zip(links) {
            sample.monomials.add_to(&sample.sites[sample.seats[seat].site], &fit.centre, weight, run);
        }
        values
    }

    fn append(&mut self, part: Self, vertices: usize) {
        let (links, refits) = (self.seat_of_link.len(), self.refits.len());
        self.patches.extend(part.patches.into_iter().map(|patch| Patch {
            fit: if patch.fit < vertices { patch.fit } else { patch.fit + refits },
            links: patch.links.start + links..patch.links.end + links,
            ..patch
        }));
        self.refits.extend(part.refits);
        self.seat_of_link.extend(part.seat_of_link);
        self.solutions.extend(part.solutions);
    }

    /// For each seat, its prediction of each outcome. `sums` is the outcomes projected on `fits`.
    pub fn predict(
        &self,
        sample: &Sample,
        fits: &[&Fit],
        sums: &[f64],
        outcomes: &[Amounts],
        monitor: &Monitor,
    ) -> Result<Vec<f64>> {
        let (terms, count) = (sample.monomials.terms(), outcomes.len());
        let (mut predictions, mut rest) = (vec![0.0; sample.seats.len() * count], [0.0; MAX_TERMS]);
        for patch in &self.patches {
            let fit = fits[patch.fit];
            for (index, outcome) in outcomes.iter().enumerate() {
                monitor.check()?;
                rest[..terms].copy_from_slice(&sums[(patch.fit * count + index) * terms..][..terms]);
                for (share, weight) in own_shares(sample, fit, patch.group) {
                    let at = &sample.points[sample.shares[share].point];
                    sample.monomials.add_to(at, &fit.centre, -weight * outcome.shares[share], &mut rest);
                }
                for link in patch.links.clone() {
                    let products = self.solutions[link * terms..][..terms].iter().zip(&rest).map(|(a, b)| a * b);
                    predictions[self.seat_of_link[link] as usize * count + index] += products.sum::<f64>();
                }
            }
        }
        Ok(predictions)
    }

    /// The adjoint of `predict`: adds to `loads`, and to the shares of `sums`.
    pub fn transpose(
        &self,
        sample: &Sample,
        fits: &[&Fit],
        entries: &[Entry],
        loads: &mut Loads,
        sums: &mut [Amounts],
        monitor: &Monitor,
    ) -> Result<()> {
        let terms = sample.monomials.terms();
        let mut by_seat: Vec<&[Entry]> = vec![&[]; sample.seats.len()];
        for run in entries.chunk_by(|a, b| a.target == b.target) {
            by_seat[run[0].target as usize - sample.sites.len()] = run;
        }
        let (mut items, mut load) = (vec![], vec![0.0; terms]);
        for patch in &self.patches {
            items.clear();
            for link in patch.links.clone() {
                items.extend(by_seat[self.seat_of_link[link] as usize].iter().map(|e| (e.column, link, e.value)));
            }
            items.sort_by_key(|item| item.0);
            for items in items.chunk_by(|a, b| a.0 == b.0) {
                monitor.check()?;
                let (column, fit) = (items[0].0, fits[patch.fit]);
                load.fill(0.0);
                for &(_, link, value) in items {
                    load.iter_mut().zip(&self.solutions[link * terms..]).for_each(|(sum, s)| *sum += value * s);
                }
                loads.at(patch.fit, column).iter_mut().zip(&load).for_each(|(sum, value)| *sum += value);
                for (share, weight) in own_shares(sample, fit, patch.group) {
                    let at = &sample.points[sample.shares[share].point];
                    sums[column as usize].shares[share] -= weight * sample.monomials.value(at, &fit.centre, &load);
                }
            }
        }
        Ok(())
    }
}

/// The group's shares that a fit's kernel reaches, with their kernel weights. A refit's kernel skips the whole ones.
fn own_shares<'a>(sample: &'a Sample, fit: &'a Fit, group: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
    let shares = sample.shares_of(Some(group)).filter(|(_, share)| !(share.whole && fit.without.is_some()));
    shares.map(|(index, share)| (index, fit.weight_of(sample, share.point))).filter(|&(_, weight)| weight > 0.0)
}
