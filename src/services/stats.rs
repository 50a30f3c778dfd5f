//! Counting hits, misses, evictions and loads.

use crate::support::sync::Tally;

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
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
    /// Keys whose load was started or whose permit was granted, refreshes included.
    pub loads: u64,
    /// Those of the loads that failed, panicked or were cancelled, and permits that were dropped.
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
    /// A lookup of a key in the sample of a profile.
    Sample,
    Eviction,
    Expiration,
    Load,
    LoadFailure,
}

const COUNTS: usize = Count::LoadFailure as usize + 1;

/// What one record's calls add to.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Counts([Tally; COUNTS]);

impl Counts {
    #[inline]
    pub(crate) fn add(&self, count: Count) {
        self.0[count as usize].add(1);
    }

    pub(crate) fn get(&self, count: Count) -> u64 {
        self.0[count as usize].get()
    }
}

pub(crate) fn sum<'c>(all: impl Iterator<Item = &'c Counts>) -> Stats {
    let mut totals = [0; COUNTS];
    for counts in all {
        (totals.iter_mut().zip(&counts.0)).for_each(|(total, count)| *total += count.get());
    }
    let total = |count: Count| totals[count as usize];
    Stats {
        hits: total(Count::Hit),
        misses: total(Count::Miss),
        evictions: total(Count::Eviction),
        expirations: total(Count::Expiration),
        loads: total(Count::Load),
        load_failures: total(Count::LoadFailure),
    }
}
