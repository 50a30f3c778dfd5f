//! A lock-free, set-associative in-memory cache for services under high contention.
//!
//! This page is a tour. The [guides](guide) have the details, and one is for those who
//! [come from moka or quick_cache](guide::migrating).
//!
//! # Reading and writing
//!
//! A [`Cache`] is shared by cloning it, by reference or in a `static`. It starts no thread.
//!
//! ```
//! use waycache::Cache;
//!
//! let users: Cache<String, u32> = Cache::new(10_000);
//!
//! let twin = users.clone();
//! std::thread::spawn(move || twin.insert("ada".to_string(), 36)).join().unwrap();
//! assert_eq!(users.get("ada"), Some(36));
//! ```
//!
//! [`get`](Cache::get) clones the value, so put a large one in an `Arc`, or borrow it with
//! [`read`](Cache::read) or a [`Pinned`] view. [`compute`](Cache::compute) changes a key atomically.
//!
//! # Loading
//!
//! A [loading call](guide::loading) runs its loader once, however many threads and tasks ask for the key.
//! A write during the load wins, so an invalidation leaves no stale value behind.
//!
//! ```
//! let ports: waycache::Cache<String, u16> = waycache::Cache::new(100);
//!
//! assert_eq!(ports.get_or_load("http", || "80".parse()), Ok(80));
//! assert_eq!(ports.get_or_insert_with("http", || unreachable!()), 80);
//!
//! // An error goes to all who waited, and is not cached.
//! assert!(ports.get_or_load("gopher", || "none".parse()).is_err());
//! assert!(!ports.contains_key("gopher"));
//! ```
//!
//! The async forms, such as [`get_or_load_async`](Cache::get_or_load_async), run on any executor.
//! [`get_or_load_all`](Cache::get_or_load_all) loads many keys at once. A [`Permit`] lets you load by hand, or
//! update a key across an `await`.
//!
//! # Size and lifetimes
//!
//! The [`Builder`] [bounds a cache](guide::size) by entries, by weight or not at all. It also sets
//! [expiry, a listener and statistics](guide::services), and [refresh](guide::loading#refresh).
//!
//! ```
//! use std::time::Duration;
//! use waycache::Cache;
//!
//! let pages = Cache::<String, Vec<u8>>::builder()
//!     .max_weight(64 << 20)
//!     .weigher(|url, page| (url.len() + page.len()) as u64)
//!     .time_to_live(Duration::from_secs(300))
//!     .eviction_listener(|url, _, cause| println!("{url} left: {cause:?}"))
//!     .record_stats()
//!     .build()?;
//!
//! pages.get_or_insert_with("/home", || vec![0; 1_000]);
//! assert_eq!((pages.weight(), pages.stats().loads), (1_005, 1));
//! # Ok::<(), waycache::BuildError>(())
//! ```
//!
//! # Policies and placement
//!
//! A key's hash picks one small *set* of slots, its *ways*, and the key lives only there. The default policy,
//! [`Adaptive`](policy::Adaptive), learns from the traffic what to evict, and has nothing to tune. You can
//! [choose or write](guide::policies) another [`policy`], and place keys with a [`SetMapper`] to keep tenants apart.
//!
//! # In production
//!
//! With [`record_profile`](Builder::record_profile), a running cache estimates its hit ratio at a quarter to
//! four times its size, and says why it misses. [`snapshot`](Cache::snapshot) and [`restore`](Cache::restore) carry
//! the entries across a restart, with their deadlines and their worth to the policy.
//! The [recipes](guide::recipes) cover open files, a backend that is down, and slow loads.
//!
//! # Guarantees
//!
//! The [guide](guide::guarantees) states these in full.
//!
//! - **Lock-free.** Only waiting for another's load of the same key, and waking those who wait, can block.
//!   No write is dropped under contention. A lookup takes a bounded number of steps, unless the cache
//!   [releases promptly](Builder::release_promptly) or samples its key for a [profile](Builder::record_profile).
//! - **Linearizable per key.** An insert is visible when it returns, and a replaced or removed
//!   value is never seen again.
//! - **Exact drops.** Every key and value is dropped once, at the latest with the cache's last handle.
//! - **Bounded memory.** Removed values that await their drop stay within a quarter of the cache's
//!   size, plus a few for each running call, however threads are scheduled. Only a view holds back more.
//! - **Safe against your code.** A hasher, policy, listener or destructor may panic or call the
//!   cache again, and the cache stays usable.
//!
//! # Limits
//!
//! - A removed value is dropped by a later write, or by [`Cache::run_pending_tasks`]. For values that hold a
//!   resource, use [`Builder::release_promptly`]. Nothing is freed while a [`Pinned`] view that could see it is alive.
//! - A [strict](guide::size#strict-caches) cache evicts from a full set even if others have room. Any other
//!   evicts only when it is full, though about 0.2% of a weight budget may stay unused.
//! - The default hasher is not cryptographic. If untrusted clients choose the keys, see [`RandomState`].
//! - The target must have 64-bit atomics.
//!
//! # Cargo features
//!
//! - `seize` guards [`Pinned`] views with seize instead of crossbeam-epoch. It takes a mutex in each
//!   [`Cache::pin`], and in a write that frees memory while a view is alive.
//! - `serde` implements `Serialize` for [`Stats`], and `Serialize` and `Deserialize` for a [`Snapshot`].

#![cfg_attr(docsrs, feature(doc_cfg))]
#![deny(unsafe_code)]
// The models make some counts 1.
#![cfg_attr(waycache_loom, allow(clippy::modulo_one))]

mod cache;
mod engine;
#[cfg(any(doc, doctest))]
pub mod guide;
pub mod policy;
#[allow(unsafe_code)]
mod reclaim;
mod services;
mod support;
#[allow(unsafe_code)]
mod table;

pub use cache::{Builder, Cache, Claim, GetMany, Iter, Permit, Pinned, PinnedIter, Snapshot};
pub use engine::{Borrowed, Computed, Op, ToKey};
pub use equivalent::Equivalent;
pub use policy::cause::RemovalCause;
pub use policy::mapper::{ByHash, FnMapper, SetMapper};
pub use services::clock::{Clock, ManualClock};
pub use services::profile::result::{Curve, CurvePoint, MissCauses, Profile};
pub use services::stats::Stats;
pub use support::error::BuildError;
pub use support::hash::{DefaultHasher, RandomState};

/// Runs the code in the README.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
