//! The k nearest respondents of any point, with those tied at the edge sharing the weight that remains.
//!
//! Respondents at the same point form one site, and a k-d tree puts the sites in order. A neighbourhood is a
//! short list of spans of that order, and a `Pyramid` sums over such a list or adds to it.

mod batch;
mod distinct;
mod edge;
mod holdout;
mod lanes;
mod metric;
mod sample;
mod schedule;
mod screen;
mod search;
mod shortlist;
mod spans;
mod spread;
mod tree;

pub use sample::SampleNeighbours;
pub use spans::{Pyramid, Span};

use crate::error::{Error, Result};
use crate::features::Features;
use crate::monitor::Monitor;
use distinct::Distinct;
use metric::Metric;
use schedule::{place, search_each};
use search::Queries;
use tree::Tree;

#[derive(Debug)]
pub struct Index {
    k: usize,
    metric: Metric,
    tree: Tree,
    /// The number of respondents in each of the tree's groups.
    counts: Vec<u32>,
}

impl Index {
    /// `k` is at least 1.
    pub fn new(
        k: usize,
        scale: bool,
        features: &Features,
        responded: &[bool],
        psu: &[u32],
        monitor: &Monitor,
    ) -> Result<Self> {
        let respondents: Vec<usize> = (0..features.rows).filter(|&row| responded[row]).collect();
        if respondents.len() < k {
            return Err(Error::TooFewUnits { needed: k, found: respondents.len() });
        }
        let metric = Metric::new(features, &respondents, scale)?;
        let mut tree = Tree::new(&metric, features, &respondents, monitor)?;
        for site in 0..tree.sites() {
            let places = tree.places_of(site);
            tree.rows[places].sort_unstable_by_key(|&row| (psu[row], row));
        }
        let groups = (0..tree.sites() + tree.nodes.len()).map(|group| tree.group(group as u32));
        let counts = groups.map(|(start, end)| tree.places[end as usize] - tree.places[start as usize]).collect();
        Ok(Self { k, metric, tree, counts })
    }

    pub fn sites(&self) -> usize {
        self.tree.sites()
    }

    /// The respondents' rows, site by site. A respondent's index here is its place.
    pub fn respondents(&self) -> &[usize] {
        &self.tree.rows
    }

    pub fn respondents_at(&self, site: usize) -> &[usize] {
        &self.tree.rows[self.tree.places_of(site)]
    }

    /// Gives `visit` rows of the block that share a neighbourhood, with its spans of sites and the weight of each
    /// respondent there. The order is the same on any number of threads. The monitor advances by a step a row.
    pub fn visit(&self, block: &Features, monitor: &Monitor, mut visit: impl FnMut(&[usize], &[Span])) -> Result<()> {
        // Looking for repeated rows pays only where they are common, and the respondents show whether they are.
        if !self.metric.axes.is_empty() && 10 * self.sites() > 9 * self.respondents().len() {
            return self.search(block, block.rows, monitor, |row, spans| visit(&[row], spans));
        }
        let distinct = Distinct::find(&self.metric, block, monitor)?;
        let mut rows = Vec::new();
        self.search(&block.select(&distinct.firsts), block.rows, monitor, |group, spans| {
            distinct.rows(group, &mut rows);
            visit(&rows, spans);
        })
    }

    fn search(
        &self,
        features: &Features,
        steps: usize,
        monitor: &Monitor,
        visit: impl FnMut(usize, &[Span]),
    ) -> Result<()> {
        let placed = place(self, features, monitor)?;
        let queries = Queries { features, rough_points: &placed.rough_points, holdout: None };
        search_each(self, queries, &placed.order, steps, monitor, visit)
    }
}
