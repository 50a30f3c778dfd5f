//! Counting hits, misses, evictions and loads.

use crate::striped::Striped;
use crate::sync::{AtomicU64, Ordering};

/// What a cache has done since it was built. The counts are exact when no call is in progress.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(8).record_stats().build()?;
/// cache.get_or_insert_with(&1, || 10);
/// cache.get(&1);
///
/// let stats = cache.stats();
/// assert_eq!((stats.hits, stats.misses, stats.loads), (1, 1, 1));
/// assert_eq!(stats.hit_ratio(), 0.5);
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Keys that `get`, `read`, `get_many` or a loading call found in the cache.
    pub hits: u64,
    /// Keys that those calls did not find, whether they then loaded, waited or gave up.
    pub misses: u64,
    /// Values that left with [`RemovalCause::Size`](crate::RemovalCause::Size).
    pub evictions: u64,
    /// Values that left with [`RemovalCause::Expired`](crate::RemovalCause::Expired).
    pub expirations: u64,
    /// Loaders that were started, refreshes included.
    pub loads: u64,
    /// Those of the loaders that failed, panicked or were cancelled.
    pub load_failures: u64,
}

impl Stats {
    /// Hits as a share of hits and misses, from 0 to 1. It is 0 before the first lookup.
    #[must_use]
    pub fn hit_ratio(&self) -> f64 {
        let hits = self.hits as f64;
        hits / (hits + self.misses as f64).max(1.0)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Hit,
    Miss,
    Eviction,
    Expiration,
    Load,
    LoadFailure,
}

const COUNTS: usize = Count::LoadFailure as usize + 1;

/// Counters, or nothing if statistics are off. Accesses are relaxed: no other data depends on them.
pub(crate) struct Counters(Option<Striped<[AtomicU64; COUNTS]>>);

impl Counters {
    pub(crate) fn new(enabled: bool, capacity: usize) -> Self {
        Self(enabled.then(|| Striped::for_capacity(capacity)))
    }

    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub(crate) fn add(&self, count: Count) {
        if let Some(stripes) = &self.0 {
            stripes.local()[count as usize].fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(crate) fn snapshot(&self) -> Stats {
        let total = |count: Count| {
            let stripes = self.0.iter().flat_map(Striped::iter);
            (stripes.map(|stripe| stripe[count as usize].load(Ordering::Relaxed))).sum()
        };
        Stats {
            hits: total(Count::Hit),
            misses: total(Count::Miss),
            evictions: total(Count::Eviction),
            expirations: total(Count::Expiration),
            loads: total(Count::Load),
            load_failures: total(Count::LoadFailure),
        }
    }
}
