//! Listeners that write cost neither stack nor memory.

use std::cell::Cell;
use std::sync::{Arc, Mutex, Weak};

use waycache::RemovalCause;

use crate::common::{Tracked, Tracker, check_invariants};
use crate::fixture::{TrackedBuilder, TrackedCache, each_kind, most_alive, weighted};

/// How deep listeners nest before notices are handed to the enclosing call.
const DEEPEST: usize = 4;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static GREATEST_DEPTH: Cell<usize> = const { Cell::new(0) };
}

fn nested(work: impl FnOnce()) {
    DEPTH.set(DEPTH.get() + 1);
    GREATEST_DEPTH.set(GREATEST_DEPTH.get().max(DEPTH.get()));
    work();
    DEPTH.set(DEPTH.get() - 1);
}

fn on_eviction(
    builder: TrackedBuilder,
    react: impl Fn(&TrackedCache, u64, &Tracked) + Send + Sync + 'static,
) -> Arc<TrackedCache> {
    GREATEST_DEPTH.set(0);
    Arc::new_cyclic(|cache: &Weak<TrackedCache>| {
        let cache = cache.clone();
        let builder = builder.eviction_listener(move |key, value, cause| {
            if cause == RemovalCause::Size {
                nested(|| react(&cache.upgrade().unwrap(), *key, value));
            }
        });
        builder.build().unwrap()
    })
}

#[test]
fn a_listener_does_not_nest_once_for_each_entry_that_one_call_evicts() {
    const ENTRIES: u64 = 5_000;
    let calls: [fn(&TrackedCache); 2] = [
        |cache| cache.insert(u64::MAX, Tracker::new().track(ENTRIES / 2)),
        |cache| cache.set_max_weight(ENTRIES / 2),
    ];
    for call in calls {
        let (values, tombstones) = (Tracker::new(), Tracker::new());
        let cache = on_eviction(weighted(ENTRIES), {
            let tombstones = tombstones.clone();
            move |cache, key, _| cache.insert(key, tombstones.track(0))
        });
        (0..ENTRIES).for_each(|key| cache.insert(key, values.track(1)));
        call(&cache);
        assert_eq!(GREATEST_DEPTH.get(), 1);
        assert_eq!(tombstones.live(), ENTRIES as usize / 2);
        check_invariants(&cache);
    }
}

/// Each notice inserts new keys into the full cache, until `LINKS` have been inserted.
#[test]
fn a_chain_of_listeners_that_each_evict_again_keeps_a_constant_depth() {
    const LINKS: u64 = 10_000;
    for fan_out in [1, 3] {
        for (kind, builder) in each_kind(16) {
            let values = Tracker::new();
            let log = Arc::new(Mutex::new((17..LINKS, Vec::new())));
            let cache = on_eviction(builder, {
                let (values, log) = (values.clone(), Arc::clone(&log));
                move |cache, key, value| {
                    log.lock().unwrap().1.push(key);
                    let next_key = || log.lock().unwrap().0.next();
                    for key in std::iter::from_fn(next_key).take(fan_out) {
                        cache.insert(key, values.track(value.id()));
                    }
                }
            });
            (0..=16).for_each(|key| cache.insert(key, values.track(1)));
            assert_eq!(GREATEST_DEPTH.get(), DEEPEST, "{kind}");
            let alive = values.live();
            assert!(
                alive <= most_alive(16) + 4 * DEEPEST,
                "{kind}, {fan_out}: {alive} alive afterwards"
            );

            let mut keys = log.lock().unwrap().1.clone();
            keys.extend(cache.iter().map(|(key, _)| key));
            keys.sort_unstable();
            assert!(
                keys.into_iter().eq(0..LINKS),
                "{kind}: a notice was lost or repeated"
            );
            drop(cache);
            values.assert_all_dropped();
        }
    }
}

#[test]
fn a_long_chain_of_listeners_drops_its_values_as_it_goes() {
    const LINKS: u64 = 10_000;
    const ENTRIES: usize = 64;
    let (values, peak) = (Tracker::new(), Arc::new(Mutex::new(0)));
    let next_keys = Mutex::new(1_000..1_000 + LINKS);
    let cache = on_eviction(weighted(ENTRIES as u64), {
        let (values, peak) = (values.clone(), Arc::clone(&peak));
        move |cache, _, _| {
            let mut most = peak.lock().unwrap();
            *most = values.live().max(*most);
            drop(most);
            let key = next_keys.lock().unwrap().next();
            key.inspect(|key| cache.insert(*key, values.track(1)));
        }
    });
    (0..=ENTRIES as u64).for_each(|key| cache.insert(key, values.track(1)));
    let peak = *peak.lock().unwrap();
    assert!(
        peak <= most_alive(ENTRIES) + 4 * (DEEPEST + 1),
        "{peak} alive"
    );
}

#[test]
fn two_caches_that_evict_into_each_other_keep_a_constant_depth() {
    let next_keys = Arc::new(Mutex::new(100..10_000));
    let pair: Arc<Mutex<Vec<Weak<TrackedCache>>>> = Arc::default();
    let caches = [1, 0].map(|other: usize| {
        let (pair, next_keys) = (Arc::clone(&pair), Arc::clone(&next_keys));
        on_eviction(weighted(8), move |_, _, value| {
            let other = pair.lock().unwrap()[other].upgrade().unwrap();
            let key = next_keys.lock().unwrap().next();
            key.inspect(|key| other.insert(*key, value.clone()));
        })
    });
    pair.lock()
        .unwrap()
        .extend(caches.iter().map(Arc::downgrade));
    let values = Tracker::new();
    for cache in &caches {
        (0..8).for_each(|key| cache.insert(key, values.track(1)));
    }
    caches[0].insert(8, values.track(1));
    assert!(next_keys.lock().unwrap().is_empty(), "the chain broke");
    assert_eq!(GREATEST_DEPTH.get(), DEEPEST);
}

#[test]
fn a_listener_that_writes_keeps_no_more_values_alive() {
    const ENTRIES: usize = 320;
    let reactions: [fn(&TrackedCache, u64, &Tracked); 3] = [
        |cache, key, _| _ = cache.invalidate(&!key),
        |cache, key, _| _ = cache.invalidate(&(key + 1)),
        |cache, _, value| {
            if DEPTH.get() == 1 {
                cache.insert(u64::MAX, value.clone());
            }
        },
    ];
    for react in reactions {
        for (kind, builder) in each_kind(ENTRIES) {
            let (cache, values) = (on_eviction(builder, react), Tracker::new());
            for key in 0..10_000 {
                cache.insert(key, values.track(1));
                assert!(
                    values.live() <= most_alive(ENTRIES),
                    "{kind}: {} alive",
                    values.live()
                );
            }
        }
    }
}
