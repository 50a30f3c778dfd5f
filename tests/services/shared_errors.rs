//! `get_or_load` gives one load's error to all who waited for it.

use std::future::ready;
use std::sync::Arc;
use std::task::Poll;

use waycache::Cache;

use crate::callers::{ALL_KINDS, Ending, Failure, KEY, Kind, Leader};
use crate::common::{on_threads, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::{Task, run_all, slowly};
use crate::writes::{NEEDS, Need, RELOADED, WRITES, WRITTEN, cache_with};

fn failing(cache: &Cache<u64, u64>, error: u32) -> Task<'_, Result<u64, Arc<u32>>> {
    Task::waiting(cache.get_or_load_async(&KEY, slowly(Err(error))))
}

#[test]
fn a_hundred_callers_share_one_failed_load_and_nothing_is_cached() {
    let cache = Fixture::new(sized(8));
    let (results, _) = run_all((0..100).map(|caller| failing(&cache, caller)).collect());
    let errors = Vec::from_iter(results.into_iter().map(Result::unwrap_err));
    assert!(errors.iter().all(|error| Arc::ptr_eq(error, &errors[0])));
    assert_eq!((*errors[0], cache.stats().loads, cache.len()), (0, 1, 0));
    assert_eq!(
        Arc::strong_count(&errors[0]),
        100,
        "the cache keeps the error"
    );
    assert_eq!(cache.get_or_load(&KEY, || Ok::<_, u32>(1)), Ok(1));
}

#[test]
fn threads_get_the_error_of_a_load_that_ran_during_their_call() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        on_threads(4, |thread| {
            let mut last = Arc::new(u64::MAX);
            for _ in 0..500 {
                let fail = || {
                    std::thread::yield_now();
                    Err(thread)
                };
                let error = cache.get_or_load(&KEY, fail).unwrap_err();
                assert!(!Arc::ptr_eq(&error, &last), "one error came twice");
                last = error;
            }
        });
    });
}

#[test]
fn a_waiter_that_expects_another_error_type_loads_for_itself() {
    let cache = Fixture::new(sized(8));
    let leader = failing(&cache, 1);
    let other_type = Task::waiting(cache.get_or_load_async(&KEY, ready(Err("other"))));
    let unshared = Task::waiting(cache.try_get_or_insert_async(&KEY, ready(Err(2_u32))));
    let same_type = failing(&cache, 3);

    assert_eq!(leader.finish(), Err(Arc::new(1)));
    assert_eq!(other_type.finish(), Err(Arc::new("other")));
    assert_eq!(unshared.finish(), Err(2));
    assert_eq!(same_type.finish(), Err(Arc::new(1)));
}

#[test]
fn only_an_error_of_get_or_load_is_shared() {
    watchdog(|| {
        for kind in ALL_KINDS.into_iter().filter(|kind| kind.can_fail()) {
            for ending in [Ending::Error, Ending::Panic] {
                let cache = Fixture::new(sized(8));
                let leader = Leader::start(&cache, kind);
                let waiter =
                    Task::waiting(cache.get_or_load_async(&KEY, ready(Ok::<_, Failure>(2))));
                assert_eq!(leader.end(ending), ending);
                let is_shared =
                    ending == Ending::Error && matches!(kind, Kind::Shared | Kind::SharedAsync);
                assert_eq!(waiter.finish().ok(), (!is_shared).then_some(2), "{kind:?}");
            }
        }
    });
}

#[test]
fn a_caller_who_arrives_after_the_failure_loads_again() {
    let cache = Fixture::new(sized(8));
    let (leader, mut slow_waiter) = (failing(&cache, 1), failing(&cache, 2));
    assert_eq!(leader.finish(), Err(Arc::new(1)));
    assert_eq!(failing(&cache, 3).finish(), Err(Arc::new(3)));
    assert_eq!(slow_waiter.poll(), Poll::Ready(Err(Arc::new(1))));
}

#[test]
fn a_caller_who_arrives_after_a_write_never_gets_the_error() {
    for (name, write, left) in WRITES {
        let cache = cache_with(Need::Absent);
        let (leader, early) = (failing(&cache, 1), failing(&cache, 2));
        write(&cache);
        let late = Task::new(cache.get_or_load_async(&KEY, ready(Ok(RELOADED))));
        let expected = vec![
            Err(Arc::new(1)),
            Err(Arc::new(1)),
            Ok(left.unwrap_or(RELOADED)),
        ];
        assert_eq!(run_all(vec![leader, early, late]).0, expected, "{name}");
    }
}

#[test]
fn a_failed_load_returns_its_error_and_not_the_value_of_a_write() {
    watchdog(|| {
        for need in NEEDS {
            for kind in ALL_KINDS.into_iter().filter(|kind| kind.can_fail()) {
                let cache = cache_with(need);
                let leader = Leader::start(&cache, kind);
                cache.insert(KEY, WRITTEN);
                cache.pass_seconds(10);
                assert_eq!(
                    leader.end(Ending::Error),
                    Ending::Error,
                    "{need:?}, {kind:?}"
                );
            }
        }
    });
}
