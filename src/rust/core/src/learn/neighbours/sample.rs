//! The neighbours of the sampled units themselves, kept so that the smoother and its transpose need no search.

use super::holdout::Holdout;
use super::index::Index;
use super::schedule::{place, search_each};
use super::search::Queries;
use super::spans::{Lists, Span};
use crate::error::Result;
use crate::features::Features;
use crate::monitor::Monitor;

/// Their spans hold places: see `Index::respondents`.
#[derive(Debug)]
pub struct SampleNeighbours {
    lists: Lists,
    /// Each unit's list.
    full: Vec<usize>,
    held_out: Vec<usize>,
}

impl SampleNeighbours {
    /// `features` and `psu` are those that the index was built from. It is a stage of the monitor.
    pub fn find(index: &Index, features: &Features, psu: &[u32], monitor: &Monitor) -> Result<Self> {
        let placed = place(index, features, monitor)?;
        let mut in_psu = vec![0; features.rows];
        index.respondents().iter().for_each(|&row| in_psu[psu[row] as usize] += 1);
        let loses_some = |row: &u32| (1..index.respondents().len()).contains(&in_psu[psu[*row as usize] as usize]);
        let losers: Vec<u32> = placed.order.iter().copied().filter(loses_some).collect();
        let searches = features.rows + losers.len();
        monitor.begin(searches);

        let places = &index.tree.places;
        let to_places =
            |span: &Span| Span { start: places[span.start as usize], end: places[span.end as usize], ..*span };
        let mut lists = Lists::with_capacity(searches, searches * index.k.min(index.sites()).min(16));
        let mut full = vec![0; features.rows];
        let queries = Queries { features, rough_points: &placed.rough_points, holdout: None };
        search_each(index, queries, &placed.order, features.rows, monitor, |row, spans| {
            lists.extend(spans.iter().map(to_places));
            full[row] = lists.close();
        })?;

        let mut held_out = full.clone();
        if !losers.is_empty() {
            let holdout = Holdout::new(index, features, psu);
            let queries = Queries { holdout: Some((&holdout, psu)), ..queries };
            search_each(index, queries, &losers, losers.len(), monitor, |row, spans| {
                spans.iter().for_each(|span| holdout.push_without(psu[row], to_places(span), &mut lists));
                held_out[row] = lists.close();
            })?;
        }
        Ok(Self { lists, full, held_out })
    }

    pub fn units(&self) -> usize {
        self.full.len()
    }

    pub fn full(&self, row: usize) -> &[Span] {
        self.lists.get(self.full[row])
    }

    /// Among the respondents outside the unit's PSU, or `None` when that leaves all of them or none.
    pub fn held_out(&self, row: usize) -> Option<&[Span]> {
        (self.held_out[row] != self.full[row]).then(|| self.lists.get(self.held_out[row]))
    }
}
