//! A working model, or a stack of them, fitted to a block of outcomes.

use super::stack::stack_shares;
use super::total::{Estimator, Part};
use crate::domains::Domains;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::Sample;
use crate::weighting::Adjustment;
use crate::working::{FrameTerm, Tally, Working, WorkingModel};

pub struct Fit {
    pub sample: Sample,
    members: Vec<Member>,
}

struct Member {
    model: Box<dyn Working>,
    holdout: bool,
    share: f64,
}

/// For each member, its terms. A member with no share has none.
pub(super) type Frame = Vec<Vec<FrameTerm>>;

impl Fit {
    /// `on_frame` says whether the population's x is known, which decides the error that a stack minimises.
    pub fn new(
        models: &[WorkingModel],
        sample: Sample,
        response: &Adjustment,
        on_frame: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let fitted =
            models.iter().map(|model| model.fit(&sample, &response.weights, monitor)).collect::<Result<Vec<_>>>()?;
        let shares =
            stack_shares(&fitted.iter().map(Box::as_ref).collect::<Vec<_>>(), &sample, response, on_frame, monitor)?;
        let member =
            |((model, chosen), share): ((_, &WorkingModel), f64)| Member { model, holdout: chosen.holdout, share };
        Ok(Self { members: fitted.into_iter().zip(models).zip(shares).map(member).collect(), sample })
    }

    pub fn shares(&self) -> Vec<f64> {
        self.members.iter().map(|member| member.share).collect()
    }

    /// Whether every member has weights, whatever its share.
    pub(super) fn has_weights(&self) -> bool {
        self.members.iter().all(|member| member.model.has_weights())
    }

    /// Adds a block of the frame, as each member reads it, to that member's running sums.
    pub fn tally(
        &self,
        rows: &[Predictors],
        domains: &Domains,
        tallies: &mut Vec<Tally>,
        monitor: &Monitor,
    ) -> Result<()> {
        tallies.resize(self.members.len(), Tally::new(domains.count));
        let mut members = self.members.iter().zip(rows).zip(tallies).filter(|((member, _), _)| member.share > 0.0);
        members.try_for_each(|((member, rows), tally)| member.model.tally(rows, domains, tally, monitor))
    }

    pub fn settle(&self, tallies: &mut [Tally], monitor: &Monitor) -> Result<()> {
        let mut members = self.members.iter().zip(tallies).filter(|(member, _)| member.share > 0.0);
        members.try_for_each(|(member, tally)| member.model.settle(tally, monitor))
    }

    pub(super) fn frame(&self, tallies: &[Tally], monitor: &Monitor) -> Result<Frame> {
        let terms = |(member, tally): (&Member, &Tally)| match member.share > 0.0 {
            true => member.model.frame(tally, monitor),
            false => Ok(Vec::new()),
        };
        self.members.iter().zip(tallies).map(terms).collect()
    }

    pub fn estimator<'a>(
        &'a self,
        response: &'a Adjustment,
        frame: Option<&'a Frame>,
        domains: &'a Domains,
    ) -> Estimator<'a> {
        let part = |(at, member): (usize, &'a Member)| Part {
            model: member.model.as_ref(),
            holdout: member.holdout,
            share: member.share,
            frame: frame.map(|terms| &terms[at][..]),
        };
        Estimator::new(&self.sample, response, self.members.iter().enumerate().map(part).collect(), domains)
    }
}
