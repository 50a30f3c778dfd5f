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
//! | Load by hand, or update a key across an `await` | [`Permit`] |
//! | Set the size, expiry, refresh, a weight budget, a listener or statistics | [`Builder`] |
//! | Borrow values, or look up many at once | [`Pinned`] |
//! | Choose or write an eviction policy | [`policy`] |
//! | Keep tenants apart | [`SetMapper`] |
//!
//! # Guarantees
//!
//! - **Lock-free.** Only a caller who waits for another's load of the same key can block. A lookup
//!   takes a bounded number of steps, and no write is dropped under contention.
//! - **Linearizable per key.** An insert is visible when it returns, and a replaced or removed
//!   value is never seen again.
//! - **Exact drops.** Every key and value is dropped once, at the latest with the cache.
//! - **Bounded memory.** Removed values that await their drop stay within a quarter of the cache's
//!   size, plus a few for each running call, however threads are scheduled. Only a view holds back more.
//! - **Safe against your code.** A hasher, policy, listener or destructor may panic or call the
//!   cache again, and the cache stays usable.
//!
//! # Limits
//!
//! - A key can live only in its own set, which costs a full cache 0.2% of its keys. See
//!   [`Cache::new`].
//! - A removed value is dropped by a later write, or by [`Cache::run_pending_tasks`]. Nothing is
//!   freed while a [`Pinned`] view that could see it is alive.
//! - The target must have 64-bit atomics.
//!
//! # Cargo features
//!
//! - `seize` guards [`Pinned`] views with seize instead of crossbeam-epoch. It takes a mutex in each
//!   [`Cache::pin`], and in a write that frees memory while a view is alive.
//! - `serde` implements `Serialize` for [`Stats`].
//!
//! The package's `docs` folder has the design, the checks behind the guarantees, and benchmarks.

#![deny(unsafe_code)]
// The models make some counts 1.
#![cfg_attr(waycache_loom, allow(clippy::modulo_one))]

mod cache;
mod engine;
pub mod policy;
#[allow(unsafe_code)]
mod reclaim;
mod services;
mod support;
#[allow(unsafe_code)]
mod table;

pub use cache::{Builder, Cache, Claim, GetMany, Iter, Permit, Pinned, PinnedIter};
pub use engine::{Borrowed, Computed, Op, ToKey};
pub use equivalent::Equivalent;
pub use policy::cause::RemovalCause;
pub use policy::mapper::{ByHash, FnMapper, SetMapper};
pub use services::clock::{Clock, ManualClock};
pub use services::stats::Stats;
pub use support::error::BuildError;
pub use support::hash::{DefaultHasher, RandomState};

/// Runs the code in the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/loading.md")]
#[doc = include_str!("../docs/migrating.md")]
#[doc = include_str!("../docs/policies.md")]
#[doc = include_str!("../docs/recipes.md")]
#[doc = include_str!("../docs/services.md")]
#[doc = include_str!("../docs/size.md")]
struct Manual;
