//! How many removed values await their drop, and which call drops them.

use std::cell::Cell;
use std::sync::Barrier;
use std::thread;

use waycache::Op;

use crate::common::{Call, Tracker, on_threads};
use crate::fixture::{HOUR, PER_CALL, TrackedCache, builder, each_kind, most_alive, weighted};

const MOST_DROPS_PER_WRITE: usize = 256;

thread_local! {
    static DROPS: Cell<usize> = const { Cell::new(0) };
}

/// Takes turns with each write that can remove a value.
fn write(cache: &TrackedCache, values: &Tracker, turn: u64) {
    let (key, value) = (turn / 8, || values.track(1));
    match turn % 8 {
        0 | 1 => cache.insert(key, value()),
        2 => drop(cache.remove(&key)),
        3 => drop(cache.get_or_insert_with(&key, value)),
        4 => _ = cache.compute(key, |_| Op::Update(value())),
        5 => _ = cache.invalidate(&key),
        6 => _ = cache.insert_if_absent(key, value()),
        _ => _ = cache.set_ttl(&key, HOUR),
    }
}

#[track_caller]
fn assert_stays_within(entries: usize, cache: &TrackedCache, values: &Tracker, what: &str) {
    for turn in 0..400 + 24 * entries as u64 {
        write(cache, values, turn);
        let alive = values.live();
        assert!(
            alive <= most_alive(entries),
            "{what}: {alive} alive for {entries}"
        );
    }
}

#[test]
fn a_tiny_cache_stays_tiny() {
    for entries in [1, 2, 3, 8, 16, 20, 100, 129, 600] {
        for (kind, builder) in each_kind(entries) {
            assert_stays_within(entries, &builder.build().unwrap(), &Tracker::new(), kind);
        }
    }
}

#[test]
fn a_tiny_cache_stays_tiny_after_a_view_was_used() {
    for entries in [1, 4, 16, 100] {
        for (kind, builder) in each_kind(entries) {
            let (cache, values) = (builder.build().unwrap(), Tracker::new());
            cache.pin().insert(0, values.track(1));
            thread::scope(|scope| scope.spawn(|| cache.pin().contains_key(&0)).join().unwrap());
            assert_stays_within(entries, &cache, &values, kind);
        }
    }
}

#[test]
fn a_tiny_cache_stays_tiny_when_each_write_has_a_view_of_its_own() {
    for entries in [1, 4, 16, 100] {
        let (cache, values) = (TrackedCache::new(entries), Tracker::new());
        for key in 0..2_000 {
            cache.pin().insert(key, values.track(1));
            let alive = values.live();
            assert!(alive <= most_alive(entries), "{alive} alive for {entries}");
        }
    }
}

/// The overwrites leave each possible number of values awaiting their drop, none included.
#[test]
fn a_cache_that_is_made_tiny_stays_tiny() {
    for overwrites in 0..140 {
        let by_count = TrackedCache::new(100_000);
        let by_weight = weighted(100_000).build().unwrap();
        for cache in [by_count, by_weight] {
            let values = Tracker::new();
            (0..=overwrites).for_each(|_| cache.insert(0, values.track(1)));
            match cache.max_weight() {
                Some(_) => cache.set_max_weight(1),
                None => cache.set_capacity(1).unwrap(),
            }
            assert_stays_within(1, &cache, &values, &format!("{overwrites} overwrites"));
        }
    }
}

#[test]
fn an_unbounded_caches_garbage_follows_its_entries() {
    let (cache, values) = (builder().unbounded().build().unwrap(), Tracker::new());
    let check = || {
        assert!(
            values.live() <= most_alive(cache.len()),
            "{} alive for {}",
            values.live(),
            cache.len()
        )
    };
    for key in 0..5_000 {
        cache.insert(key, values.track(1));
        cache.insert(key / 2, values.track(1));
        check();
    }
    for key in 0..5_000 {
        cache.invalidate(&key);
        check();
    }
}

#[test]
fn one_heavy_insert_leaves_no_more_than_a_quarter_of_the_budget_undropped() {
    const BUDGET: usize = 10_000;
    for heavy in [1_000, 2_400, 2_600, 5_000, 10_000] {
        let (cache, light) = (weighted(BUDGET as u64).build().unwrap(), Tracker::new());
        (0..2 * BUDGET as u64).for_each(|key| cache.insert(key, light.track(1)));
        cache.insert(u64::MAX, Tracker::new().track(heavy));
        let undropped = light.live() - (cache.len() - 1);
        assert!(undropped <= BUDGET / 4, "{undropped} after one of {heavy}");
    }
}

/// No one of them evicts a quarter, but each evicts more than a write usually drops.
#[test]
fn heavy_inserts_in_a_row_drop_no_more_than_they_evict_and_keep_the_bound() {
    const BUDGET: usize = 10_000;
    let cache = weighted(BUDGET as u64).build().unwrap();
    let (light, heavy) = (Tracker::new(), Tracker::new());
    (0..2 * BUDGET as u64).for_each(|key| cache.insert(key, light.track(1)));
    for key in 0..9 {
        // Or each would be the next one's only victim.
        (0..key).for_each(|earlier| drop(cache.get(&(u64::MAX - earlier))));
        let (len, alive) = (cache.len(), light.live());
        cache.insert(u64::MAX - key, heavy.track(1_000));
        let (evicted, dropped) = (len + 1 - cache.len(), alive - light.live());
        assert!(
            dropped <= evicted.max(MOST_DROPS_PER_WRITE),
            "{dropped} drops for {evicted} evictions"
        );
        let undropped = light.live() + heavy.live() - cache.len();
        assert!(undropped <= BUDGET / 4, "{undropped} after insert {key}");
    }
}

#[test]
fn many_writers_stay_within_the_bound() {
    const ENTRIES: usize = 1_024;
    for threads in [2, 16, 64] {
        for (kind, builder) in each_kind(ENTRIES) {
            let (cache, values) = (builder.build().unwrap(), Tracker::new());
            let bound = most_alive(ENTRIES) + PER_CALL * threads as usize;
            on_threads(threads, |thread| {
                for n in 0..64_000 / threads {
                    cache.insert(thread << 32 | n, values.track(1));
                    let alive = values.live();
                    assert!(alive <= bound, "{kind}, {threads} threads: {alive} alive");
                }
            });
            let alive = values.live();
            assert!(
                alive <= most_alive(ENTRIES),
                "{kind}, {threads} threads: {alive} at rest"
            );
        }
    }
}

#[test]
fn overwrites_of_a_hot_key_beside_its_readers_stay_within_the_bound() {
    const THREADS: u64 = 16;
    let (cache, values) = (TrackedCache::new(16), Tracker::new());
    on_threads(THREADS, |thread| {
        for _ in 0..20_000 {
            match thread % 2 {
                0 => cache.insert(0, values.track(1)),
                _ => _ = cache.read(&0, |value| value.id()),
            }
            let alive = values.live();
            assert!(
                alive <= most_alive(1) + PER_CALL * THREADS as usize,
                "{alive} alive"
            );
        }
    });
}

/// Each thread writes alone, and then stays alive and idle.
#[test]
fn idle_threads_do_not_each_keep_a_share() {
    const ENTRIES: usize = 256;
    const THREADS: u64 = 48;
    let (cache, values) = (TrackedCache::new(ENTRIES), Tracker::new());
    let turns = Barrier::new(THREADS as usize);
    let peaks = on_threads(THREADS, |thread| {
        let mut peak = 0;
        for turn in 0..THREADS {
            for n in (0..300 + thread).filter(|_| turn == thread) {
                cache.insert(thread << 32 | n, values.track(1));
                peak = peak.max(values.live());
            }
            turns.wait();
        }
        peak
    });
    assert!(
        peaks.iter().all(|peak| *peak <= most_alive(ENTRIES)),
        "{peaks:?}"
    );
}

#[test]
fn calls_on_the_whole_cache_drop_what_they_remove() {
    let calls: [fn(&TrackedCache); 5] = [
        |cache| cache.clear(),
        |cache| cache.retain(|key, _| key % 3 == 0),
        |cache| cache.invalidate_keys(|key| key % 3 == 0),
        |cache| cache.set_max_weight(cache.weight() / 3),
        |cache| cache.set_capacity(cache.len() / 3).unwrap(),
    ];
    for (number, call) in calls.into_iter().enumerate() {
        for entries in [3, 50, 5_000] {
            let (cache, values) = (weighted(1 << 20).build().unwrap(), Tracker::new());
            on_threads(4, |_| {
                (0..entries).for_each(|key| cache.insert(key, values.track(1)))
            });
            call(&cache);
            assert!(cache.len() < entries as usize);
            assert_eq!(
                values.live(),
                cache.len(),
                "call {number}, {entries} entries"
            );
        }
    }
}

#[test]
fn a_backlog_is_dropped_a_bounded_part_at_a_time() {
    const BACKLOG: u64 = 30_000;
    for (kind, builder) in each_kind(1_000) {
        let cache = builder.build().unwrap();
        let values =
            Tracker::with_hook(|call| DROPS.set(DROPS.get() + usize::from(call == Call::Drop)));
        let view = cache.pin();
        let write = |thread: u64| {
            (0..BACKLOG / 4).for_each(|n| cache.insert(thread << 32 | n, values.track(1)));
        };
        // A write drops what its own thread has left, and what idle ones have.
        on_threads(3, write);
        write(3);
        assert_eq!(values.live(), BACKLOG as usize);
        drop(view);
        for key in 0..BACKLOG / 4 {
            DROPS.set(0);
            cache.insert(key, values.track(1));
            assert!(
                DROPS.get() <= MOST_DROPS_PER_WRITE,
                "{kind}: {} drops",
                DROPS.get()
            );
        }
        assert!(
            values.live() <= most_alive(1_000),
            "{kind}: {} left",
            values.live()
        );
    }
}
