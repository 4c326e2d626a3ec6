//! For large trees: rows are tested against every split of a small piece of the tree, many rows to an instruction.
//! They are then sorted by where they leave that piece, and each group goes on to the piece below.

use std::array::from_fn;
use std::ops::Range;

use multiversion::multiversion;
use wide::i16x8;

use super::pieces::{signed, Pieces, Test, KEY_LEVELS, MAX_EXITS};
use crate::learn::forest::grid::Grid;
use crate::learn::forest::tree::{Tree, WORD_LEVELS};

/// Rows tested at once. Their exits fill half the vector registers.
const LANES: usize = 128;
/// Rows that reach their leaves before the next ones start, so that they stay in the cache.
const TILE: usize = 1 << 16;

pub struct Stages {
    rows: usize,
    /// The keys of each row, eight to a band.
    bands: Vec<Vec<i16x8>>,
    /// By predictor.
    keys: Vec<Range<u32>>,
    numeric: usize,
}

impl Stages {
    pub fn suit(grid: &Grid) -> bool {
        grid.sizes.iter().all(|&size| size <= 1 << i16::BITS) && grid.levels.iter().all(|&levels| levels <= WORD_LEVELS)
    }

    pub fn new(codes: &[Vec<u32>], rows: usize, grid: &Grid) -> Self {
        let numeric = grid.sizes.len();
        let mut columns: Vec<Vec<i16>> = Vec::new();
        let mut keys = Vec::new();
        for (variable, codes) in codes.iter().enumerate() {
            let first = columns.len();
            if variable < numeric {
                columns.push(codes.iter().map(|&rank| signed(rank.into())).collect());
            } else {
                columns.extend((0..grid.levels[variable - numeric].div_ceil(KEY_LEVELS)).map(|part| {
                    let bit = |level: usize| i16::from(level / KEY_LEVELS == part) << (level % KEY_LEVELS);
                    codes.iter().map(|&level| bit(level as usize)).collect()
                }));
            }
            keys.push(first as u32..columns.len() as u32);
        }
        let band = |columns: &[Vec<i16>]| {
            (0..rows).map(|row| i16x8::new(from_fn(|key| columns.get(key).map_or(0, |column| column[row])))).collect()
        };
        Self { rows, bands: columns.chunks(8).map(band).collect(), keys, numeric }
    }

    pub fn leaves(&self, tree: &Tree) -> Vec<u32> {
        let mut leaves = vec![0; self.rows];
        self.route(tree, |rows, taken, ends| {
            let leaves = leaves.as_mut_slice();
            rows.iter().zip(taken).for_each(|(&row, &exit)| leaves[row as usize] = ends[exit as usize]);
        });
        leaves
    }

    pub fn counts(&self, tree: &Tree) -> Vec<f64> {
        let mut counts = vec![0.0; tree.leaves()];
        self.route(tree, |_, taken, ends| {
            ends.iter().zip(&count(taken)).for_each(|(&leaf, &count)| counts[leaf as usize] += f64::from(count));
        });
        counts
    }

    /// Tells `arrive` of each group of rows that leaves a last piece, their exits, and the leaf at each exit.
    fn route(&self, tree: &Tree, mut arrive: impl FnMut(&[u32], &[i16], &[u32])) {
        let Pieces { pieces, tests, exits } = Pieces::new(tree, &self.keys, self.numeric);
        let tile = self.rows.min(TILE);
        let mut columns = vec![[[0; LANES]; 8]; self.bands.len()];
        let mut taken = vec![[0; LANES]; tile.div_ceil(LANES)];
        let (mut order, mut sorted) = (Vec::new(), vec![0; tile]);
        for start in (0..self.rows).step_by(TILE) {
            order.clear();
            order.extend(start as u32..self.rows.min(start + TILE) as u32);
            let mut pending = vec![(&pieces[0], 0..order.len())];
            while let Some((piece, range)) = pending.pop() {
                let (rows, exits) = (&mut order[range.clone()], &exits[piece.exits.clone()]);
                sweep(self, &tests[piece.tests.clone()], rows, &mut columns, &mut taken);
                let taken = &taken.as_flattened()[..rows.len()];
                if piece.is_last {
                    arrive(rows, taken, exits);
                    continue;
                }
                let (mut starts, mut end) = (count(taken), range.start);
                for (start, &exit) in starts.iter_mut().zip(exits) {
                    let count = std::mem::replace(start, (end - range.start) as u32) as usize;
                    pending.extend((count > 0).then_some((&pieces[exit as usize], end..end + count)));
                    end += count;
                }
                sort_by_exit(rows, taken, &mut starts, &mut sorted);
            }
        }
    }
}

/// Exits are read this many at a time. A load that follows a store to an unknown address may have to wait for it.
const BATCH: usize = 8;

fn count(taken: &[i16]) -> [u32; MAX_EXITS] {
    let mut counts = [0; MAX_EXITS];
    let batches = taken.chunks_exact(BATCH);
    batches.remainder().iter().for_each(|&exit| counts[usize::from(exit as u8)] += 1);
    for batch in batches {
        let batch: [u8; BATCH] = from_fn(|index| batch[index] as u8);
        batch.iter().for_each(|&exit| counts[usize::from(exit)] += 1);
    }
    counts
}

fn sort_by_exit(rows: &mut [u32], taken: &[i16], next: &mut [u32; MAX_EXITS], sorted: &mut [u32]) {
    let mut positions = [0; LANES];
    for (rows, taken) in rows.chunks(LANES).zip(taken.chunks(LANES)) {
        for (position, &exit) in positions.iter_mut().zip(taken) {
            let next = &mut next[usize::from(exit as u8)];
            (*position, *next) = (*next, *next + 1);
        }
        rows.iter().zip(&positions).for_each(|(&row, &position)| sorted[position as usize] = row);
    }
    rows.copy_from_slice(&sorted[..rows.len()]);
}

/// Finds the exit that each of `rows` takes. `columns` is working space.
#[multiversion(targets("x86_64+avx2"))]
fn sweep(block: &Stages, tests: &[Test], rows: &[u32], columns: &mut [[[i16; LANES]; 8]], taken: &mut [[i16; LANES]]) {
    for (rows, taken) in rows.chunks(LANES).zip(taken) {
        let mut padded = [rows[0]; LANES];
        padded[..rows.len()].copy_from_slice(rows);
        for (band, columns) in block.bands.iter().zip(&mut *columns) {
            for (part, rows) in padded.chunks_exact(8).take(rows.len().div_ceil(8)).enumerate() {
                let keys = i16x8::transpose(from_fn(|lane| band[rows[lane] as usize]));
                for (column, keys) in columns.iter_mut().zip(keys) {
                    column[8 * part..][..8].copy_from_slice(&keys.to_array());
                }
            }
        }
        *taken = if block.numeric == block.keys.len() {
            apply(tests, columns.as_flattened(), |key, _| key)
        } else {
            apply(tests, columns.as_flattened(), |key, mask| key & mask)
        };
    }
}

#[inline(always)]
fn apply(tests: &[Test], columns: &[[i16; LANES]], masked: impl Fn(i16, i16) -> i16) -> [i16; LANES] {
    let mut exits = [0; LANES];
    for &Test { key, mask, bound, from, to } in tests {
        for (exit, &key) in exits.iter_mut().zip(&columns[key as usize]) {
            *exit = if (*exit == from) & (masked(key, mask) > bound) { to } else { *exit };
        }
    }
    exits
}
