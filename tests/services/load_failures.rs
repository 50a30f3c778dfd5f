//! A leader that fails, panics, stalls or is cancelled hands the load to a waiter.

use std::future::{pending, ready};
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use waycache::{Builder, Cache};

use crate::callers::{ALL_KINDS, Crowd, Ending, KEY, Kind, Leader};
use crate::common::{Tracker, on_threads, planted_panic, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::{Task, slowly};

fn one_waiter_takes_over(kind: Kind, ending: Ending) {
    let cache = Fixture::new(sized(8));
    let leader = Leader::start(&cache, kind);
    let mut task = Task::parked(&cache, ready(3));
    let crowd = Crowd::arrive(&cache, 2);

    assert_eq!(leader.end(ending), ending);
    crowd.assert_all_get(2);
    assert_eq!((task.poll(), cache.get(&KEY)), (Poll::Ready(2), Some(2)));
    assert_eq!((cache.stats().loads, cache.stats().load_failures), (2, 1));
}

#[test]
fn a_panic_stays_with_the_leader() {
    for kind in ALL_KINDS {
        watchdog(move || one_waiter_takes_over(kind, Ending::Panic));
    }
}

#[test]
fn an_error_stays_with_the_leader_and_is_not_cached() {
    for kind in ALL_KINDS.into_iter().filter(|kind| kind.can_fail()) {
        watchdog(move || one_waiter_takes_over(kind, Ending::Error));
    }
}

#[test]
fn a_panic_while_the_loaded_value_is_stored_strands_no_waiter() {
    fn refuse_one(value: &u64) -> u64 {
        if *value == 1 { planted_panic() } else { 1 }
    }
    let builders: [fn() -> Builder<u64, u64>; 3] = [
        || sized(8).weigher(|_, value| refuse_one(value)),
        || sized(8).expire_after(|_, value| Some(Duration::from_secs(1_000 * refuse_one(value)))),
        || {
            (sized(8).max_weight(0).weigher(|_, value| value % 2))
                .eviction_listener(|_, value, _| _ = refuse_one(value))
        },
    ];
    for builder in builders {
        watchdog(move || {
            let cache = builder().build().unwrap().into();
            let leader = Leader::start(&cache, Kind::Sync);
            let mut waiter = Task::parked(&cache, ready(2));
            assert_eq!(leader.end(Ending::Value(1)), Ending::Panic);
            assert!(matches!(waiter.poll(), Poll::Ready(1 | 2)));
            assert_eq!(Kind::Sync.load(&cache, 2), Ending::Value(2));
        });
    }
}

#[test]
fn when_every_loader_fails_each_caller_gets_its_own_error() {
    watchdog(|| {
        let (cache, is_loading) = (Fixture::new(sized(8)), AtomicBool::new(false));
        on_threads(6, |thread| {
            for round in 0..500 {
                let result = cache.try_get_or_insert_with(&KEY, || {
                    assert!(!is_loading.swap(true, Ordering::SeqCst), "two at a time");
                    if round % 50 == 0 {
                        std::thread::yield_now();
                    }
                    is_loading.store(false, Ordering::SeqCst);
                    Err(thread)
                });
                assert_eq!(result, Err(thread));
            }
        });
        assert_eq!((cache.len(), cache.stats().load_failures), (0, 3_000));
    });
}

#[test]
fn a_survivor_outlasts_a_thousand_leaders_cancelled_at_each_await_point() {
    watchdog(|| {
        for polls in 1..=3 {
            let cache = Fixture::new(sized(8));
            let lead = || {
                let mut leader = Task::parked(&cache, slowly(1));
                assert!((1..polls).all(|_| leader.poll().is_pending()));
                leader
            };
            let mut leader = lead();
            let mut survivor = Task::parked(&cache, ready(2));
            for _ in 1..1_000 {
                drop(leader);
                leader = lead();
                assert_eq!(survivor.poll(), Poll::Pending);
            }
            drop(leader);
            assert_eq!(
                (survivor.poll(), cache.get(&KEY)),
                (Poll::Ready(2), Some(2))
            );
            assert_eq!(cache.stats().load_failures, 1_000);
        }
    });
}

#[test]
fn a_waiter_that_is_woken_and_then_cancelled_does_not_swallow_the_turn() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let [leader, first, mut second] = [1, 2, 3].map(|n| Task::parked(&cache, slowly(n)));
        let mut last = Task::parked(&cache, ready(4));
        drop((leader, first));
        assert!(second.poll().is_pending() && last.poll().is_pending());
        drop(second);
        assert_eq!(last.poll(), Poll::Ready(4));
    });
}

#[test]
fn cancelled_and_finished_loads_leave_nothing_behind() {
    let (tracker, cache) = (Tracker::new(), Cache::new(8));
    for polls in 0..=4 {
        let key = tracker.track(KEY);
        let caller = || {
            let load = cache.get_or_insert_async(&key, slowly(tracker.track(1)));
            Task::new(async { load.await.id() })
        };
        let mut callers = [caller(), caller()];
        for _ in 0..polls {
            callers.iter_mut().for_each(|caller| _ = caller.poll());
        }
    }
    assert_eq!((cache.len(), tracker.live()), (1, 2));
    drop(cache);
    tracker.assert_all_dropped();
}

#[test]
fn a_waiter_can_time_out_on_a_stalled_leader_and_others_go_on_when_it_is_dropped() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let leader = Task::parked(&cache, pending());
        let crowd = Crowd::arrive(&cache, 2);

        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().build().unwrap().block_on(async {
            let impatient = cache.get_or_insert_async(&KEY, ready(3));
            assert!(
                tokio::time::timeout(Duration::ZERO, impatient)
                    .await
                    .is_err()
            );
        });
        assert_eq!((cache.get(&KEY), cache.stats().loads), (None, 1));

        drop(leader);
        crowd.assert_all_get(2);
    });
}
