//! The locked variants are correct caches, and every contender is driven correctly.

use std::collections::VecDeque;
use std::time::Duration;

use clap::ValueEnum;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use waycache_benches::contender::Contender;
use waycache_benches::driver::{Access, Tally, TextAccess};
use waycache_benches::locked::{Locked, Locks, MutexPerSet, OneMutex, RwLockPerSet};
use waycache_benches::setup::{Settings, TIME_TO_LIVE};
use waycache_benches::subject::{FastHash, Subject, WithDeadlines};
use waycache_benches::workload::Batch;

const ONE_SET: usize = 16;

fn assert_exact_lru(cache: Locked<impl Locks<Key = u8, Value = u32>, FastHash>) {
    let mut oldest_first: VecDeque<(u8, u32)> = VecDeque::new();
    let mut random = SmallRng::seed_from_u64(1);
    for step in 0..20_000 {
        let key = random.random_range(0..40);
        let place = oldest_first.iter().position(|entry| entry.0 == key);
        let held = place.and_then(|place| oldest_first.remove(place));
        let value = held.map(|entry| entry.1);
        match random.random_range(0..8) {
            0 => assert_eq!(cache.remove(&key), value, "step {step}"),
            1..4 => {
                assert_eq!(cache.get(&key), value, "step {step}");
                oldest_first.extend(held);
            }
            _ => {
                cache.insert(key, step);
                oldest_first.push_back((key, step));
                oldest_first.drain(..oldest_first.len().saturating_sub(ONE_SET));
            }
        }
    }
}

#[test]
fn a_locked_set_is_an_exact_lru() {
    assert_exact_lru(OneMutex::new(ONE_SET));
    assert_exact_lru(MutexPerSet::new(ONE_SET));
    assert_exact_lru(RwLockPerSet::new(ONE_SET));
}

#[test]
fn every_access_counts_its_lookups_and_hits() {
    // Key 1 is cached and key 2 is not. One key at a time stays even in a cache of one way.
    let batch = Batch {
        keys: &[1, 2, 2, 2],
        writes: &[false, false, true, false],
    };
    let expected = [
        (Access::Get, 4, 1),
        (Access::Pinned, 4, 1),
        (Access::Many, 4, 1),
        (Access::Insert, 0, 0),
        (Access::Mixed, 3, 2),
        (Access::Demand, 4, 3),
        (Access::Load, 3, 2),
    ];
    for contender in Contender::value_variants() {
        for (access, lookups, hits) in expected {
            let cache = contender.numbers(256);
            cache.fill(&[1]);
            let tally = cache.serve(access, Batch { ..batch });
            assert_eq!(
                tally,
                Tally {
                    requests: 4,
                    lookups,
                    hits
                },
                "{contender}, {access:?}"
            );
        }
    }
}

#[test]
fn a_service_loads_each_key_once() {
    let keys = ["a", "b", "a", "a"].map(String::from);
    for contender in Contender::value_variants() {
        if let Some(cache) = contender.service(256) {
            let batch = Batch {
                keys: &keys,
                writes: &[],
            };
            assert_eq!(cache.serve(TextAccess::Load, batch).hits, 2, "{contender}");
        }
    }
}

#[test]
fn quick_cache_is_held_to_its_deadlines() {
    for (time_to_live, found, loaded) in [(TIME_TO_LIVE, Some(1), 1), (Duration::ZERO, None, 2)] {
        let cache = WithDeadlines::new(quick_cache::sync::Cache::new(8), time_to_live);
        cache.insert('k', 1);
        assert_eq!(cache.get(&'k'), found);
        assert_eq!(cache.get_or_load(&'k', || 2), loaded);
    }
}

#[test]
fn quick_cache_gets_the_shards_in_its_name() {
    let cache = Settings::bounded(65_536).quick_cache::<u64, u64>(Contender::QuickCache256);
    assert_eq!(cache.num_shards(), 256);
}
