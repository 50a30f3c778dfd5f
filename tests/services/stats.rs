//! Statistics are exact when no call is in progress.

use std::sync::atomic::{AtomicU64, Ordering};

use waycache::Stats;

use crate::common::{on_threads, watchdog};
use crate::fixture::{Fixture, sized};

#[test]
fn they_are_zero_unless_asked_for() {
    let cache = sized(1).build().unwrap();
    for key in [1, 1, 2] {
        cache.get_or_insert_with(&key, || key);
    }
    assert_eq!(cache.stats(), Stats::default());
}

#[test]
fn the_hit_ratio_is_a_number_from_the_start() {
    let cache = Fixture::new(sized(8));
    assert_eq!(cache.stats().hit_ratio(), 0.0);
    (0..4).for_each(|_| _ = cache.get_or_insert_with(&1, || 1));
    assert_eq!(cache.stats().hit_ratio(), 0.75);
}

#[test]
fn hits_and_misses_are_exact_under_threads() {
    let cache = Fixture::new(sized(8));
    cache.fill([1]);
    on_threads(24, |_| {
        for _ in 0..2_000 {
            cache.get(&1);
            cache.read(&2, |_| ());
            assert_eq!(cache.pin().get_many(&[1, 2, 1]).flatten().count(), 2);
            assert!(cache.peek(&1).is_some() && !cache.contains_key(&2));
        }
    });
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses), (3 * 48_000, 2 * 48_000));
}

#[test]
fn loads_and_evictions_are_exact_under_threads() {
    watchdog(|| {
        let (cache, loads) = (Fixture::new(sized(8)), AtomicU64::new(0));
        let failures = on_threads(6, |thread| {
            let load = || match loads.fetch_add(1, Ordering::Relaxed) % 3 {
                0 => Err(()),
                value => Ok(value),
            };
            let keys = (0..3_000).map(|step| (step + thread) % 20);
            let results = keys.map(|key| cache.try_get_or_insert_with(&key, load));
            results.filter(Result::is_err).count() as u64
        });
        let stats = cache.stats();
        assert_eq!(stats.hits + stats.misses, 18_000);
        assert_eq!(stats.loads, loads.into_inner());
        assert_eq!(stats.load_failures, failures.iter().sum());
        assert_eq!(stats.evictions, stats.loads - stats.load_failures - 8);
    });
}
