//! The workloads and caches that the model of many cores counts, and that a large machine times.

#![forbid(unsafe_code)]

pub mod arguments;
pub mod caches;
#[cfg(feature = "peers")]
#[path = "../../src/locked.rs"]
pub mod locked;
pub mod requests;
pub mod rows;
