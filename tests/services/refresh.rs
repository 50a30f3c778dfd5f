//! Refresh-ahead: one caller reloads an old value while the others go on using it.

use std::future::{pending, ready};
use std::task::Poll;

use waycache::RemovalCause::{Expired, Replaced};

use crate::callers::{Crowd, Ending, FALLIBLE_KINDS, KEY, KINDS, Kind, Leader};
use crate::common::{on_threads, watchdog};
use crate::fixture::{Fixture, seconds, sized};
use crate::task::Task;

const OLD: u64 = 1;
const NEW: u64 = 2;

/// Refreshes after 10 seconds and expires after 30.
fn holding_a_value_of_age(age: u64) -> Fixture {
    let cache = Fixture::new((sized(8).refresh_after(seconds(10))).time_to_live(seconds(30)));
    cache.insert(KEY, OLD);
    cache.pass_seconds(age);
    cache
}

#[test]
fn only_a_loading_call_on_a_value_that_is_old_enough_refreshes() {
    for kind in KINDS {
        let cache = holding_a_value_of_age(9);
        assert_eq!(kind.load(&cache, NEW), Ending::Value(OLD));
        cache.pass_seconds(1);
        assert_eq!((cache.get(&KEY), cache.stats().loads), (Some(OLD), 0));
        assert_eq!(kind.load(&cache, NEW), Ending::Value(NEW));
        assert_eq!(cache.notices(), [(KEY, OLD, Replaced)]);

        // Both ages count from the refresh.
        cache.pass_seconds(9);
        assert_eq!(kind.load(&cache, 3), Ending::Value(NEW));
        cache.pass_seconds(20);
        assert_eq!(cache.get(&KEY), Some(NEW));
    }
}

#[test]
fn the_others_get_the_old_value_at_once() {
    watchdog(|| {
        for kind in KINDS {
            let cache = holding_a_value_of_age(10);
            let leader = Leader::start(&cache, kind);
            Crowd::arrive(&cache, 3).assert_all_get(OLD);
            assert_eq!(leader.end(Ending::Value(NEW)), Ending::Value(NEW));
            assert_eq!((cache.get(&KEY), cache.stats().loads), (Some(NEW), 1));
        }
    });
}

#[test]
fn a_refresh_that_fails_panics_or_is_cancelled_keeps_the_old_value() {
    watchdog(|| {
        let cache = holding_a_value_of_age(10);
        for kind in FALLIBLE_KINDS {
            assert_eq!(kind.call(&cache, ready(Ending::Error)), Ending::Value(OLD));
            assert_eq!(kind.call(&cache, ready(Ending::Panic)), Ending::Panic);
        }
        drop(Task::parked(&cache, pending()));
        assert_eq!((cache.get(&KEY), cache.notices()), (Some(OLD), vec![]));
        assert_eq!(cache.stats().load_failures, 9);
        assert_eq!(Kind::Sync.load(&cache, NEW), Ending::Value(NEW));
    });
}

#[test]
fn once_the_old_value_expires_callers_wait_for_the_refresh() {
    watchdog(|| {
        let cache = holding_a_value_of_age(10);
        let leader = Leader::start(&cache, Kind::Sync);
        cache.pass_seconds(20);
        let mut waiter = Task::parked(&cache, ready(3));
        leader.end(Ending::Value(NEW));
        assert_eq!(
            (waiter.poll(), cache.get(&KEY)),
            (Poll::Ready(NEW), Some(NEW))
        );
        assert_eq!(cache.notices(), [(KEY, OLD, Expired)]);
    });
}

#[test]
fn a_failed_refresh_never_returns_a_value_that_has_gone() {
    let endings: [fn(&Fixture); 2] = [|cache| cache.pass_seconds(20), |cache| cache.clear()];
    for end_the_old_value in endings {
        watchdog(move || {
            let cache = holding_a_value_of_age(10);
            let leader = Leader::start(&cache, Kind::TrySync);
            end_the_old_value(&cache);
            assert_eq!(leader.end(Ending::Error), Ending::Error);
        });
    }
}

#[test]
fn a_refresh_may_read_its_own_key() {
    watchdog(|| {
        let cache = holding_a_value_of_age(10);
        let add_ten = || cache.get_or_insert_with(&KEY, || 0) + 10;
        assert_eq!(cache.get_or_insert_with(&KEY, add_ten), OLD + 10);
    });
}

#[test]
fn racing_threads_refresh_once_for_each_period() {
    watchdog(|| {
        let cache = holding_a_value_of_age(0);
        for period in 1..=100 {
            cache.pass_seconds(10);
            on_threads(4, |_| {
                for _ in 0..20 {
                    let value = cache.get_or_insert_with(&KEY, || OLD + period);
                    assert!(OLD + period - value <= 1);
                }
            });
            assert_eq!((cache.stats().loads, cache.stats().misses), (period, 0));
        }
    });
}
