//! Every key and value is dropped exactly once, neither early nor late.

use std::sync::Barrier;
use std::sync::atomic::{AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use waycache::{Cache, Op};

use crate::common::{Call, PLANTED, Tracked, Tracker, assert_panics, planted_panic};
use crate::common::{check_invariants, on_threads, watchdog};

/// Far above any batch of removed values, and far below the writes of the tests that use it.
const BACKLOG: usize = 2_000;

fn overwrite(cache: &Cache<u64, Tracked>, tracker: &Tracker, writes: u64) {
    for n in 0..writes {
        cache.insert(n % 24, tracker.track(n));
    }
}

#[test]
fn all_is_dropped_once_by_the_time_the_cache_is() {
    let tracker = Tracker::new();
    let cache = Cache::new(16);
    on_threads(4, |thread| {
        for step in 0..10_000 {
            let (id, value) = ((step * 5 + thread) % 24, || tracker.track(step));
            let key = tracker.track(id);
            match step % 7 {
                0 | 1 => cache.insert(key, value()),
                2 => cache.insert_with_ttl(key, value(), Duration::MAX),
                3 => drop(cache.insert_if_absent(key, value())),
                4 => drop(cache.compute(key, |_| Op::Put(value()))),
                5 => drop(cache.get_or_insert_with(&key, value)),
                _ => drop(cache.remove(&key)),
            }
        }
    });
    drop(cache);
    tracker.assert_all_dropped();
}

#[test]
fn a_guard_on_another_cache_does_not_delay_the_drop() {
    let (tracker, other) = (Tracker::new(), Cache::<u64, Tracked>::new(1));
    let _guard = other.pin();
    let cache = Cache::new(16);
    overwrite(&cache, &tracker, 1_000);
    drop(cache);
    tracker.assert_all_dropped();
}

#[test]
fn a_destructor_that_panics_as_the_cache_is_dropped_leaks_nothing() {
    // Twelve entries, of which four are stored and the others wait to be freed.
    for nth in 0..24 {
        let left = AtomicI64::new(nth);
        let tracker = Tracker::with_hook(move |call| {
            if call == Call::Drop && left.fetch_sub(1, Ordering::Relaxed) == 0 {
                planted_panic();
            }
        });
        let cache = Cache::new(4);
        let pinned = cache.pin();
        (0..12).for_each(|id| pinned.insert(tracker.track(id), tracker.track(id)));
        drop(pinned);
        assert_panics(&[PLANTED], || drop(cache));
        tracker.assert_all_dropped();
    }
}

#[test]
fn pending_tasks_free_what_idle_threads_removed() {
    watchdog(|| {
        let (tracker, cache) = (Tracker::new(), Cache::new(64));
        let (idle, checked) = (Barrier::new(13), Barrier::new(13));
        let live = on_threads(13, |thread| {
            if thread > 0 {
                cache.insert(thread, tracker.track(thread));
                cache.invalidate(&thread);
            }
            idle.wait();
            let live = (thread == 0).then(|| {
                cache.run_pending_tasks();
                tracker.live()
            });
            checked.wait();
            live
        });
        assert_eq!(live[0], Some(0));
    });
}

#[test]
fn pending_tasks_free_what_departed_threads_removed() {
    let (tracker, cache) = (Tracker::new(), Cache::new(16));
    for writes in [1, 25, 63, 64, 65, 5_000] {
        on_threads(20, |_| overwrite(&cache, &tracker, writes));
        cache.run_pending_tasks();
        assert_eq!(tracker.live(), cache.len(), "after {writes} writes each");
    }
}

#[test]
fn the_backlog_levels_off_under_endless_overwrites() {
    let (tracker, cache) = (Tracker::new(), Cache::new(16));
    for _ in 0..1_000 {
        overwrite(&cache, &tracker, 100);
        assert!(tracker.live() < BACKLOG, "{} are live", tracker.live());
    }
}

#[test]
fn the_backlog_levels_off_when_each_thread_writes_little_and_ends() {
    let (tracker, cache) = (Tracker::new(), Cache::new(16));
    for _ in 0..400 {
        on_threads(1, |_| overwrite(&cache, &tracker, 25));
        assert!(tracker.live() < BACKLOG, "{} are live", tracker.live());
    }
}

#[test]
fn writes_drain_the_backlog_of_a_long_held_guard() {
    for writer_stays in [true, false] {
        let (tracker, cache) = (Tracker::new(), Cache::new(16));
        let guard = cache.pin();
        if writer_stays {
            overwrite(&cache, &tracker, 20_000);
        } else {
            on_threads(1, |_| overwrite(&cache, &tracker, 20_000));
        }
        drop(guard);
        overwrite(&cache, &tracker, 40_000);
        assert!(tracker.live() < BACKLOG, "{} are live", tracker.live());
    }
}

#[test]
fn pending_tasks_drain_the_backlog_of_a_long_held_guard() {
    let (tracker, cache) = (Tracker::new(), Cache::new(16));
    let guard = cache.pin();
    on_threads(2, |_| overwrite(&cache, &tracker, 20_000));
    drop(guard);
    cache.run_pending_tasks();
    assert_eq!(tracker.live(), 16);
}

#[test]
fn a_borrowed_value_outlives_its_removal_and_the_churn_of_its_set() {
    let (tracker, cache) = (Tracker::new(), Cache::new(2));
    let churn = || {
        cache.clear();
        for _ in 0..5 {
            overwrite(&cache, &tracker, 500);
            cache.run_pending_tasks();
        }
    };
    let survives = |value: &Tracked| {
        thread::scope(|scope| scope.spawn(churn).join()).unwrap();
        churn();
        assert_eq!(value.id(), u64::MAX);
    };
    let borrowers: [&dyn Fn(); 7] = [
        &|| cache.read(&99, survives).unwrap(),
        &|| survives(cache.pin().get(&99).unwrap()),
        &|| survives(cache.pin().get_many([&99]).next().flatten().unwrap()),
        &|| survives(cache.pin().remove(&99).unwrap()),
        &|| survives(cache.pin().iter().next().unwrap().1),
        &|| {
            cache.compute(99, |old| {
                survives(old.unwrap());
                Op::Keep
            });
        },
        &|| {
            cache.retain(|key, value| {
                if *key == 99 {
                    survives(value);
                }
                true
            });
        },
    ];
    for borrow in borrowers {
        cache.clear();
        cache.insert(99, tracker.track(u64::MAX));
        borrow();
    }
    check_invariants(&cache);
    drop(cache);
    tracker.assert_all_dropped();
}
