//! Both models fitted to one sample.

use super::{stack_shares, Estimator, Part};
use crate::domains::Domains;
use crate::error::{Error, Result};
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::response::choice::ResponseModel;
use crate::response::Response;
use crate::sample::Sample;
use crate::working::choice::WorkingModel;
use crate::working::model::{FrameTerm, Tally, Working};

#[derive(Debug, Clone)]
pub struct Models {
    pub response: ResponseModel,
    /// One model, or the members of a stack.
    pub working: Vec<WorkingModel>,
    /// Whether the population's x is known. It decides which error a stack minimises.
    pub on_frame: bool,
}

pub struct Fit {
    pub sample: Sample,
    pub response: Response,
    pub members: Vec<Member>,
}

pub struct Member {
    pub model: Box<dyn Working>,
    pub holdout: bool,
    pub share: f64,
}

/// For each member, its terms. A member with no share has none.
pub type Frame = Vec<Vec<FrameTerm>>;

impl Models {
    /// `whole` is the whole sample's response model, if `sample` is a replicate.
    pub fn fit(&self, sample: Sample, whole: Option<&Response>, monitor: &Monitor) -> Result<Fit> {
        if !sample.responded.iter().zip(&sample.design_weights).any(|(&responded, &d)| responded && d != 0.0) {
            return Err(Error::TooFewUnits { needed: 1, found: 0 });
        }
        let response = self.response.fit(&sample, whole, monitor)?;
        let fitted = self
            .working
            .iter()
            .map(|model| model.fit(&sample, &response.adjusted, monitor))
            .collect::<Result<Vec<_>>>()?;
        let shares =
            stack_shares(&fitted.iter().map(Box::as_ref).collect::<Vec<_>>(), &sample, &response, self.on_frame);
        let member =
            |((model, chosen), share): ((_, &WorkingModel), f64)| Member { model, holdout: chosen.holdout, share };
        let members = fitted.into_iter().zip(&self.working).zip(shares).map(member).collect();
        Ok(Fit { sample, response, members })
    }
}

impl Fit {
    /// Adds a block of the frame, as each member reads it, to that member's running sums.
    pub fn tally(
        &self,
        block: &[Predictors],
        domains: &Domains,
        tallies: &mut [Tally],
        monitor: &Monitor,
    ) -> Result<()> {
        let mut members = self.members.iter().zip(block).zip(tallies).filter(|((member, _), _)| member.share > 0.0);
        members.try_for_each(|((member, block), tally)| member.model.tally(block, domains, tally, monitor))
    }

    pub fn settle(&self, tallies: &mut [Tally], monitor: &Monitor) -> Result<()> {
        let mut members = self.members.iter().zip(tallies).filter(|(member, _)| member.share > 0.0);
        members.try_for_each(|(member, tally)| member.model.settle(tally, monitor))
    }

    pub fn frame(&self, tallies: &[Tally], monitor: &Monitor) -> Result<Frame> {
        let terms = |(member, tally): (&Member, &Tally)| {
            if member.share > 0.0 {
                member.model.frame(tally, monitor)
            } else {
                Ok(Vec::new())
            }
        };
        self.members.iter().zip(tallies).map(terms).collect()
    }

    pub fn estimator<'a>(&'a self, frame: Option<&'a Frame>, domains: &'a Domains) -> Estimator<'a> {
        let part = |(at, member): (usize, &'a Member)| Part {
            model: member.model.as_ref(),
            holdout: member.holdout,
            share: member.share,
            frame: frame.map(|terms| &terms[at][..]),
        };
        Estimator::new(&self.sample, &self.response, self.members.iter().enumerate().map(part).collect(), domains)
    }
}
