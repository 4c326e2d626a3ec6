//! The respondents as seen from one place, perhaps without one group: their distances and kernel weights.

use super::lanes::{squared_distances, weigh, Lanes, EDGE};
use super::monomials::View;
use super::sample::Sample;
use super::scaling::Reach;
use super::Place;

/// A widened window reaches this many times as far as the nearest point that it left out.
const WIDENING: f64 = 1.5;

/// Distances and radii are squared throughout. A point that is left out, or only pads, is infinitely far.
pub struct Neighbourhood<'a> {
    pub sample: &'a Sample,
    pub without: Option<usize>,
    pub masses: Vec<Lanes>,
    pub kernel: Vec<Lanes>,
    pub distances: Vec<f64>,
    counts: Vec<u32>,
    respondents: usize,
    at: Place,
    /// The last place whose span was found, and the radius there.
    previous: Option<(Place, f64)>,
    candidates: Vec<u32>,
    ranked: Vec<(u64, u32)>,
}

impl<'a> Neighbourhood<'a> {
    pub fn new(sample: &'a Sample) -> Self {
        Self {
            sample,
            without: None,
            masses: sample.masses.clone(),
            kernel: sample.zeros(),
            distances: vec![f64::INFINITY; sample.masses.as_flattened().len()],
            counts: sample.counts.clone(),
            respondents: sample.respondents.len(),
            at: Place::default(),
            previous: None,
            candidates: vec![0; sample.points.len() + 1],
            ranked: vec![],
        }
    }

    pub fn look_from(&mut self, at: &Place, without: Option<usize>) {
        if without != self.without {
            self.leave_out(without);
        }
        self.at = *at;
        squared_distances(&self.sample.columns, at, &mut self.distances);
        self.distances[self.sample.points.len()..].fill(f64::INFINITY);
        for (_, share) in self.sample.shares_of(without).filter(|(_, share)| share.whole) {
            self.distances[share.point] = f64::INFINITY;
        }
    }

    pub fn weigh(&mut self, radius: f64) {
        weigh(self.sample.kernel, &self.distances, radius, self.kernel.as_flattened_mut());
    }

    pub fn view<'b>(&'b self, centre: &'b Place) -> View<'b> {
        View { columns: &self.sample.columns, centre, kernel: &self.kernel }
    }

    /// The radius that the settings ask for. If that is 0, one that holds just the respondents at this very place.
    pub fn radius(&mut self) -> f64 {
        let radius = match self.sample.scaling.reach {
            Reach::Radius(radius) => radius * radius,
            Reach::Span(span) => {
                let rank = ((self.respondents as f64 * span + 1e-5) as usize).clamp(1, self.respondents);
                self.distance_of(rank) * span.max(1.0)
            }
        };
        if radius >= f64::MIN_POSITIVE {
            radius
        } else {
            self.nearest_beyond(f64::MIN_POSITIVE)
        }
    }

    /// The next radius to try. In the end it is infinite, and every respondent has the same kernel weight.
    pub fn widen(&self, radius: f64) -> f64 {
        let next = self.nearest_beyond(radius * (1.0 - 2.0 * EDGE));
        if next.is_finite() {
            next * WIDENING * WIDENING
        } else if self.nearest_beyond(radius / 16.0).is_finite() {
            radius * WIDENING * WIDENING
        } else {
            f64::INFINITY
        }
    }

    fn nearest_beyond(&self, radius: f64) -> f64 {
        self.distances.iter().copied().filter(|&distance| distance >= radius).fold(f64::INFINITY, f64::min)
    }

    fn leave_out(&mut self, group: Option<usize>) {
        let (masses, all) = (self.masses.as_flattened_mut(), self.sample.masses.as_flattened());
        for (_, share) in self.sample.shares_of(self.without) {
            masses[share.point] = all[share.point];
            self.counts[share.point] += share.count;
            self.respondents += share.count as usize;
        }
        for (_, share) in self.sample.shares_of(group) {
            let rest = (all[share.point] - share.mass).max(all[share.point] * f64::EPSILON);
            masses[share.point] = if share.whole { 0.0 } else { rest };
            self.counts[share.point] -= share.count;
            self.respondents -= share.count as usize;
        }
        self.without = group;
    }

    /// The distance of the `rank`-th nearest respondent. It changes no faster than the place does, so the last one
    /// brackets it, unless another group was left out then.
    fn distance_of(&mut self, rank: usize) -> f64 {
        let nearby = self.previous.and_then(|(before, radius)| {
            let moved = before.iter().zip(&self.at).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt();
            let margin = moved + 4.0 * radius / self.respondents as f64;
            self.select(rank, (radius - margin).max(0.0).powi(2), (radius + margin).powi(2))
        });
        let distance = nearby.or_else(|| self.select(rank, 0.0, f64::MAX)).unwrap_or(f64::INFINITY);
        self.previous = Some((self.at, distance.sqrt()));
        distance
    }

    /// The `rank`-th distance, if it lies between `low` and `high`.
    fn select(&mut self, rank: usize, low: f64, high: f64) -> Option<f64> {
        let (mut below, mut found) = (0, 0);
        for (point, (&distance, &count)) in self.distances.iter().zip(&self.counts).enumerate() {
            below += if distance < low { count as usize } else { 0 };
            self.candidates[found] = point as u32;
            found += usize::from((distance >= low) & (distance <= high));
        }
        let mut rank = rank.checked_sub(below).filter(|&rank| rank > 0)?;
        let entry = |&point: &u32| (self.distances[point as usize].to_bits(), self.counts[point as usize]);
        self.ranked.clear();
        self.ranked.extend(self.candidates[..found].iter().map(entry));
        let mut rest = &mut self.ranked[..];
        while !rest.is_empty() {
            let (nearer, middle, farther) = rest.select_nth_unstable_by_key(rest.len() / 2, |entry| entry.0);
            let before: usize = nearer.iter().map(|entry| entry.1 as usize).sum();
            if rank <= before {
                rest = nearer;
            } else if rank <= before + middle.1 as usize {
                return Some(f64::from_bits(middle.0));
            } else {
                rank -= before + middle.1 as usize;
                rest = farther;
            }
        }
        None
    }
}
