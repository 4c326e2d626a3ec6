//! Numbers for units, PSUs and levels that do not depend on how the caller numbered them.

use std::cmp::Ordering;

use rayon::prelude::*;

use crate::features::Features;
use crate::working::Training;

/// Marks a PSU or a level that has no respondent.
const UNSEEN: u32 = u32::MAX;

pub struct Numbering {
    /// The caller's row for each unit. Respondents come first.
    pub rows: Vec<usize>,
    pub respondents: usize,
    /// Each unit's PSU. Those without a respondent all get the number `responding_psus`.
    pub psu: Vec<u32>,
    pub responding_psus: usize,
}

impl Numbering {
    pub fn new(x: &Features, training: &Training) -> Self {
        let mut rows = sorted_respondents(x, training);
        let respondents = rows.len();
        let (numbers, responding_psus) = number_by_first_appearance(training.psu, x.rows, &rows);
        rows.extend((0..x.rows).filter(|&row| !training.responded[row]));
        let psu = rows.iter().map(|&row| numbers[training.psu[row] as usize].min(responding_psus)).collect();
        Self { rows, respondents, psu, responding_psus: responding_psus as usize }
    }
}

/// A new number for each of `groups` codes, and how many of them appear in `rows`.
pub fn number_by_first_appearance(codes: &[u32], groups: usize, rows: &[usize]) -> (Vec<u32>, u32) {
    let mut numbers = vec![UNSEEN; groups];
    let mut seen = 0;
    for &row in rows {
        let number = &mut numbers[codes[row] as usize];
        if *number == UNSEEN {
            *number = seen;
            seen += 1;
        }
    }
    (numbers, seen)
}

/// Sorts by numeric predictors, outcomes and design weight, then by the company a unit keeps in its levels and PSU.
fn sorted_respondents(x: &Features, training: &Training) -> Vec<usize> {
    let columns: Vec<&[f64]> =
        x.numeric.iter().chain(training.outcomes).map(Vec::as_slice).chain([training.design_weights]).collect();
    let by_values = |a: usize, b: usize| {
        let mut orderings = columns.iter().filter_map(|column| column[a].partial_cmp(&column[b]));
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    };
    let mut rows: Vec<usize> = (0..x.rows).filter(|&row| training.responded[row]).collect();
    rows.par_sort_unstable_by(|&a, &b| by_values(a, b));

    let mut ranks = vec![0; x.rows];
    let mut distinct = 0;
    for tied in rows.chunk_by(|&a, &b| by_values(a, b).is_eq()) {
        distinct += 1;
        tied.iter().for_each(|&row| ranks[row] = distinct);
    }
    if distinct < rows.len() as u64 {
        let categories = x.categorical.iter().map(|column| (column.codes.as_slice(), column.levels));
        let groupings: Vec<_> = categories.chain([(training.psu, x.rows)]).collect();
        let prints = fingerprints(&ranks, &groupings, &rows);
        let codes = |row: usize| groupings.iter().map(move |(codes, _)| codes[row]);
        rows.par_sort_unstable_by(|&a, &b| {
            (ranks[a], prints[a]).cmp(&(ranks[b], prints[b])).then_with(|| codes(a).cmp(codes(b))).then(a.cmp(&b))
        });
    }
    rows
}

/// Hashes each row with the members of its groups, which tells groups apart without using their codes.
fn fingerprints(ranks: &[u64], groupings: &[(&[u32], usize)], rows: &[usize]) -> Vec<u64> {
    const ROUNDS: usize = 3;
    let mut prints: Vec<u64> = ranks.iter().map(|&rank| scramble(rank)).collect();
    for &(codes, groups) in groupings.iter().cycle().take(ROUNDS * groupings.len()) {
        let mut sums = vec![0u64; groups];
        for &row in rows {
            let sum = &mut sums[codes[row] as usize];
            *sum = sum.wrapping_add(prints[row]);
        }
        for &row in rows {
            prints[row] = scramble(prints[row] ^ scramble(sums[codes[row] as usize]));
        }
    }
    prints
}

fn scramble(value: u64) -> u64 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    (0..2).fold(value, |value, _| {
        let product = value.wrapping_add(1).wrapping_mul(ODD);
        product ^ (product >> 32)
    })
}
