//! Where to put a lattice's knots: a fixed number to each window radius, so they thin out in a long tail.

use super::neighbourhood::Neighbourhood;
use super::sample::Sample;
use super::Place;
use crate::error::Result;
use crate::monitor::Monitor;

/// Knots to half a radius, by number of variables. The blend's error falls as its square.
const KNOTS_A_STRIDE: [usize; 4] = [8, 4, 2, 2];

/// Strides past the outermost respondent. Each is half as long again as the last: 20 cover 3,000 radii.
const OUTER_STRIDES: usize = 20;

/// A value that at least this share of the respondents have is a knot, so a discrete variable is not interpolated.
const COMMON: f64 = 0.02;

/// Rising knots for one variable, at most `limit` of them.
pub fn knots(sample: &Sample, variable: usize, limit: usize, monitor: &Monitor) -> Result<Vec<f64>> {
    let mut sorted: Vec<(f64, usize)> = sample.points.iter().map(|at| at[variable]).zip(0..).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    // The median, which is all that a constant variable needs.
    let mut knots = vec![0.0];
    let mut near = Neighbourhood::new(sample);
    let parts = KNOTS_A_STRIDE[sample.columns.len() - 1];
    let ends = [(-1.0, sorted[0].0), (1.0, sorted[sorted.len() - 1].0)];
    for (direction, end) in ends.into_iter().filter(|_| ends[0].1 < ends[1].1) {
        let (mut position, mut radius, mut outside) = (0.0, 0.0, 0);
        while outside < OUTER_STRIDES {
            monitor.check()?;
            if outside == 0 {
                let next = sorted.partition_point(|entry| entry.0 < position).min(sorted.len() - 1);
                // The radius varies with the other variables too: try their medians, and a respondent's values.
                let radii = [Place::default(), sample.points[sorted[next].1]].map(|mut at| {
                    at[variable] = position;
                    radius_at(&mut near, &at)
                });
                radius = radii[0].min(radii[1]).max(1e-9 * position.abs());
            } else {
                radius *= 1.5;
            }
            outside += usize::from(direction * position >= direction * end);
            for _ in 0..parts {
                position += direction * radius / (2 * parts) as f64;
                knots.push(position);
            }
        }
    }
    let holders = |run: &[(f64, usize)]| run.iter().map(|entry| f64::from(sample.counts[entry.1])).sum::<f64>();
    let least = (COMMON * sample.respondents.len() as f64).max(2.0);
    knots.extend(sorted.chunk_by(|a, b| a.0 == b.0).filter(|run| holders(run) >= least).map(|run| run[0].0));
    knots.sort_by(f64::total_cmp);
    knots.dedup();
    Ok(knots.iter().copied().step_by(knots.len().div_ceil(limit)).collect())
}

/// The window's radius, but enough to hold a few points, as a widened window would; this also bounds the knots.
fn radius_at(near: &mut Neighbourhood, at: &Place) -> f64 {
    let points = near.sample.points.len();
    near.look_from(at, None);
    let radius = near.radius();
    let fewest = (near.sample.kept.count_ones() as usize).max(points / 2000).clamp(1, points - 1);
    if near.distances.iter().filter(|&&distance| distance <= radius).count() > fewest {
        return radius.min(1e100).sqrt();
    }
    near.distances.select_nth_unstable_by(fewest, f64::total_cmp).1.sqrt()
}
