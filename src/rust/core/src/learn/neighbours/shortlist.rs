//! The sites that may be neighbours of some query in a batch, and each query's edge: a rough squared distance
//! known to hold k respondents.

use super::lanes::{greater, lesser, Lanes, LANES};

/// Up to this k the smallest distances are kept in order, at a cost of k for each site. Above it the edge is bisected.
const LARGEST_SORTED: usize = 48;
const BISECTIONS: usize = 18;

pub struct Shortlist {
    k: usize,
    /// Only the first `len` of these two are in use.
    pub distances: Vec<Lanes>,
    pub sites: Vec<u32>,
    pub len: usize,
    /// How many of the sites the edge has taken account of.
    counted: usize,
    pub edge: Lanes,
    smallest: Vec<Lanes>,
    /// For each 64 sites and each query, a bit for each site that is within its limit.
    chosen: Vec<[u64; LANES]>,
}

impl Shortlist {
    pub fn new(k: usize) -> Self {
        let edge = Lanes::all(f32::INFINITY);
        let smallest = vec![edge; if k <= LARGEST_SORTED { k } else { 0 }];
        Self { k, distances: Vec::new(), sites: Vec::new(), len: 0, counted: 0, edge, smallest, chosen: Vec::new() }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        (self.len, self.counted, self.edge) = (0, 0, Lanes::all(f32::INFINITY));
        self.smallest.fill(self.edge);
    }

    /// Keeps those of the sites from `first` on that are within some query's limit.
    #[inline(always)]
    pub fn offer(&mut self, first: usize, count: usize, limit: &Lanes, distance: impl Fn(usize) -> Lanes) {
        if self.sites.len() < self.len + count {
            self.sites.resize(2 * (self.len + count), 0);
            self.distances.resize(self.sites.len(), Lanes::all(0.0));
        }
        let (distances, sites) = (&mut self.distances[self.len..][..count], &mut self.sites[self.len..][..count]);
        let mut kept = 0;
        // Every site is written, and the next overwrites it unless it is kept: a branch here can't be predicted.
        for site in first..first + count {
            let distance = distance(site);
            (distances[kept], sites[kept]) = (distance, site as u32);
            kept += usize::from(distance.any_within(limit));
        }
        self.len += kept;
    }

    /// Brings the edge in. Each site has at least `counts[site]` respondents.
    #[inline(always)]
    pub fn tighten(&mut self, counts: &[u32], last: bool) {
        if self.smallest.is_empty() {
            if last || 2 * self.len > 3 * self.counted {
                self.bisect(counts);
            }
            return;
        }
        for (&distance, &site) in self.distances[self.counted..self.len].iter().zip(&self.sites[self.counted..]) {
            for _ in 0..self.k.min(counts[site as usize] as usize) {
                let mut carried = distance;
                for slot in &mut self.smallest {
                    (*slot, carried) = (carried.zip(*slot, lesser), slot.zip(carried, greater));
                }
            }
        }
        (self.counted, self.edge) = (self.len, self.smallest[self.k - 1]);
    }

    /// Positive numbers are in the order of their bits, so this halves the exponent's range first.
    #[inline(always)]
    fn bisect(&mut self, counts: &[u32]) {
        let mut low = Lanes::all(0.0);
        for _ in 0..BISECTIONS {
            let middle = low.zip(self.edge, |low, high| f32::from_bits((low.to_bits() + high.abs().to_bits()) / 2));
            let mut within = [0; LANES];
            for (distance, &site) in self.distances[..self.len].iter().zip(&self.sites) {
                let count = counts[site as usize];
                for (lane, within) in within.iter_mut().enumerate() {
                    *within += if distance.0[lane] <= middle.0[lane] { count } else { 0 };
                }
            }
            for (lane, &within) in within.iter().enumerate() {
                let end = if within as usize >= self.k { &mut self.edge } else { &mut low };
                end.0[lane] = middle.0[lane];
            }
        }
        self.counted = self.len;
    }

    /// Marks, for each query, the sites within its final limit.
    #[inline(always)]
    pub fn choose(&mut self, limit: &Lanes) {
        let (distances, sites) = (&mut self.distances[..self.len], &mut self.sites[..self.len]);
        let mut kept = 0;
        for index in 0..distances.len() {
            let distance = distances[index];
            (distances[kept], sites[kept]) = (distance, sites[index]);
            kept += usize::from(distance.any_within(limit));
        }
        self.chosen.clear();
        for group in distances[..kept].chunks(64) {
            let mut bits = [0; LANES];
            for distance in group.iter().rev() {
                for (lane, bits) in bits.iter_mut().enumerate() {
                    *bits = 2 * *bits + u64::from(distance.0[lane] <= limit.0[lane]);
                }
            }
            self.chosen.push(bits);
        }
    }

    /// The sites that `choose` marked for one query.
    #[inline(always)]
    pub fn for_each_chosen(&self, lane: usize, mut visit: impl FnMut(u32)) {
        for (bits, sites) in self.chosen.iter().zip(self.sites.chunks(64)) {
            let mut bits = bits[lane];
            while bits != 0 {
                visit(sites[bits.trailing_zeros() as usize]);
                bits &= bits - 1;
            }
        }
    }
}
