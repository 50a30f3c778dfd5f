//! What the benchmark commands share: the caches under test, their workloads and the timing.

pub mod contender;
pub mod driver;
pub mod locked;
pub mod race;
mod rally;
pub mod referee;
pub mod rows;
pub mod setup;
pub mod subject;
pub mod summary;
pub mod workload;

pub use waycache_bench_common::table;
