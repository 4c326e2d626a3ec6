//! The search itself. A batch of nearby queries walks the tree together in single precision, with a margin that
//! covers its rounding. Only a query left with more than k respondents needs exact distances.

use multiversion::multiversion;

use super::batch::{Batch, Shape};
use super::edge::{share, Candidate};
use super::holdout::Holdout;
use super::lanes::LANES;
use super::shortlist::Shortlist;
use super::spans::{Lists, Span};
use super::Index;
use crate::error::Result;
use crate::features::Features;
use crate::monitor::Monitor;

/// A node with no more sites than this is scanned whole.
const LEAF: usize = 16;

#[derive(Clone, Copy)]
pub struct Queries<'a> {
    pub features: &'a Features,
    pub rough_points: &'a [f32],
    /// With each row's PSU, to leave it out.
    pub holdout: Option<(&'a Holdout, &'a [u32])>,
}

/// The neighbours of each of `rows`, as spans of sites. It is fastest when consecutive rows are close together.
#[multiversion(targets("x86_64+avx+avx2+bmi1+bmi2"))]
pub fn search(index: &Index, queries: Queries, rows: &[u32], monitor: &Monitor) -> Result<Lists> {
    let (numeric, dimensions) = (index.metric.axes.len(), index.metric.dimensions());
    let plain = |numeric| Shape { numeric, dimensions: numeric, held_out: false };
    match (Shape { numeric, dimensions, held_out: queries.holdout.is_some() }) {
        shape if shape == plain(2) => search_shape(index, queries, rows, plain(2), monitor),
        shape if shape == plain(3) => search_shape(index, queries, rows, plain(3), monitor),
        shape if shape == plain(4) => search_shape(index, queries, rows, plain(4), monitor),
        shape if shape.held_out => search_shape(index, queries, rows, Shape { held_out: true, ..shape }, monitor),
        shape => search_shape(index, queries, rows, Shape { held_out: false, ..shape }, monitor),
    }
}

#[inline(always)]
fn search_shape(index: &Index, queries: Queries, rows: &[u32], shape: Shape, monitor: &Monitor) -> Result<Lists> {
    let holdout = queries.holdout.filter(|_| shape.held_out);
    let mut lists = Lists::with_capacity(rows.len(), rows.len() * index.k.min(index.tree.sites()));
    let (mut batch, mut shortlist) = (Batch::new(&index.metric), Shortlist::new(index.k));
    let (mut stack, mut candidates, mut point) = (Vec::new(), Vec::new(), Vec::new());
    for rows in rows.chunks(LANES) {
        monitor.check()?;
        let padded: [u32; LANES] = std::array::from_fn(|lane| rows[lane.min(rows.len() - 1)]);
        if let Some((holdout, psu)) = holdout {
            batch.leave_out(padded.map(|row| psu[row as usize]), &index.metric, holdout);
        }
        batch.load(queries.rough_points, &padded, shape);
        screen(index, &batch, holdout.map(|(holdout, _)| holdout), shape, &mut stack, &mut shortlist);

        for (lane, &row) in rows.iter().enumerate() {
            candidates.clear();
            let mut total = 0;
            shortlist.for_each_chosen(lane, |site| {
                let mut count = index.counts[site as usize];
                if let Some((holdout, _)) = holdout.filter(|_| count > 1) {
                    let start = index.tree.places[site as usize];
                    count -= holdout.count_at(batch.psu[lane], start, start + count);
                }
                total += count;
                candidates.push(Candidate { site, count, distance: 0.0 });
            });
            if total as usize <= index.k || candidates.len() == 1 {
                let weight = 1.0 / f64::from(total);
                lists.extend(candidates.iter().map(|&Candidate { site, .. }| Span {
                    start: site,
                    end: site + 1,
                    weight,
                }));
            } else {
                point.clear();
                point.extend(index.metric.point(queries.features, row as usize));
                let weights =
                    holdout.map_or(&index.metric.weights[..], |(holdout, _)| holdout.weights(batch.psu[lane]));
                share(index, &point, weights, &mut candidates, &mut lists);
            }
            lists.close();
        }
    }
    Ok(lists)
}

#[inline(always)]
fn screen(
    index: &Index,
    batch: &Batch,
    holdout: Option<&Holdout>,
    shape: Shape,
    stack: &mut Vec<u32>,
    shortlist: &mut Shortlist,
) {
    let (tree, dimensions) = (&index.tree, shape.dimensions);
    let counts = holdout.map_or(&index.counts, |holdout| &holdout.site_least);
    shortlist.clear();
    let mut limit = batch.limit(shortlist.edge);
    stack.push(0);
    while let Some(at) = stack.pop() {
        let at = at as usize;
        let mut distance = batch.to_box(&tree.boxes[at * dimensions..][..dimensions], shape);
        if let Some(holdout) = holdout {
            distance = distance.without(&batch.psu, holdout.node_psu[at]);
        }
        if !distance.any_within(&limit) {
            continue;
        }
        let node = tree.nodes[at];
        let sites = (node.end - node.start) as usize;
        if sites > LEAF {
            let nearer = u32::from(batch.points[node.dimension as usize].0[LANES / 2] >= node.cut);
            stack.extend([node.first_child + 1 - nearer, node.first_child + nearer]);
            continue;
        }
        shortlist.offer(
            node.start as usize,
            sites,
            &limit,
            #[inline(always)]
            |site| {
                let distance = batch.to_site(&tree.rough_points[site * dimensions..][..dimensions], shape);
                match holdout {
                    Some(holdout) => distance.without(&batch.psu, holdout.site_psu[site]),
                    None => distance,
                }
            },
        );
        shortlist.tighten(counts, false);
        limit = batch.limit(shortlist.edge);
    }
    shortlist.tighten(counts, true);
    shortlist.choose(&batch.limit(shortlist.edge));
}
