//! The table follows the entries, a bounded step at a time.

use std::thread;

use waycache::policy::Sizing;
use waycache::{Cache, RemovalCause};

use crate::common::{ConstantHasher, Tracker, check_invariants};
use crate::fixture::{Heard, TrackedCache, builder, weighted};
use crate::spy::{MOVES, STATE_AT_HIT, SpiedCache, Spy, VICTIMS};
use crate::stop::{Site, stop_at};

/// A write may move its own unit and take one step, and a unit has at most 64 sets of 32 ways.
const MOST_MOVES_PER_WRITE: usize = 2 * 64 * 32;

fn unbounded() -> SpiedCache {
    builder()
        .unbounded()
        .policy(Spy(Sizing::growing))
        .build()
        .unwrap()
}

#[test]
fn the_sets_follow_the_entries_whatever_the_capacity() {
    for builder in [
        builder().capacity(20_000_000),
        builder().unbounded(),
        weighted(1 << 40),
    ] {
        let (cache, values) = (builder.build().unwrap(), Tracker::new());
        let assert_fits = || assert!(cache.sets() <= 8 + cache.len(), "{cache:?}");
        assert_eq!(cache.sets(), 1);
        for key in 0..20_000 {
            cache.insert(key, values.track(1));
            assert!(cache.sets() <= 4 + cache.len() / 4, "{cache:?}");
        }
        for key in 0..20_000 {
            cache.invalidate(&key);
            assert_fits();
        }
    }
}

#[test]
fn a_strict_table_never_changes() {
    let cache: TrackedCache = builder().capacity(4_096).ways(16).build().unwrap();
    assert_eq!(cache.sets(), 256);
    (0..20_000).for_each(|key| cache.insert(key, Tracker::new().track(1)));
    assert_eq!(cache.sets(), 256);
    cache.clear();
    assert_eq!(cache.sets(), 256);
}

#[test]
fn no_write_moves_more_than_a_fixed_number_of_entries() {
    const KEYS: u64 = 150_000;
    let bounded = builder()
        .capacity(KEYS as usize)
        .policy(Spy(Sizing::shared));
    for cache in [unbounded(), bounded.build().unwrap()] {
        let values = Tracker::new();
        let growing = (0..KEYS).map(|key| cache.insert(key, values.track(1)));
        let shrinking = (0..KEYS).map(|key| _ = cache.invalidate(&key));
        let moves: Vec<_> = growing.chain(shrinking).map(|()| MOVES.take()).collect();
        let (most, total) = (*moves.iter().max().unwrap(), moves.iter().sum::<usize>());
        println!("at most {most} moves in a write, {total} in all");
        assert!(most <= MOST_MOVES_PER_WRITE, "{most} in one write");
        assert!(
            (KEYS / 2..3 * KEYS).contains(&(total as u64)),
            "{total} in all"
        );
    }
}

#[test]
fn lookups_move_nothing() {
    let (cache, values) = (unbounded(), Tracker::new());
    for key in 0..5_000 {
        cache.insert(key, values.track(1));
        MOVES.set(0);
        assert!(cache.get(&(key / 2)).is_some() && cache.get(&!key).is_none());
        assert_eq!(MOVES.get(), 0);
    }
}

#[test]
fn an_entry_takes_its_state_along() {
    let (cache, values) = (unbounded(), Tracker::new());
    let assert_has_its_state = |key| {
        cache.read(&key, |_| ()).unwrap();
        assert_eq!(STATE_AT_HIT.get(), key);
    };
    (0..5_000).for_each(|key| cache.insert(key, values.track(1)));
    (0..5_000).for_each(assert_has_its_state);
    cache.retain(|key, _| key % 100 == 0);
    (0..5_000).step_by(100).for_each(assert_has_its_state);
}

#[test]
fn a_thread_that_stops_in_a_move_holds_up_nobody() {
    for first_keys in [0, 100, 3_000] {
        let (cache, values) = (&unbounded(), &Tracker::new());
        (0..first_keys).for_each(|key| cache.insert(key, values.track(1)));
        thread::scope(|scope| {
            let mut keys = 1 << 32..;
            let _stopped = stop_at(scope, Site::OnMove, move || {
                cache.insert(keys.next().unwrap(), values.track(1));
            });
            let sets = cache.sets();
            (first_keys..30_000).for_each(|key| cache.insert(key, values.track(1)));
            assert!(cache.sets() >= 4 * sets, "{cache:?}");
            assert!((0..30_000).all(|key| cache.invalidate(&key)));
            let undropped = values.live() - cache.iter().count();
            println!("{undropped} undropped");
            assert!(undropped <= 100 + cache.len() / 4, "{undropped} undropped");
        });
        check_invariants(cache);
        assert_eq!(values.live(), cache.len());
    }
}

#[test]
fn a_constant_hasher_loses_no_key_and_the_sets_still_follow_the_entries() {
    const KEYS: usize = 2_000;
    let builder = Cache::<u64, u64>::builder;
    for sized in [builder().unbounded(), builder().capacity(1_000_000)] {
        let evictions = Heard::default();
        let builder = sized.eviction_listener(evictions.listener(RemovalCause::Size));
        let mut cache = builder.hasher(ConstantHasher).build().unwrap();
        cache.extend((0..KEYS as u64).map(|key| (key, key)));
        assert!(cache.sets() <= KEYS / 8, "{cache:?}");
        assert_eq!((cache.len(), evictions.count()), (KEYS, 0));
        check_invariants(&cache);
    }
}

#[test]
fn an_eviction_asks_few_sets_however_large_the_table_was_or_may_be() {
    const EVICTIONS: u64 = 2_000;
    for (capacity, earlier_entries) in [(1_000, 0), (20_000_000, 0), (20_000_000, 50_000)] {
        let builder = weighted(1 << 20)
            .capacity(capacity)
            .policy(Spy(Sizing::shared));
        let (cache, values) = (builder.build().unwrap(), Tracker::new());
        (0..earlier_entries + 500).for_each(|key| cache.insert(key, values.track(1)));
        cache.set_max_weight(500);
        assert!(cache.sets() <= 250, "{cache:?}");
        for key in (1 << 32..).take(EVICTIONS as usize) {
            VICTIMS.set(0);
            cache.insert(key, values.track(1));
            assert!(
                (1..=8).contains(&VICTIMS.get()),
                "{} sets asked",
                VICTIMS.get()
            );
        }
    }
}

/// An iteration yields keys set by set, so they all come back to the first sets of a small table.
#[test]
fn keys_that_return_in_the_order_of_an_iteration_all_stay() {
    const KEYS: u64 = 20_000;
    let cache: Cache<u64, u64> = (0..KEYS).map(|key| (key, key)).collect();
    let (pairs, sets) = (Vec::from_iter(&cache), cache.sets());
    cache.clear();
    assert!(cache.sets() < sets / 100, "the table has not shrunk");

    (&cache).extend(pairs);
    assert_eq!(cache.len() as u64, KEYS);
    assert!(cache.sets() <= sets);
    check_invariants(&cache);
}
