//! A rectangular lattice, of which only the cells that hold a row are ever looked at.

use rustc_hash::FxHashMap;

use super::blocks::concatenate;
use super::knots::knots;
use super::sample::Sample;
use super::{Place, MAX_VARIABLES};
use crate::error::Result;
use crate::monitor::Monitor;

/// 16 bits for each variable: twice the number of a knot, plus 1 for the gap that follows it.
/// A vertex is on a knot in every variable.
pub type Key = u64;

#[derive(Debug, Clone)]
pub struct Lattice {
    axes: Vec<Vec<f64>>,
}

#[derive(Debug, Clone)]
struct Cell {
    /// Where its corners start in `Cover::corners`.
    first: usize,
    /// For each variable in which the cell has a width: the variable, the lower knot and the inverse width.
    gaps: Vec<(usize, f64, f64)>,
}

/// The cells that hold some rows, and those cells' vertices.
#[derive(Debug, Clone, Default)]
pub struct Cover {
    pub vertices: Vec<Key>,
    cell_of_row: Vec<u32>,
    cells: Vec<Cell>,
    corners: Vec<u32>,
}

impl Lattice {
    pub fn new(sample: &Sample, monitor: &Monitor) -> Result<Self> {
        let axes = (0..sample.columns.len()).map(|variable| knots(sample, variable, 1 << 15, monitor));
        Ok(Self { axes: axes.collect::<Result<_>>()? })
    }

    pub fn place(&self, vertex: Key) -> Place {
        std::array::from_fn(|v| self.axes.get(v).map_or(0.0, |knots| knots[code(vertex, v) / 2]))
    }

    /// Beyond the outermost knot a row counts as on it.
    #[inline]
    fn key(&self, at: &Place) -> Key {
        self.axes.iter().zip(at).enumerate().fold(0, |key, (variable, (knots, &value))| {
            let lower = knots.partition_point(|&knot| knot <= value).saturating_sub(1);
            let between = (value > knots[lower]) & (lower + 1 < knots.len());
            key | (2 * lower as Key + Key::from(between)) << (16 * variable)
        })
    }

    pub fn cover(&self, rows: usize, place: impl Fn(usize) -> Place + Sync, monitor: &Monitor) -> Result<Cover> {
        let keys =
            concatenate(rows, 1 << 13, &monitor.nested(), &|rows| Ok(rows.map(|row| self.key(&place(row))).collect()))?;
        let (mut cover, mut cells, mut vertices) = (Cover::default(), FxHashMap::default(), FxHashMap::default());
        let cell_of = |&key: &Key| *cells.entry(key).or_insert_with(|| self.add_cell(key, &mut cover, &mut vertices));
        cover.cell_of_row = keys.iter().map(cell_of).collect();
        Ok(cover)
    }

    fn add_cell(&self, key: Key, cover: &mut Cover, vertices: &mut FxHashMap<Key, u32>) -> u32 {
        let mut cell = Cell { first: cover.corners.len(), gaps: vec![] };
        let mut corners = vec![key & 0xfffe_fffe_fffe_fffe];
        for (variable, knots) in self.axes.iter().enumerate().filter(|(v, _)| code(key, *v) % 2 == 1) {
            let lower = code(key, variable) / 2;
            cell.gaps.push((variable, knots[lower], (knots[lower + 1] - knots[lower]).recip()));
            corners.extend(corners.clone().into_iter().map(|corner| corner + (2 << (16 * variable))));
        }
        for corner in corners {
            cover.corners.push(*vertices.entry(corner).or_insert_with(|| {
                cover.vertices.push(corner);
                cover.vertices.len() as u32 - 1
            }));
        }
        cover.cells.push(cell);
        cover.cells.len() as u32 - 1
    }
}

fn code(key: Key, variable: usize) -> usize {
    usize::from((key >> (16 * variable)) as u16)
}

impl Cover {
    /// Visits each vertex of a row's cell with its multilinear weight. The weights add up to 1.
    #[inline]
    pub fn corners(&self, row: usize, at: &Place, mut visit: impl FnMut(usize, f64)) {
        let cell = &self.cells[self.cell_of_row[row] as usize];
        let mut weights = [1.0; 1 << MAX_VARIABLES];
        for (done, &(variable, lower, scale)) in cell.gaps.iter().enumerate() {
            let fraction = (at[variable] - lower) * scale;
            for corner in 0..1 << done {
                weights[corner + (1 << done)] = weights[corner] * fraction;
                weights[corner] *= 1.0 - fraction;
            }
        }
        for (&vertex, &weight) in self.corners[cell.first..][..1 << cell.gaps.len()].iter().zip(&weights) {
            visit(vertex as usize, weight);
        }
    }
}
