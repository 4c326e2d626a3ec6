//! The PSUs that are held out, in terms of the collapsed sample.

use std::ops::Range;

use super::lanes::Flat;
use super::sample::{Respondent, Sample};
use super::{Place, MAX_VARIABLES};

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

impl Sample {
    pub(super) fn shares_of(&self, group: Option<usize>) -> impl Iterator<Item = (usize, &Share)> {
        let range = group.map_or(0..0, |group| self.groups[group].shares.clone());
        range.clone().zip(&self.shares[range])
    }

    /// Groups are numbered in order of their first site, so that each tends to be near the one before.
    pub(super) fn form_groups(&mut self, units_by_site: &[u32], psu: &[u32]) {
        let (mut sizes, mut respondent_of) = (vec![0; psu.len()], vec![None; psu.len()]);
        for (index, respondent) in self.respondents.iter().enumerate() {
            sizes[psu[respondent.unit] as usize] += 1;
            respondent_of[respondent.unit] = Some(index);
        }
        let (mut first_seen, mut members) = (vec![None; psu.len()], vec![]);
        for (position, &unit) in units_by_site.iter().enumerate() {
            let own = psu[unit as usize] as usize;
            if (1..self.respondents.len()).contains(&sizes[own]) {
                members.push((*first_seen[own].get_or_insert(position), unit as usize));
            }
        }
        members.sort_by_key(|member| member.0);

        for units in members.chunk_by(|a, b| a.0 == b.0) {
            let (group, first_share, first_seat) = (self.groups.len(), self.shares.len(), self.seats.len());
            for &(_, unit) in units {
                let site = self.targets[unit][0] as usize;
                if self.seats[first_seat..].last().map(|seat| seat.site) != Some(site) {
                    self.seats.push(Seat { site, group });
                }
                self.targets[unit][1] = (self.sites.len() + self.seats.len() - 1) as u32;
                let Some(index) = respondent_of[unit] else { continue };
                let Respondent { point, weight, .. } = self.respondents[index];
                if self.shares[first_share..].last().map(|share| share.point) != Some(point) {
                    self.shares.push(Share { point, count: 0, mass: 0.0, whole: false });
                }
                let last = self.shares.len() - 1;
                let share = &mut self.shares[last];
                share.count += 1;
                share.mass += weight;
                share.whole = f64::from(share.count) == self.counts.flat()[point];
                self.respondents[index].share = Some(last);
            }
            self.groups.push(Group {
                shares: first_share..self.shares.len(),
                seats: first_seat..self.seats.len(),
                stretch: UNSTRETCHED,
            });
        }
    }
}
