//! What working models and response models both stand on.
pub mod forest;
pub mod neighbours;
pub mod local;
