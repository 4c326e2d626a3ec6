//! The ways a fit can fail. Columns are given by position, and the caller names them.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("interrupted")]
    Interrupted,
    #[error("`{name}` can't be {value}")]
    Parameter { name: &'static str, value: f64 },
    #[error("the model needs {needed} units and has {found}")]
    TooFewUnits { needed: usize, found: usize },
}

pub type Result<T> = std::result::Result<T, Error>;
