//! V = V_design(Σ_s d η) + Σ_r f (1 − p) (d Δ)², where replicates can stand in for the first term.

mod chain;
mod design;
mod form;
mod nonresponse;
mod replicates;
pub mod resample;
pub mod support;

pub use chain::{ChainReplicates, Sampling};
pub use design::{Design, DomainForms, Term};
pub use form::Form;
pub use nonresponse::{owed_fractions, Nonresponse, Responding};
pub use replicates::{Deviations, Factors, Replicate, Replicates};
