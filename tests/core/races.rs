//! Threads that race for the same keys and sets.

use std::collections::HashSet;

use waycache::{Cache, Computed, Op};

use crate::common::{check_invariants, on_threads};

const THREADS: u64 = 6;
const ROUNDS: u64 = 10_000;

/// Keeps a thread's own key coming and going, so that the set is always admitting.
fn come_and_go(cache: &Cache<u64, u64>, thread: u64) {
    if !cache.invalidate(&(1_000 + thread)) {
        cache.insert(1_000 + thread, 0);
    }
}

#[test]
fn increments_add_up_beside_inserts_to_the_same_set() {
    let cache = Cache::new(2 + THREADS as usize);
    on_threads(THREADS, |thread| {
        for round in 0..ROUNDS {
            cache.compute(round % 2, |old| Op::Put(old.unwrap_or(&0) + 1));
            come_and_go(&cache, thread);
        }
    });
    let half = Some(THREADS * ROUNDS / 2);
    assert_eq!((cache.get(&0), cache.get(&1)), (half, half));
    check_invariants(&cache);
}

#[test]
fn no_increment_is_lost_or_doubled_beside_removals() {
    let cache = Cache::<u64, u64>::new(1);
    let taken = on_threads(THREADS, |thread| {
        let take = |_| {
            cache.compute(0, |old| Op::Put(old.unwrap_or(&0) + 1));
            if thread % 2 == 0 {
                return cache.remove(&0);
            }
            let mut seen = None;
            let computed = cache.compute(0, |old| {
                seen = old.copied();
                Op::Remove
            });
            assert_eq!(computed == Computed::Removed, seen.is_some());
            seen
        };
        (0..ROUNDS).filter_map(take).sum::<u64>()
    });
    assert_eq!(taken.iter().sum::<u64>(), THREADS * ROUNDS);
    check_invariants(&cache);
}

#[test]
fn with_room_in_the_set_every_thread_reads_its_own_write() {
    let cache = Cache::new(THREADS as usize);
    on_threads(THREADS, |key| {
        for round in 0..ROUNDS {
            cache.insert(key, round);
            assert_eq!(cache.get(&key), Some(round));
            if round % 2 == 0 {
                assert_eq!((cache.remove(&key), cache.get(&key)), (Some(round), None));
            }
        }
    });
    check_invariants(&cache);
}

#[test]
fn exactly_one_racing_insert_if_absent_wins() {
    let builder = Cache::builder().sets(100).ways(100);
    let cache = (builder
        .set_mapper(|key: &(u32, u64), _| key.0 as usize)
        .build())
    .unwrap();
    let wins = on_threads(THREADS, |thread| {
        let keys = (0..10_000).map(|n| (n as u32 / 100, n));
        keys.filter(|key| cache.insert_if_absent(*key, thread))
            .collect::<Vec<_>>()
    });
    assert_eq!(wins.iter().map(Vec::len).sum::<usize>(), 10_000);
    for (keys, thread) in wins.iter().zip(0..) {
        assert!(keys.iter().all(|key| cache.get(key) == Some(thread)));
    }
    check_invariants(&cache);
}

#[test]
fn a_key_being_overwritten_never_misses_or_goes_back() {
    let cache = Cache::new(1 + THREADS as usize);
    cache.insert(0, 0);
    on_threads(THREADS, |thread| {
        let mut latest = 0;
        for round in 0..ROUNDS {
            match thread {
                0 => cache.insert(0, round),
                _ => come_and_go(&cache, thread),
            }
            let seen = cache.get(&0).expect("the key is always there");
            assert!(seen >= latest, "{seen} came back after {latest}");
            latest = seen;
        }
    });
    check_invariants(&cache);
}

#[test]
fn churn_never_takes_the_size_above_the_capacity() {
    for (capacity, ways) in [(1, 1), (7, 1), (10, 4), (50, 50)] {
        let builder = Cache::builder().capacity(capacity).ways(ways);
        let cache = builder.build().unwrap();
        on_threads(THREADS, |thread| {
            for round in 0..ROUNDS / 2 {
                let key = (round * 7 + thread) % (3 * capacity as u64);
                match round % 4 {
                    0 => drop(cache.invalidate(&key)),
                    1 => drop(cache.insert_if_absent(key, round)),
                    _ => cache.insert(key, round),
                }
                assert!(cache.len() <= capacity);
            }
        });
        check_invariants(&cache);
    }
}

#[test]
fn iteration_yields_each_lasting_key_once_amid_churn() {
    let mut cache = Cache::new(8 + THREADS as usize);
    cache.extend((0..8).map(|key| (key, 0)));
    on_threads(THREADS, |thread| {
        for round in 0..ROUNDS / 5 {
            cache.insert(round % 8, round);
            let mut seen = HashSet::new();
            for (key, _) in &cache {
                assert!(seen.insert(key), "key {key} came twice");
                come_and_go(&cache, thread);
            }
            assert!((0..8).all(|key| seen.contains(&key)));
        }
    });
    check_invariants(&cache);
}

#[test]
fn clear_and_retain_remove_all_that_was_there_before() {
    let cache = Cache::<u64, u64>::new(32);
    on_threads(THREADS, |thread| {
        for round in 0..ROUNDS / 5 {
            // An old value that is rewritten during the sweep is still old, and still has to go.
            for key in 0..4 {
                cache.compute(key, |old| old.map_or(Op::Keep, |old| Op::Put(*old)));
            }
            if thread == 0 {
                (&cache).extend((0..4).map(|key| (key, round)));
                match round % 2 {
                    0 => cache.clear(),
                    _ => cache.retain(|_, value| *value != round),
                }
                assert!((0..4).all(|key| !cache.contains_key(&key)));
            }
        }
    });
    check_invariants(&cache);
}
