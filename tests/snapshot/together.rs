//! Snapshots beside other threads, loads in flight, and user code that panics or calls the cache.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use waycache::{Cache, Claim};

use crate::common::{Call, Tracker, catch, check_invariants, on_threads, planted_panic, watchdog};
use crate::fixture::{ALL, HOUR, in_order, keys_of, pairs};

#[test]
fn a_key_that_stays_is_taken_once_while_the_table_grows_and_shrinks() {
    watchdog(|| {
        let cache: Cache<u64, u64> = pairs(0..300).into_iter().collect();
        let is_done = AtomicBool::new(false);
        on_threads(3, |thread| {
            if thread == 0 {
                for _ in 0..3 {
                    (1_000..6_000).for_each(|key| cache.insert(key, key));
                    (1_000..6_000).for_each(|key| _ = cache.invalidate(&key));
                }
                is_done.store(true, Relaxed);
            }
            while !is_done.load(Relaxed) {
                let keys = keys_of(&cache.snapshot(ALL));
                let distinct: HashSet<_> = keys.iter().collect();
                assert_eq!(distinct.len(), keys.len());
                assert!((0..300).all(|key| distinct.contains(&key)));
            }
        });
    });
}

#[test]
fn racing_restores_store_each_key_once_and_lose_to_every_write() {
    watchdog(|| {
        let old: Cache<u64, u64> = pairs(0..3_000).into_iter().collect();
        let (snapshot, new) = (old.snapshot(ALL), Cache::new(3_000_000));
        let is_written = |key: &u64| key % 3 == 0;
        let stored = on_threads(4, |thread| match thread {
            0 => (keys_of(&snapshot).into_iter().filter(is_written))
                .filter(|key| {
                    new.compute(*key, |_| waycache::Op::Put(0)) == waycache::Computed::Inserted
                })
                .count(),
            _ => new.restore(snapshot.clone()),
        });
        assert_eq!(stored.iter().sum::<usize>(), 3_000);
        assert!(
            (0..3_000).all(|key| new.get(&key) == Some(if is_written(&key) { 0 } else { key }))
        );
        check_invariants(&new);
    });
}

#[test]
fn with_every_service_the_bounds_hold_and_each_value_is_dropped_once() {
    watchdog(|| {
        let (tracker, notices) = (Tracker::new(), Arc::new(AtomicU64::new(0)));
        let heard = Arc::clone(&notices);
        let cache = (Cache::builder().capacity(300).max_weight(1_000))
            .weigher(|key: &u64, _| key % 9)
            .time_to_live(2 * HOUR)
            .time_to_idle(HOUR)
            .refresh_after(HOUR)
            .release_promptly()
            .eviction_listener(move |_, _, _| _ = heard.fetch_add(1, Relaxed))
            .build()
            .unwrap();
        let stored = on_threads(4, |thread| {
            let rounds = (0..10).map(|round| {
                let keys = (0..100).map(|key| thread * 10_000 + round * 100 + key);
                keys.for_each(|key| cache.insert(key, tracker.track(key)));
                let snapshot = cache.snapshot(200);
                assert!(snapshot.iter().all(|(key, value)| *key == value.id()));
                cache.retain(|key, _| key % 2 == round % 2);
                100 + cache.restore(snapshot)
            });
            rounds.sum::<usize>()
        });
        check_invariants(&cache);
        assert_eq!(
            cache.weight(),
            cache.iter().map(|(key, _)| key % 9).sum::<u64>()
        );
        assert!(cache.weight() <= 1_000);
        assert_eq!(
            stored.iter().sum::<usize>(),
            cache.len() + notices.load(Relaxed) as usize
        );
        drop(cache);
        tracker.assert_all_dropped();
    });
}

#[test]
fn only_the_loads_of_stored_keys_are_voided() {
    let cache = Cache::new(1);
    let permits = [0, 1].map(|key| match cache.try_claim(&key, |_| true) {
        Some(Claim::Permit(permit)) => permit,
        _ => panic!("the key is absent, and nobody loads it"),
    });
    assert!(cache.snapshot(ALL).is_empty());
    assert_eq!(cache.restore(in_order(&pairs(0..2))), 1);
    let [stored, left_out] = permits;
    stored.insert(100);
    assert_eq!(cache.get(&0), Some(0));
    left_out.insert(101);
    assert_eq!(cache.get(&1), Some(101));
}

#[test]
fn a_panic_in_any_call_of_user_code_leaks_nothing() {
    for fatal in 0.. {
        let countdown = Arc::new(AtomicU64::new(u64::MAX));
        let left = Arc::clone(&countdown);
        let tracker = Tracker::with_hook(move |_| {
            if left.fetch_sub(1, Relaxed) == 0 {
                planted_panic();
            }
        });
        let pair = |id| (tracker.track(id), tracker.track(id));
        let (old, mut new) = ((0..9).map(pair).collect::<Cache<_, _>>(), Cache::new(3));
        new.extend([pair(0)]);
        countdown.store(fatal, Relaxed);
        let outcome = catch(|| new.restore(old.snapshot(5)));
        countdown.store(u64::MAX, Relaxed);
        check_invariants(&new);
        drop((old, new));
        tracker.assert_all_dropped();
        if outcome.is_ok() {
            return assert!(fatal > 10);
        }
    }
}

#[test]
fn a_clone_may_remove_the_entry_that_it_is_cloning() {
    static CACHE: OnceLock<Cache<u64, crate::common::Tracked>> = OnceLock::new();
    let tracker = Tracker::with_hook(|call| {
        if call == Call::Clone {
            CACHE.get().unwrap().clear();
            CACHE.get().unwrap().run_pending_tasks();
        }
    });
    let cache = CACHE.get_or_init(|| (0..50).map(|id| (id, tracker.track(id))).collect());
    let snapshot = cache.snapshot(ALL);
    assert!(snapshot.iter().all(|(key, value)| *key == value.id()));
    assert_eq!(cache.restore(snapshot), 1);
}
