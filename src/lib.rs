//! A lock-free, set-associative in-memory cache for services under high contention.
//!
//! ```
//! use waycache::Cache;
//!
//! let users: Cache<String, u32> = Cache::new(10_000);
//!
//! std::thread::scope(|scope| {
//!     scope.spawn(|| users.insert("ada".to_string(), 36));
//!     scope.spawn(|| users.get_or_insert_with("alan", || 41));
//! });
//! assert_eq!(users.get("ada"), Some(36));
//! ```
//!
//! | To | See |
//! |---|---|
//! | Read, write and load | [`Cache`] |
//! | Set expiry, refresh, a weight budget, a listener or statistics | [`Builder`] |
//! | Borrow values, or look up many at once | [`Pinned`] |
//! | Choose or write an eviction policy | [`policy`] |
//! | Keep tenants apart | [`SetMapper`] |
//!
//! # Guarantees
//!
//! - **Lock-free.** Only a caller who waits for another's load of the same key can block. A lookup
//!   never retries, and no write is dropped under contention.
//! - **Linearizable per key.** An insert is visible when it returns, and a replaced or removed
//!   value is never seen again.
//! - **Exact drops.** Every key and value is dropped once, at the latest with the cache.
//! - **Safe against your code.** A hasher, policy, listener or destructor may panic or call the
//!   cache again, and the cache stays usable.
//!
//! # Limits
//!
//! - A key can live only in its own set, which may fill before the cache does. See [`Cache::new`].
//! - A removed value is dropped by a later write, or by [`Cache::run_pending_tasks`]. Nothing is
//!   freed while a [`Pinned`] view that could see it is alive.
//! - The target must have 64-bit pointers.
//!
//! # Cargo features
//!
//! `seize` reclaims memory through a seize collector per cache instead of crossbeam-epoch. It
//! takes a mutex when a thread first uses a cache, when it exits, and in each [`Cache::pin`].
//!
//! The package's `docs` folder has the design, the checks behind the guarantees, and benchmarks.

#![deny(unsafe_code)]

mod builder;
mod cache;
mod clock;
#[cfg(doctest)]
mod compile_fail;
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

/// Runs the code in the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/policies.md")]
#[doc = include_str!("../docs/services.md")]
struct Manual;
