//! The neighbours of a block of the frame, which are used at once and not kept.

use super::distinct::Distinct;
use super::index::Index;
use super::schedule::{place, search_each};
use super::search::Queries;
use super::spans::Span;
use crate::error::Result;
use crate::features::Features;
use crate::monitor::Monitor;

impl Index {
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
