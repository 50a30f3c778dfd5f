//! A write during a load wins, for every write and every kind of load.

use std::future::ready;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use waycache::{Cache, Op};

use crate::callers::{ALL_KINDS, Crowd, Ending, KEY, Kind, Leader};
use crate::common::{ConstantHasher, on_threads, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::Task;
use crate::writes::{LOADED, NEEDS, Need, OLD, RELOADED, WRITES, WRITTEN, Write, cache_with};

fn paused_load(need: Need, kind: Kind) -> (Fixture, Leader) {
    let cache = cache_with(need);
    let leader = Leader::start(&cache, kind);
    (cache, leader)
}

fn for_each_case(test: fn(Need, Kind, &Write)) {
    watchdog(move || {
        for (need, kind) in NEEDS
            .into_iter()
            .flat_map(|need| ALL_KINDS.map(|kind| (need, kind)))
        {
            for write in WRITES {
                println!("{need:?}, {kind:?}, {}", write.0);
                test(need, kind, write);
            }
        }
    });
}

#[test]
fn the_loaded_value_goes_to_those_waiting_and_is_not_cached() {
    for_each_case(|need, kind, (_, write, left)| {
        let (cache, leader) = paused_load(need, kind);
        let waiter = (need != Need::DueForRefresh).then(|| Task::parked(&cache, ready(RELOADED)));
        write(&cache);
        assert_eq!(cache.peek(&KEY), *left);

        assert_eq!(leader.end(Ending::Value(LOADED)), Ending::Value(LOADED));
        if let Some(mut waiter) = waiter {
            if kind.is_permit() {
                assert_eq!(cache.peek(&KEY), *left);
                assert_eq!(waiter.poll(), Poll::Ready(left.unwrap_or(RELOADED)));
                return;
            }
            assert_eq!(waiter.poll(), Poll::Ready(LOADED));
        }
        assert_eq!(cache.peek(&KEY), *left);
        assert!(cache.notices().iter().all(|notice| notice.1 != LOADED));
    });
}

#[test]
fn a_caller_who_arrives_after_the_write_never_gets_the_loaded_value() {
    for_each_case(|need, kind, (_, write, left)| {
        let (cache, leader) = paused_load(need, kind);
        write(&cache);
        let parked = left
            .is_none()
            .then(|| Task::parked(&cache, ready(RELOADED)));
        let crowd = Crowd::arrive(&cache, RELOADED);
        assert_eq!(cache.stats().loads, 1, "two loads at a time");
        leader.end(Ending::Value(LOADED));

        let expected = left.unwrap_or(RELOADED);
        crowd.assert_all_get(expected);
        if let Some(mut parked) = parked {
            assert_eq!(parked.poll(), Poll::Ready(RELOADED));
        }
        assert_eq!(cache.peek(&KEY), Some(expected));
        assert_eq!(cache.stats().loads, 1 + u64::from(left.is_none()));
    });
}

#[test]
fn a_write_wins_in_a_cache_without_services_too() {
    watchdog(|| {
        for (name, write, left) in WRITES.iter().filter(|write| write.0 != "too heavy") {
            let cache = Fixture::bare(1);
            let leader = Leader::start(&cache, Kind::Sync);
            write(&cache);
            leader.end(Ending::Value(LOADED));
            assert_eq!(cache.peek(&KEY), *left, "{name}");
        }
    });
}

#[test]
fn a_retain_never_lets_in_a_value_that_it_would_refuse() {
    watchdog(|| {
        for need in NEEDS {
            let (cache, leader) = paused_load(need, Kind::Sync);
            cache.retain(|_, value| *value != LOADED);
            leader.end(Ending::Value(LOADED));
            let kept = (need == Need::DueForRefresh).then_some(OLD);
            assert_eq!(cache.peek(&KEY), kept, "{need:?}");
        }
    });
}

#[test]
fn calls_that_write_nothing_to_the_key_leave_its_load_alone() {
    watchdog(|| {
        for need in NEEDS {
            let (cache, leader) = paused_load(need, Kind::Async);
            cache.get(&KEY);
            cache.compute(KEY, |_| Op::Keep);
            cache.invalidate(&(KEY + 1));
            cache.set_max_weight(50);
            cache.run_pending_tasks();
            if need == Need::DueForRefresh {
                assert!(!cache.insert_if_absent(KEY, WRITTEN));
            }
            leader.end(Ending::Value(LOADED));
            assert_eq!(cache.peek(&KEY), Some(LOADED), "{need:?}");
        }
    });
}

#[test]
fn a_write_to_another_key_with_the_same_hash_leaves_the_load_alone() {
    watchdog(|| {
        let cache = sized(8).hasher(ConstantHasher).build().unwrap();
        cache.get_or_insert_with(&KEY, || {
            cache.insert(1, WRITTEN);
            cache.remove(&2);
            assert_eq!(cache.get_or_insert_with(&3, || RELOADED), RELOADED);
            LOADED
        });
        assert_eq!(cache.peek(&KEY), Some(LOADED));
    });
}

#[test]
fn a_write_by_the_loader_itself_wins_too() {
    watchdog(|| {
        let cache = Cache::<u64, u64>::new(8);
        let loaded = cache.get_or_insert_with(&KEY, || {
            cache.insert(KEY, WRITTEN);
            LOADED
        });
        assert_eq!((loaded, cache.get(&KEY)), (LOADED, Some(WRITTEN)));
    });
}

/// The usual way to keep a cache in step with a database: write there, then invalidate here.
#[test]
fn no_reader_sees_a_version_older_than_the_last_invalidation() {
    watchdog(|| {
        let refreshing = sized(8).refresh_after(Duration::ZERO);
        for cache in [sized(8), refreshing].map(|builder| builder.build().unwrap()) {
            let (database, invalidated) = (AtomicU64::new(0), AtomicU64::new(0));
            on_threads(4, |thread| {
                for round in 0..1_000 {
                    if round % 4 == thread {
                        let version = database.fetch_add(1, Ordering::SeqCst) + 1;
                        match round % 3 {
                            0 => _ = cache.invalidate(&KEY),
                            1 => cache.retain(|_, cached| *cached >= version),
                            _ => cache.clear(),
                        }
                        invalidated.fetch_max(version, Ordering::SeqCst);
                    }
                    let floor = invalidated.load(Ordering::SeqCst);
                    let seen = cache.get_or_insert_with(&KEY, || {
                        let version = database.load(Ordering::SeqCst);
                        if round % 16 == 0 {
                            thread::yield_now();
                        }
                        version
                    });
                    assert!(seen >= floor, "version {seen} after {floor}");
                }
            });
        }
    });
}
