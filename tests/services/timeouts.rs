//! `load_timeout` and `claim_timeout`.

use std::future::{pending, ready};
use std::sync::mpsc;
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::channel::oneshot;
use waycache::{Cache, Claim};

use crate::callers::{KEY, permit};
use crate::common::{on_threads, wait_until, watchdog};
use crate::fixture::{Fixture, seconds, sized};
use crate::task::{Task, run_all, slowly};

const SHORT: Duration = Duration::from_millis(20);

fn impatient() -> Fixture {
    Fixture::new(sized(8).load_timeout(seconds(10)))
}

type Call = fn(&Cache<u64, u64>) -> u64;

/// Each call that blocks its thread. It loads 2 if its turn comes.
const BLOCKING: [Call; 5] = [
    |cache| cache.get_or_insert_with(&KEY, || 2),
    |cache| cache.get_or_load(&KEY, || Ok::<_, ()>(2)).unwrap(),
    |cache| {
        cache
            .get_or_load_many(&[KEY], |_| Ok::<_, ()>([(KEY, 2)]))
            .unwrap()[0]
            .unwrap()
    },
    |cache| {
        cache
            .get_or_load_all(&[KEY], |_| Ok::<_, ()>([(KEY, 2)]))
            .unwrap()[0]
            .unwrap()
    },
    |cache| match cache.claim(&KEY, |_| true) {
        Claim::Found(value) => value,
        Claim::Permit(permit) => {
            permit.insert(2);
            2
        }
    },
];

#[test]
fn a_permit_holds_its_key_until_the_timeout_and_no_longer() {
    let cache = impatient();
    cache.pass_seconds(100);
    let late = permit(cache.claim(&KEY, |_| true));
    cache.pass_seconds(9);
    assert!(cache.try_claim(&KEY, |_| true).is_none());
    cache.pass_seconds(2);
    let next = permit(cache.try_claim(&KEY, |_| true).unwrap());
    assert!(!late.insert(1));
    // The late holder has not given away what is now the next one's.
    assert!(cache.try_claim(&KEY, |_| true).is_none());
    assert!(next.insert(2));
    assert_eq!(cache.get(&KEY), Some(2));
}

#[test]
fn a_late_permit_changes_nothing_even_if_nobody_has_asked_since() {
    let cache = impatient();
    cache.fill([1, 2]);
    let [first, second] = [1, 2].map(|key| permit(cache.claim(&key, |_| false)));
    cache.pass_seconds(11);
    assert!(!first.insert(10) && !second.remove());
    assert_eq!((cache.get(&1), cache.get(&2)), (Some(1), Some(2)));
}

#[test]
fn a_late_loader_still_answers_its_own_caller() {
    let cache = impatient();
    let value = cache.get_or_insert_with(&KEY, || {
        cache.pass_seconds(11);
        1
    });
    let values = cache.get_or_load_all(&[1, 2], |_| {
        cache.pass_seconds(11);
        Ok::<_, ()>([(1, 1), (2, 2)])
    });
    assert_eq!((value, values), (1, Ok(vec![Some(1), Some(2)])));
    assert!(cache.is_empty());
}

#[test]
fn the_next_caller_loads_and_the_tasks_that_waited_get_that_result() {
    for next_caller in BLOCKING {
        let cache = impatient();
        let (finish, finished) = oneshot::channel();
        let late = Task::parked(&cache, finished.map(Result::unwrap));
        let mut waiters = Vec::from_iter((0..3).map(|_| Task::parked(&cache, ready(3))));
        let bulk = cache.get_or_load_all_async(&[KEY], |_| ready(Ok::<_, ()>([(KEY, 3)])));
        waiters.push(Task::waiting(
            bulk.map(|values| values.unwrap()[0].unwrap()),
        ));
        cache.pass_seconds(11);
        assert_eq!(next_caller(&cache), 2);
        assert_eq!(run_all(waiters).0, [2; 4]);
        finish.send(1).unwrap();
        assert_eq!((late.finish(), cache.get(&KEY)), (1, Some(2)));
    }
}

#[test]
fn each_holder_has_the_whole_timeout_from_when_it_got_the_key() {
    let cache = impatient();
    let first = permit(cache.claim(&KEY, |_| true));
    let second = Task::waiting(cache.claim_async(&KEY, |_| true));
    cache.pass_seconds(9);
    drop(first);
    let second = permit(second.finish());
    cache.pass_seconds(9);
    assert!(cache.try_claim(&KEY, |_| true).is_none());
    assert!(second.insert(2));
}

#[test]
fn a_task_outlasts_several_loaders_that_hang() {
    let cache = impatient();
    let mut hung = vec![Task::parked(&cache, pending())];
    let mut waiter = Task::parked(&cache, slowly(3));
    for _ in 0..3 {
        cache.pass_seconds(11);
        hung.push(Task::parked(&cache, pending()));
        assert_eq!(waiter.poll(), Poll::Pending);
    }
    cache.pass_seconds(11);
    let value = Task::new(cache.get_or_insert_async(&KEY, ready(2))).finish();
    assert_eq!((value, waiter.finish()), (2, 2));
}

#[test]
fn a_bulk_load_that_hangs_loses_each_of_its_keys() {
    let (cache, keys) = (impatient(), [1, 2, 3]);
    let hang = |_| pending::<Result<[(u64, u64); 0], ()>>();
    let _hung = Task::waiting(cache.get_or_load_all_async(&keys, hang));
    cache.pass_seconds(11);
    let load = |keys: Vec<u64>| ready(Ok::<_, ()>(keys.into_iter().map(|key| (key, key))));
    let values = Task::new(cache.get_or_load_all_async(&keys, load)).finish();
    assert_eq!((values, cache.len()), (Ok(keys.map(Some).to_vec()), 3));
}

#[test]
fn a_refresh_that_hangs_is_started_again() {
    let cache = Fixture::new(sized(8).load_timeout(seconds(10)).refresh_after(seconds(1)));
    cache.insert(KEY, 0);
    let mut permits = Vec::new();
    for _ in 0..4 {
        cache.pass_seconds(6);
        assert_eq!(
            cache.get_and_refresh(&KEY, |permit| permits.push(permit)),
            Some(0)
        );
    }
    let stored = Vec::from_iter(permits.into_iter().map(|permit| permit.insert(1)));
    assert_eq!(stored, [false, true]);
}

#[test]
fn blocked_threads_wake_up_by_themselves_on_the_system_clock() {
    for call in BLOCKING {
        watchdog(move || {
            let cache = sized(8).load_timeout(SHORT).build().unwrap();
            let late = permit(cache.claim(&KEY, |_| true));
            assert_eq!(on_threads(3, |_| call(&cache)), [2; 3]);
            assert!(!late.insert(1));
        });
    }
}

#[test]
fn a_blocked_thread_goes_by_a_manual_clock_and_needs_no_other_caller() {
    for call in BLOCKING {
        watchdog(move || {
            // The timeout is far beyond the watchdog's patience, if it is taken for real time.
            let cache = Fixture::new(sized(8).load_timeout(seconds(3_600)));
            let late = permit(cache.claim(&KEY, |_| true));
            thread::scope(|scope| {
                let waiter = scope.spawn(|| call(&cache));
                wait_until("the waiter misses", || cache.stats().misses == 2);
                thread::sleep(SHORT);
                assert!(!waiter.is_finished());
                cache.pass_seconds(3_601);
                assert_eq!(waiter.join().unwrap(), 2);
            });
            assert!(!late.insert(1));
            assert_eq!(cache.get(&KEY), Some(2));
        });
    }
}

#[test]
fn claim_timeout_does_not_wait_for_a_value_or_a_free_permit() {
    let cache = Fixture::new(sized(8));
    for timeout in [Duration::ZERO, SHORT, Duration::MAX] {
        assert!(permit(cache.claim_timeout(&KEY, |_| false, timeout).unwrap()).insert(1));
        let claim = cache.claim_timeout(&KEY, |_| true, timeout);
        assert!(matches!(claim, Some(Claim::Found(1))));
    }
}

#[test]
fn claim_timeout_gives_up_no_sooner_than_asked_and_leaves_the_line() {
    watchdog(|| {
        let manual = Fixture::new(sized(8));
        for cache in [&Cache::new(8), &**manual] {
            let held = permit(cache.claim(&KEY, |_| true));
            let start = Instant::now();
            assert!(cache.claim_timeout(&KEY, |_| true, SHORT).is_none());
            assert!(start.elapsed() >= SHORT);
            let next = Task::parked(cache, ready(2));
            drop(held);
            assert_eq!(next.finish(), 2);
        }
    });
}

#[test]
fn claim_timeout_ends_with_a_value_a_permit_or_the_manual_clock() {
    for end in 0..3 {
        watchdog(move || {
            let cache = Fixture::new(sized(8));
            let held = permit(cache.claim(&KEY, |_| true));
            let (tell, told) = mpsc::channel();
            thread::scope(|scope| {
                scope.spawn(|| _ = tell.send(cache.claim_timeout(&KEY, |_| true, seconds(3_600))));
                wait_until("the waiter misses", || cache.stats().misses == 2);
                if end == 0 {
                    held.insert(1);
                    assert!(matches!(told.recv(), Ok(Some(Claim::Found(1)))));
                } else if end == 1 {
                    drop(held);
                    assert!(matches!(told.recv(), Ok(Some(Claim::Permit(_)))));
                } else {
                    // The waiter may not have read the clock yet.
                    wait_until("the waiter gives up", || {
                        cache.pass_seconds(3_601);
                        told.try_recv().is_ok_and(|claim| claim.is_none())
                    });
                }
            });
        });
    }
}
