//! What a search needs in order to leave out each unit's PSU, as if the index had been built without it.

use super::spans::{Lists, Span};
use super::Index;
use crate::features::Features;

/// Stands for the PSU of respondents that come from several.
const MIXED: u32 = u32::MAX;

pub struct Holdout {
    /// The one PSU that each node's respondents come from, or `MIXED`.
    pub node_psu: Vec<u32>,
    /// The same for each site.
    pub site_psu: Vec<u32>,
    /// The fewest respondents that a site keeps, when any PSU but its `site_psu` is left out.
    pub site_least: Vec<u32>,
    /// Each PSU's places, as a rising `[start, end]` for each site that it is found at.
    runs: Vec<[u32; 2]>,
    first_run: Vec<usize>,
    weights: Vec<f64>,
    axes: usize,
}

impl Holdout {
    /// Each site's respondents must be in order of PSU.
    pub fn new(index: &Index, features: &Features, psu: &[u32]) -> Self {
        let tree = &index.tree;
        let psus = psu.iter().max().map_or(0, |&last| last as usize + 1);
        let (mut site_psu, mut site_least, mut found) = (Vec::new(), Vec::new(), Vec::new());
        for site in 0..tree.sites() {
            let rows = &tree.rows[tree.places_of(site)];
            let (mut start, mut largest) = (tree.places[site], 0);
            for run in rows.chunk_by(|&a, &b| psu[a] == psu[b]) {
                found.push((psu[run[0]] as usize, [start, start + run.len() as u32]));
                start += run.len() as u32;
                largest = largest.max(run.len());
            }
            let (sole, least) =
                if largest == rows.len() { (psu[rows[0]], largest) } else { (MIXED, rows.len() - largest) };
            site_psu.push(sole);
            site_least.push(least as u32);
        }

        let mut first_run = vec![0; psus + 1];
        found.iter().for_each(|&(psu, _)| first_run[psu] += 1);
        (0..psus).for_each(|psu| first_run[psu + 1] += first_run[psu]);
        let mut runs = vec![[0; 2]; found.len()];
        for &(psu, run) in found.iter().rev() {
            first_run[psu] -= 1;
            runs[first_run[psu]] = run;
        }

        let mut node_psu = vec![MIXED; tree.nodes.len()];
        for (index, node) in tree.nodes.iter().enumerate().rev() {
            let child = node.first_child as usize;
            if child == index {
                node_psu[index] = site_psu[node.start as usize];
            } else if node_psu[child] == node_psu[child + 1] {
                node_psu[index] = node_psu[child];
            }
        }
        let weights = index.metric.weights_without(features, &tree.rows, psu, psus);
        Self { node_psu, site_psu, site_least, runs, first_run, weights, axes: index.metric.axes.len() }
    }

    /// The metric's weights without this PSU.
    pub fn weights(&self, psu: u32) -> &[f64] {
        &self.weights[psu as usize * self.axes..][..self.axes]
    }

    /// How many of the PSU's respondents are at the site whose places are `start..end`.
    pub fn count_at(&self, psu: u32, start: u32, end: u32) -> u32 {
        self.runs_within(psu, start, end).next().map_or(0, |[start, end]| end - start)
    }

    /// Pushes what remains of a span of places without the PSU's.
    pub fn push_without(&self, psu: u32, mut span: Span, lists: &mut Lists) {
        for &[start, end] in self.runs_within(psu, span.start, span.end) {
            if span.start < start {
                lists.push(Span { end: start, ..span });
            }
            span.start = end;
        }
        if span.start < span.end {
            lists.push(span);
        }
    }

    fn runs_within(&self, psu: u32, start: u32, end: u32) -> impl Iterator<Item = &[u32; 2]> {
        let runs = &self.runs[self.first_run[psu as usize]..self.first_run[psu as usize + 1]];
        runs[runs.partition_point(|run| run[0] < start)..].iter().take_while(move |run| run[0] < end)
    }
}
