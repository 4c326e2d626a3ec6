//! Grows trees. Every variable keeps a node's units in its own order, so no node sorts its units.

use std::ops::Range;

use rayon::prelude::*;

use super::bags::{below, Bag, Bags};
use super::categories::LevelOrder;
use super::data::{Data, Values};
use super::gain::{Cut, Scanner, Weighted};
use super::tree::{midpoint_rule, Split, Tree};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::Stream;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The number of variables tried in a node.
    pub mtry: usize,
    /// A node with this many draws or fewer is a leaf.
    pub node_size: usize,
}

/// Grows a tree on each bag, and hands it to `finish` with the draws of each PSU.
pub fn grow_trees<T: Send>(
    data: &Data,
    limits: Limits,
    bags: Bags,
    monitor: &Monitor,
    finish: impl Fn(Tree, &[u8]) -> T + Sync,
) -> Result<Vec<T>> {
    monitor.begin(bags.0.len());
    let grow = |grower: &mut Grower, mut bag: Bag| {
        let tree = grower.grow(&mut bag, monitor)?;
        monitor.advance(1)?;
        Ok(finish(tree, &bag.draws))
    };
    bags.0.into_par_iter().map_init(|| Grower::new(data, limits), grow).collect()
}

struct Node {
    leaf: u32,
    /// Which of the two sets of lists holds its units, and where.
    lists: usize,
    range: Range<usize>,
    weight: f64,
}

struct Grower<'a> {
    data: &'a Data,
    limits: Limits,
    weighted: Weighted,
    /// Two sets of lists, one list for each variable. A node's children go in the other set.
    lists: [Vec<Vec<u32>>; 2],
    /// By respondent: whether the latest split moves it.
    moves: Vec<bool>,
    candidates: Vec<usize>,
    scanner: Scanner,
    levels: [LevelOrder; 2],
}

impl<'a> Grower<'a> {
    fn new(data: &'a Data, limits: Limits) -> Self {
        let respondents = data.psu.len();
        Self {
            data,
            limits,
            weighted: Weighted { columns: vec![vec![[0.0; 2]; respondents]; data.outcomes.len()] },
            lists: [(); 2].map(|()| vec![vec![0; respondents]; data.variables.len()]),
            moves: vec![false; respondents],
            candidates: Vec::new(),
            scanner: Scanner::new(respondents),
            levels: Default::default(),
        }
    }

    fn grow(&mut self, bag: &mut Bag, monitor: &Monitor) -> Result<Tree> {
        let mut tree = Tree::default();
        let mut pending = vec![self.root(&bag.draws)];
        while let Some(node) = pending.pop() {
            if node.weight <= self.limits.node_size as f64 {
                continue;
            }
            monitor.check()?;
            if let Some((variable, cut)) = self.search(&node, &mut bag.stream) {
                pending.extend(self.split(&node, variable, &cut, &mut tree, &mut bag.stream));
            }
        }
        tree.splits.shrink_to_fit();
        Ok(tree)
    }

    fn root(&mut self, draws: &[u8]) -> Node {
        let data = self.data;
        let drawn = |unit: usize| draws[data.psu[unit] as usize];
        for (column, outcome) in self.weighted.columns.iter_mut().zip(&data.outcomes) {
            for (unit, (pair, value)) in column.iter_mut().zip(outcome).enumerate() {
                *pair = [f64::from(drawn(unit)), f64::from(drawn(unit)) * value];
            }
        }
        let mut len = 0;
        for (list, variable) in self.lists[0].iter_mut().zip(&data.variables) {
            len = 0;
            for &unit in &variable.sorted {
                list[len] = unit;
                len += usize::from(drawn(unit as usize) > 0);
            }
        }
        self.candidates.clear();
        self.candidates.extend(0..data.variables.len());
        Node { leaf: 0, lists: 0, range: 0..len, weight: (0..data.psu.len()).map(|unit| f64::from(drawn(unit))).sum() }
    }

    /// Tries `mtry` variables, and more while all so far are constant. Among equal gains the first drawn wins.
    fn search(&mut self, node: &Node, stream: &mut Stream) -> Option<(usize, Cut)> {
        let columns = &self.weighted.columns;
        let count = self.candidates.len();
        let mut best: Option<(usize, Cut)> = None;
        for turn in 0..count {
            if turn >= self.limits.mtry && best.is_some() {
                break;
            }
            self.candidates.swap(turn, turn + below(count - turn, stream));
            let index = self.candidates[turn];
            let variable = &self.data.variables[index];
            let units = &self.lists[node.lists][index][node.range.clone()];
            if variable.ranks[units[0] as usize] == variable.ranks[units[units.len() - 1] as usize] {
                continue;
            }
            let cut = match variable.values {
                Values::Numbers(_) => {
                    self.scanner.best_cut(units, columns, variable.has_ties.then_some(&variable.ranks))
                }
                Values::Levels(_) => self.levels[1].best_cut(units, &variable.ranks, columns, &mut self.scanner),
            };
            if let Some(cut) = cut.filter(|cut| best.map_or(true, |(_, best)| cut.gain > best.gain)) {
                best = Some((index, cut));
                self.levels.swap(0, 1);
            }
        }
        best.filter(|(_, cut)| cut.gain > 0.0 || !self.is_pure(node))
    }

    fn is_pure(&self, node: &Node) -> bool {
        let units = &self.lists[node.lists][0][node.range.clone()];
        let constant = |y: &Vec<f64>| units.iter().all(|&unit| y[unit as usize] == y[units[0] as usize]);
        self.data.outcomes.iter().all(constant)
    }

    fn split(&mut self, node: &Node, variable: usize, cut: &Cut, tree: &mut Tree, stream: &mut Stream) -> [Node; 2] {
        let units = &self.lists[node.lists][variable][node.range.clone()];
        let mut weights = [cut.weight, node.weight - cut.weight];
        let mut staying = 0;
        let mut mark = |units: &[u32], moves: bool| {
            units.iter().for_each(|&unit| self.moves[unit as usize] = moves);
            staying += if moves { 0 } else { units.len() };
        };
        let rule = match &self.data.variables[variable].values {
            Values::Numbers(values) => {
                let (low, high) = units.split_at(cut.position);
                mark(low, false);
                mark(high, true);
                midpoint_rule(values[low[low.len() - 1] as usize], values[high[0] as usize])
            }
            Values::Levels(column) => {
                let mut sides = self.levels[0].sides(units, cut);
                // Absent levels stay, so the larger side must. A coin settles a draw, lest they lean to low means.
                if weights[0] < weights[1] || (weights[0] == weights[1] && below(2, stream) == 0) {
                    sides.swap(0, 1);
                    weights.swap(0, 1);
                }
                let [stay, go] = sides;
                stay.for_each(|units| mark(units, false));
                go.clone().for_each(|units| mark(units, true));
                tree.level_rule(go.map(|units| column.codes[units[0] as usize]), column.levels)
            }
        };
        tree.splits.push(Split { leaf: node.leaf, variable: variable as u32, rule });

        if weights[0].max(weights[1]) > self.limits.node_size as f64 {
            let [first, second] = &mut self.lists;
            let (from, to) = if node.lists == 0 { (first, second) } else { (second, first) };
            for (from, to) in from.iter().zip(to) {
                partition(&from[node.range.clone()], &mut to[node.range.clone()], &self.moves, staying);
            }
        }
        let (middle, lists) = (node.range.start + staying, 1 - node.lists);
        [
            Node { leaf: node.leaf, lists, range: node.range.start..middle, weight: weights[0] },
            Node { leaf: tree.splits.len() as u32, lists, range: middle..node.range.end, weight: weights[1] },
        ]
    }
}

fn partition(from: &[u32], to: &mut [u32], moves: &[bool], staying: usize) {
    let (mut left, mut right) = (0, staying);
    for &unit in from {
        let moves = moves[unit as usize];
        to[if moves { right } else { left }] = unit;
        right += usize::from(moves);
        left += usize::from(!moves);
    }
}
