//! Caches and snapshots that several tests start from.

use std::ops::Range;
use std::time::Duration;

use waycache::policy::{Lru, Policy};
use waycache::{Builder, Cache, ManualClock, Snapshot};

pub const ALL: usize = usize::MAX;
pub const HOUR: Duration = Duration::from_secs(3_600);

/// A cache of one set, in which a policy's order is exact.
pub fn one_set<P: Policy<u64, u64>>(policy: P, ways: usize) -> Cache<u64, u64, P> {
    Cache::builder()
        .sets(1)
        .ways(ways)
        .policy(policy)
        .build()
        .unwrap()
}

/// The pairs, worth less and less.
pub fn in_order(pairs: &[(u64, u64)]) -> Snapshot<u64, u64> {
    let mut cache = one_set(Lru, pairs.len());
    cache.extend(pairs.iter().rev().copied());
    cache.snapshot(ALL)
}

pub fn pairs(keys: Range<u64>) -> Vec<(u64, u64)> {
    keys.map(|key| (key, key)).collect()
}

pub fn keys_of(snapshot: &Snapshot<u64, u64>) -> Vec<u64> {
    snapshot.iter().map(|(key, _)| *key).collect()
}

pub fn sorted(keys: impl IntoIterator<Item = u64>) -> Vec<u64> {
    let mut keys: Vec<_> = keys.into_iter().collect();
    keys.sort_unstable();
    keys
}

pub fn held<P: Policy<u64, u64>, M, S>(cache: &Cache<u64, u64, P, M, S>) -> Vec<u64> {
    sorted(cache.iter().map(|(key, _)| key))
}

/// A small cache with a clock of its own.
pub fn timed(
    settings: impl FnOnce(Builder<u64, u64>) -> Builder<u64, u64>,
) -> (Cache<u64, u64>, ManualClock) {
    let clock = ManualClock::new();
    let builder = Cache::builder().capacity(8).clock(clock.clone());
    (settings(builder).build().unwrap(), clock)
}

/// The wall-clock time that the test itself takes counts too, so this rounds up to whole hours.
pub fn hours_left(cache: &Cache<u64, u64>, key: u64) -> Option<u64> {
    (cache.remaining_ttl(&key)).map(|left| left.as_secs().div_ceil(HOUR.as_secs()))
}

pub fn is_due(cache: &Cache<u64, u64>, key: u64) -> bool {
    let mut is_due = false;
    assert!(cache.get_and_refresh(&key, |_| is_due = true).is_some());
    is_due
}
