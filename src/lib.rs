//! A lock-free, set-associative in-memory cache for services under high contention.

#![deny(unsafe_code)]

mod builder;
mod cache;
mod clock;
mod error;
mod expiry;
mod geometry;
mod get_many;
mod hash;
mod iter;
mod listener;
mod load;
mod mapper;
mod ops;
mod pinned;
pub mod policy;
#[allow(unsafe_code)]
mod reclaim;
mod stats;
mod striped;
mod sync;
#[allow(unsafe_code)]
mod table;
mod terms;
mod unwind;
mod weight;

pub use builder::Builder;
pub use cache::Cache;
pub use clock::{Clock, ManualClock};
pub use equivalent::Equivalent;
pub use error::BuildError;
pub use get_many::GetMany;
pub use hash::{DefaultHasher, RandomState};
pub use iter::{Iter, PinnedIter};
pub use listener::RemovalCause;
pub use mapper::{ByHash, FnMapper, SetMapper};
pub use ops::{Computed, Op};
pub use pinned::Pinned;
pub use stats::Stats;
