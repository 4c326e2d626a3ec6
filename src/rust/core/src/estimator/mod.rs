//! The pipeline: weighting, working model, statistic and variance, for all of a survey's outcomes together.

mod block;
mod by_predictions;
mod by_weights;
mod export;
mod fit;
mod nearest_weights;
mod overfit;
mod pass;
mod replicate;
mod request;
mod shared;
mod stack;
mod survey;
mod total;
mod weight_changes;

pub use export::Export;
pub use fit::Fit;
pub use request::{Answer, BlockAnswer, OutcomeAnswer, Replication, Request};
pub(crate) use shared::share_transposes;
pub(crate) use stack::stack_shares;
pub use survey::{Block, Group, GroupFit, Outcome, Survey, Way};
pub use total::{Detail, Estimator, Linearisation, Part, Variable};
