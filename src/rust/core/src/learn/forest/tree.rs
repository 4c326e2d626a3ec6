//! A tree as the list of its splits.

/// A category with at most this many levels keeps a set of them as the bits of one word.
pub const WORD_LEVELS: usize = u64::BITS as usize;

/// All rows start in leaf 0. Split k then moves some rows of one leaf to a new leaf, k + 1.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tree {
    pub(super) splits: Vec<Split>,
    /// Sorted runs of levels, for categories too wide for a word.
    pub(super) levels: Vec<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Split {
    pub leaf: u32,
    pub variable: u32,
    /// Which rows move: those above this `key`, or those in this set of levels.
    pub rule: u64,
}

impl Tree {
    pub fn leaves(&self) -> usize {
        self.splits.len() + 1
    }

    /// The rule that moves the levels `moving` of a category that has `levels` in all.
    pub(super) fn level_rule(&mut self, moving: impl Iterator<Item = u32>, levels: usize) -> u64 {
        if levels <= WORD_LEVELS {
            return moving.fold(0, |set, level| set | 1 << level);
        }
        let start = self.levels.len();
        self.levels.extend(moving);
        self.levels[start..].sort_unstable();
        (start as u64) << 32 | self.levels.len() as u64
    }

    /// Whether a rule for a wide category moves this level.
    pub(super) fn lists(&self, rule: u64, level: u32) -> bool {
        self.levels[(rule >> 32) as usize..rule as u32 as usize].binary_search(&level).is_ok()
    }
}

/// The rule that moves values above the midpoint of `low` and `high`, and always separates the two.
pub fn midpoint_rule(low: f64, high: f64) -> u64 {
    // A hair above one half, so that a value on the midpoint stays put however it was rounded.
    const SHARE: f64 = 0.5 + 1e-9;
    key(low * (1.0 - SHARE) + high * SHARE).max(key(low)).min(key(high) - 1)
}

/// An integer that sorts as the value does.
pub fn key(value: f64) -> u64 {
    // Adding zero turns -0 into +0.
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}
