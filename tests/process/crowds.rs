//! Many threads on one cache, and many caches on one thread. The progress tests count their steps.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use waycache::{Cache, ManualClock};

use crate::alone;
use crate::common::{check_invariants, crowd, make_every_call, on_threads, small_caches};
use crate::heap::bytes_of;

/// What stays of threads that have gone: 256 records of 128 bytes, 64 more for statistics, and a margin.
const RECORDS: isize = 56 << 10;

#[test]
fn threads_that_have_gone_give_their_memory_back() {
    let _alone = alone();
    let after = |threads| {
        let caches = small_caches();
        crowd(threads, |thread| {
            caches
                .iter()
                .for_each(|cache| make_every_call(cache, 1_000 + thread));
        });
        caches.map(|cache| {
            // Writes do it as they go.
            (0..20_000).for_each(|key| cache.insert(key, key));
            bytes_of(cache)
        })
    };
    let alone = after(1);
    for threads in [64, 250, 1_000] {
        let bytes = after(threads);
        let is_small = (0..3).all(|kind| bytes[kind] < alone[kind] + RECORDS);
        assert!(
            is_small,
            "{bytes:?} bytes after {threads} threads, and {alone:?} after one"
        );
    }
}

#[test]
fn a_thousand_threads_at_once_keep_the_bounds_and_the_counts() {
    let _alone = alone();
    let caches = small_caches();
    let before = caches[1].stats();
    on_threads(1_000, |thread| {
        for cache in &caches {
            assert_eq!(cache.get(&u64::MAX), None);
            cache.insert(1_000 + thread, thread);
        }
    });
    assert_eq!(caches[1].stats().misses - before.misses, 1_000);
    assert_eq!(caches[1].stats().evictions - before.evictions, 1_000);
    on_threads(1_000, |thread| {
        caches
            .iter()
            .for_each(|cache| make_every_call(cache, thread % 150));
    });
    caches.iter().for_each(check_invariants);
    assert_eq!(caches[1].weight(), 100 * caches[1].len() as u64);
    assert!(caches[1].len() <= 100);
}

#[test]
fn a_cache_among_a_thousand_takes_as_much_memory_as_one_alone() {
    let _alone = alone();
    let bytes_each = |count: isize| {
        let caches = Vec::from_iter((0..count).map(|_| Cache::new(8)));
        for key in 0..10 {
            caches.iter().for_each(|cache| make_every_call(cache, key));
        }
        caches.iter().for_each(check_invariants);
        bytes_of(caches) / count
    };
    let (one, many) = (bytes_each(1), bytes_each(1_000));
    assert!(
        many < one * 3 / 2 && many < 16 << 10,
        "{one} and {many} bytes"
    );
}

#[test]
fn the_sweep_keeps_its_pace_however_many_threads_take_turns() {
    const LIVE: u64 = 10_000;
    const BURST: u64 = 8;
    let _alone = alone();
    let peak_with = |threads: usize| {
        let clock = ManualClock::new();
        let builder = Cache::builder().unbounded().clock(clock.clone());
        let cache = builder
            .time_to_live(Duration::from_micros(LIVE))
            .build()
            .unwrap();
        let (next, peak) = (AtomicU64::new(0), AtomicU64::new(0));
        let (batons, turns): (Vec<_>, Vec<_>) = (0..threads).map(|_| mpsc::channel()).unzip();
        let burst = || {
            for _ in 0..BURST {
                cache.insert(next.fetch_add(1, Relaxed), 0_u64);
                clock.advance(Duration::from_micros(1));
            }
            peak.fetch_max(cache.len() as u64, Relaxed);
        };
        batons[0].send(()).unwrap();
        thread::scope(|scope| {
            for (baton, turn) in batons.iter().cycle().skip(1).zip(turns) {
                scope.spawn(move || {
                    for () in turn.iter().take((4 * LIVE / BURST) as usize / threads) {
                        burst();
                        _ = baton.send(());
                    }
                });
            }
        });
        peak.into_inner()
    };
    for threads in [1, 16, 250] {
        let peak = peak_with(threads);
        assert!(peak < LIVE * 3 / 2, "{peak} entries with {threads} threads");
    }
}
