//! The PSUs that are held out, in terms of the collapsed sample.

use std::ops::Range;

use super::coordinates::{Place, MAX_VARIABLES};

#[derive(Debug, Clone)]
pub struct Share {
    pub point: usize,
    pub count: u32,
    pub mass: f64,
    /// No other PSU has a respondent at this point.
    pub whole: bool,
}

#[derive(Debug, Clone)]
pub struct Group {
    pub shares: Range<usize>,
    pub seats: Range<usize>,
    /// What each variable's squared distances are multiplied by when the group is left out.
    pub stretch: Place,
}

pub const UNSTRETCHED: Place = [1.0; MAX_VARIABLES];

#[derive(Debug, Clone)]
pub struct Seat {
    pub site: usize,
    pub group: usize,
}
