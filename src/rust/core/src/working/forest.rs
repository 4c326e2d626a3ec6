//! A regression forest as a working model. Given its splits, it is a linear smoother.

use rayon::prelude::*;

use super::smoother::Smoother;
use super::{Predictions, Training};
use crate::error::{Error, Result};
use crate::features::{pick, Features};
use crate::learn::forest::{
    grow_trees, spread, spread_dense, sum_trees, Bags, Data, FittedTree, Grid, Limits, Numbering, Router, DENSE_COLUMNS,
};
use crate::matrix::SparseColumn;
use crate::monitor::Monitor;

#[derive(Debug, Clone)]
pub struct ForestSettings {
    trees: usize,
    mtry: Option<usize>,
    node_size: usize,
}

impl ForestSettings {
    /// `mtry` predictors are tried in each node: by default a third of them, at least one, and never more than all.
    /// A node with `node_size` in-bag draws or fewer is not split.
    pub fn new(trees: usize, mtry: Option<usize>, node_size: usize) -> Result<Self> {
        for (name, value) in [("trees", Some(trees)), ("mtry", mtry), ("node_size", Some(node_size))] {
            if value == Some(0) {
                return Err(Error::Parameter { name, value: 0.0 });
            }
        }
        Ok(Self { trees, mtry, node_size })
    }

    fn limits(&self, predictors: usize) -> Limits {
        Limits { mtry: self.mtry.unwrap_or(predictors / 3).max(1).min(predictors), node_size: self.node_size }
    }
}

/// A column to transpose, as (unit, [amount in the bag, amount out of it]).
type Amounts = Vec<(u32, [f64; 2])>;

pub struct Forest {
    trees: Vec<FittedTree>,
    /// The caller's row for each unit, respondents first, and the unit for each row.
    rows: Vec<usize>,
    units: Vec<u32>,
    respondents: usize,
    /// By unit: the number of trees whose bag lacks its PSU.
    times_out: Vec<u32>,
    grid: Grid,
}

impl Forest {
    /// `x` has a row for every sampled unit.
    pub fn fit(settings: &ForestSettings, x: &Features, training: &Training, monitor: &Monitor) -> Result<Self> {
        let numbering = Numbering::new(x, training);
        let respondents = numbering.respondents;
        if respondents == 0 {
            return Err(Error::TooFewUnits { needed: 1, found: 0 });
        }
        if respondents > FittedTree::MAX_RESPONDENTS {
            return Err(Error::Parameter { name: "respondents", value: respondents as f64 });
        }
        let bags = Bags::draw(settings.trees, numbering.responding_psus, training.seed, monitor)?;
        let psu_times_out = bags.times_out();
        let data = Data::new(x, training.outcomes, &numbering);
        let grid = Grid::new(x);
        let sample =
            Router::new(x, &numbering.rows, &grid, 2 * respondents / settings.node_size.saturating_add(1).max(3));
        let limits = settings.limits(x.numeric.len() + x.categorical.len());
        let place_units = |tree, draws: &[u8]| FittedTree::new(tree, draws, &sample, &numbering);
        let trees = grow_trees(&data, &grid, limits, bags, monitor, place_units)?;

        let times_out = numbering.psu.iter().map(|&psu| psu_times_out[psu as usize]).collect();
        let mut units = vec![0; x.rows];
        numbering.rows.iter().zip(0..).for_each(|(&row, unit)| units[row] = unit);
        Ok(Self { trees, rows: numbering.rows, units, respondents, times_out, grid })
    }

    fn router(&self, block: &Features, rows: &[usize]) -> Router {
        Router::new(block, rows, &self.grid, self.trees[0].tree.leaves())
    }

    fn smooth_column(&self, outcome: &[f64], monitor: &Monitor) -> Result<Predictions> {
        let outcome = pick(outcome, &self.rows[..self.respondents]);
        // Two sums for each unit: over the trees that have its PSU in the bag, and over those that don't.
        let sums = sum_trees(&self.trees, 2 * self.rows.len(), monitor, |tree, sums| {
            let means = tree.leaf_means(&outcome);
            for (sums, place) in sums.chunks_exact_mut(2).zip(&tree.places) {
                sums[usize::from(place.is_out_of_bag())] += means[place.leaf()];
            }
        })?;
        let predict = |&unit: &u32| {
            let (inside, outside) = (sums[2 * unit as usize], sums[2 * unit as usize + 1]);
            let full = (inside + outside) / self.trees.len() as f64;
            let times_out = self.times_out[unit as usize];
            (full, if times_out == 0 { full } else { outside / f64::from(times_out) })
        };
        let (full, held_out) = self.units.iter().map(predict).unzip();
        Ok(Predictions { full, held_out })
    }

    /// What each unit puts on its leaf in a tree that has its PSU in the bag, and in a tree that doesn't.
    fn amounts(&self, full: &SparseColumn, held_out: &SparseColumn) -> Amounts {
        let in_every_tree = |value: f64| [value / self.trees.len() as f64; 2];
        let full = full.iter().map(|&(row, value)| (self.units[row as usize], in_every_tree(value)));
        let held_out = held_out.iter().map(|&(row, value)| {
            let unit = self.units[row as usize];
            match self.times_out[unit as usize] {
                0 => (unit, in_every_tree(value)),
                times => (unit, [0.0, value / f64::from(times)]),
            }
        });
        let mut amounts: Vec<_> = full.chain(held_out).collect();
        amounts.sort_by_key(|&(unit, _)| unit);
        amounts.dedup_by(|(unit, extra), (kept_unit, kept)| {
            let same = unit == kept_unit;
            if same {
                *kept = [kept[0] + extra[0], kept[1] + extra[1]];
            }
            same
        });
        amounts
    }

    fn transpose_dense(&self, columns: &[&Amounts], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let mut amounts = vec![[[0.0; DENSE_COLUMNS]; 2]; self.rows.len()];
        for (index, column) in columns.iter().enumerate() {
            for &(unit, [inside, outside]) in *column {
                (amounts[unit as usize][0][index], amounts[unit as usize][1][index]) = (inside, outside);
            }
        }
        let sums = spread_dense(&self.trees, self.respondents, &amounts, monitor)?;
        Ok((0..columns.len()).map(|index| sums[index..].iter().step_by(DENSE_COLUMNS).copied().collect()).collect())
    }

    fn transpose_sparse(&self, columns: &[&Amounts], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        let mut sums = vec![vec![0.0; self.respondents]; columns.len()];
        spread(&self.trees, columns.iter().map(|column| column.len()).sum(), &mut sums, monitor, |tree, loads| {
            for column in columns {
                loads.push(column.iter().map(|(unit, amounts)| {
                    let place = tree.places[*unit as usize];
                    (place.leaf(), amounts[usize::from(place.is_out_of_bag())])
                }));
            }
        })?;
        Ok(sums)
    }

    /// From a value for each respondent to a value for each of the caller's rows.
    fn by_row(&self, values: &[f64], divisor: f64) -> Vec<f64> {
        self.units.iter().map(|&unit| values.get(unit as usize).map_or(0.0, |value| value / divisor)).collect()
    }
}

impl Smoother for Forest {
    fn smooth(&self, outcomes: &[Vec<f64>], monitor: &Monitor) -> Result<Vec<Predictions>> {
        monitor.begin(outcomes.len() * self.trees.len());
        outcomes.par_iter().map(|outcome| self.smooth_column(outcome, monitor)).collect()
    }

    fn transpose(&self, full: &[SparseColumn], held_out: &[SparseColumn], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        /// A column is dense if it has one unit in this many.
        const DENSE_SHARE: usize = 24;
        let columns: Vec<_> =
            full.par_iter().zip(held_out).map(|(full, held_out)| self.amounts(full, held_out)).collect();
        let is_dense = |column: &&Amounts| column.len() * DENSE_SHARE >= self.rows.len();
        let (dense, sparse): (Vec<_>, Vec<_>) = columns.iter().partition(is_dense);
        monitor.begin(self.trees.len() * (dense.len().div_ceil(DENSE_COLUMNS) + usize::from(!sparse.is_empty())));
        let dense = dense.chunks(DENSE_COLUMNS).map(|columns| self.transpose_dense(columns, monitor));
        let mut dense = dense.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let mut sparse = self.transpose_sparse(&sparse, monitor)?.into_iter();
        let in_order = columns.iter().filter_map(|column| if is_dense(&column) { dense.next() } else { sparse.next() });
        Ok(in_order.map(|sums| self.by_row(&sums, 1.0)).collect())
    }

    fn tally_len(&self) -> usize {
        self.respondents
    }

    fn tally(&self, block: &Features, domains: &[u32], sums: &mut [Vec<f64>], monitor: &Monitor) -> Result<()> {
        let mut rows: Vec<usize> = (0..block.rows).collect();
        rows.sort_by_key(|&row| domains[row]);
        let starts: Vec<usize> =
            (0..=sums.len()).map(|domain| rows.partition_point(|&row| (domains[row] as usize) < domain)).collect();
        let router = self.router(block, &rows);
        monitor.begin(self.trees.len());
        spread(&self.trees, block.rows, sums, monitor, |tree, loads| {
            if starts.len() == 2 {
                return loads.push_totals(router.counts(&tree.tree));
            }
            let leaves = router.leaves(&tree.tree);
            for domain in starts.windows(2) {
                loads.push(leaves[domain[0]..domain[1]].iter().map(|&leaf| (leaf as usize, 1.0)));
            }
        })
    }

    fn frame_weights(&self, sums: &[Vec<f64>], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
        sums.iter().map(|sums| monitor.check().map(|()| self.by_row(sums, self.trees.len() as f64))).collect()
    }

    fn smooth_block(&self, outcome: &[f64], block: &Features, monitor: &Monitor) -> Result<Vec<f64>> {
        let outcome = pick(outcome, &self.rows[..self.respondents]);
        let router = self.router(block, &(0..block.rows).collect::<Vec<_>>());
        monitor.begin(self.trees.len());
        let sums = sum_trees(&self.trees, block.rows, monitor, |tree, sums| {
            router.add(&tree.tree, &tree.leaf_means(&outcome), sums);
        })?;
        Ok(sums.into_iter().map(|sum| sum / self.trees.len() as f64).collect())
    }
}
