//! What the benchmark commands share.

pub mod locked;
