//! The right to load one key: taking it, using it and passing it on.

use std::cell::Cell;
use std::future::ready;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;
use std::{mem, thread};

use waycache::{Cache, Claim, Op, Permit, RemovalCause};

use crate::callers::{ALL_KINDS, Ending, KEY, found, permit};
use crate::common::{assert_panics, catch, on_threads, planted_panic, watchdog};
use crate::fixture::{Fixture, seconds, sized};
use crate::task::Task;
use crate::writes::{LOADED, NEEDS, Need, OLD, RELOADED, WRITES, cache_with};

/// A name, and a way to get a key's permit when nobody has it.
type Source = (&'static str, fn(&Fixture) -> Permit<'_, u64, u64>);

#[rustfmt::skip]
const SOURCES: &[Source] = &[
    ("claim", |cache| take(cache)),
    ("claim_async", |cache| permit(Task::new(cache.claim_async(&KEY, |_| false)).finish())),
    ("try_claim", |cache| permit(cache.try_claim(&KEY, |_| false).unwrap())),
    ("a hand-over", |cache| {
        let (first, next) = (take(cache), Task::waiting(cache.claim_async(&KEY, |_| false)));
        drop(first);
        permit(next.finish())
    }),
];

/// A name, a use of a permit, and what it leaves under the key.
type Use = (&'static str, fn(Permit<'_, u64, u64>) -> bool, Option<u64>);

#[rustfmt::skip]
const USES: &[Use] = &[
    ("insert", |permit| permit.insert(LOADED), Some(LOADED)),
    ("insert_with_ttl", |permit| permit.insert_with_ttl(LOADED, seconds(5)), Some(LOADED)),
    ("remove", |permit| permit.remove(), None),
];

fn take(cache: &Cache<u64, u64>) -> Permit<'_, u64, u64> {
    permit(cache.claim(&KEY, |_| false))
}

fn for_each_case(test: impl Fn(Need, &Source, &Use)) {
    for need in NEEDS {
        for source in SOURCES {
            for usage in USES {
                println!("{need:?}, {}, {}", source.0, usage.0);
                test(need, source, usage);
            }
        }
    }
}

#[test]
fn reads_see_the_old_value_until_the_holder_writes() {
    for_each_case(|need, (_, source), (_, usage, left)| {
        let cache = cache_with(need);
        let (permit, old) = (source(&cache), (need == Need::DueForRefresh).then_some(OLD));
        assert_eq!((permit.old().copied(), cache.get(&KEY)), (old, old));
        assert!(usage(permit));
        assert_eq!(cache.get(&KEY), *left);
    });
}

#[test]
fn any_other_write_wins_and_the_holder_is_told() {
    for_each_case(|need, (_, source), (_, usage, _)| {
        for (name, write, left) in WRITES {
            let cache = cache_with(need);
            let permit = source(&cache);
            let next = Task::waiting(cache.claim_async(&KEY, |_| false));
            write(&cache);
            assert_eq!((usage(permit), cache.peek(&KEY)), (false, *left), "{name}");

            let next = self::permit(next.finish());
            assert_eq!(next.old().copied(), *left, "{name}");
            assert!(next.insert(RELOADED), "{name} voids the next holder too");
        }
    });
}

#[test]
fn an_owned_permit_stores_and_loses_as_a_borrowed_one_does() {
    for_each_case(|need, (_, source), (_, usage, stored)| {
        let cache = cache_with(need);
        assert!(usage(source(&cache).into_owned(&cache)));
        assert_eq!(cache.peek(&KEY), *stored);
        for (name, write, left) in WRITES {
            let cache = cache_with(need);
            let permit = source(&cache).into_owned(&cache);
            write(&cache);
            assert_eq!((usage(permit), cache.peek(&KEY)), (false, *left), "{name}");
        }
    });
}

#[test]
fn a_new_deadline_wins_too() {
    for (_, usage, _) in USES {
        for cache in [sized(8), sized(8).time_to_live(seconds(9))].map(Fixture::new) {
            cache.insert(KEY, OLD);
            let permit = take(&cache);
            assert!(cache.set_ttl(&KEY, seconds(3)));
            assert_eq!((usage(permit), cache.peek(&KEY)), (false, Some(OLD)));
        }
    }
}

#[test]
fn a_permit_outlives_the_expiry_or_eviction_of_the_old_value() {
    let departures: [fn(&Fixture); 3] = [
        |cache| cache.pass_seconds(100),
        |cache| {
            cache.pass_seconds(100);
            cache.run_pending_tasks();
        },
        |cache| cache.insert(KEY + 1, 0),
    ];
    for departure in departures {
        for (name, usage, left) in USES {
            let cache = cache_with(Need::DueForRefresh);
            let permit = take(&cache);
            departure(&cache);
            assert_eq!((permit.old(), cache.peek(&KEY)), (Some(&OLD), None));
            assert_eq!((usage(permit), cache.peek(&KEY)), (true, *left), "{name}");
        }
    }
}

#[test]
fn permits_and_their_voiding_outlive_the_growth_of_the_tables() {
    let cache = Fixture::new(Cache::builder().unbounded());
    cache.fill(0..100);
    let permits = Vec::from_iter((0..5_000).map(|key| {
        let permit = permit(cache.claim(&key, |_| false));
        cache.insert(key + 10_000, 0);
        permit
    }));
    (0..5_000)
        .step_by(3)
        .for_each(|key| _ = cache.invalidate(&key));
    for (key, permit) in (0..).zip(permits) {
        assert_eq!(permit.insert(1), key % 3 != 0, "{key}");
    }
}

#[test]
fn the_holders_writes_have_their_lifetime_and_their_notices() {
    let cache = Fixture::new(sized(8).time_to_live(seconds(100)));
    assert!(take(&cache).insert_with_ttl(1, seconds(5)));
    assert_eq!(cache.remaining_ttl(&KEY), Some(seconds(5)));
    assert!(take(&cache).insert(2));
    assert_eq!(cache.remaining_ttl(&KEY), Some(seconds(100)));
    assert!(take(&cache).remove());
    assert_eq!(
        cache.notices(),
        [
            (KEY, 1, RemovalCause::Replaced),
            (KEY, 2, RemovalCause::Explicit)
        ]
    );
}

#[test]
fn a_value_that_cannot_stay_is_not_stored() {
    let cache = cache_with(Need::Absent);
    assert!(!take(&cache).insert(101));
    assert!(!take(&cache).insert_with_ttl(1, Duration::ZERO));
    assert!(!take(&Fixture::new(sized(0))).insert(1));
    assert!(cache.is_empty());
}

#[test]
fn each_waiter_judges_the_new_value_with_its_own_predicate() {
    let cache = Fixture::new(sized(8));
    let first = take(&cache);
    let [modest, choosy, choosier] =
        [1, 2, 3].map(|least| Task::waiting(cache.claim_async(&KEY, move |value| *value >= least)));
    first.insert(1);
    assert_eq!(found(modest.finish()), Some(1));

    let (second, mut choosier) = (permit(choosy.finish()), choosier);
    assert!(second.old() == Some(&1) && choosier.poll().is_pending());
    assert_eq!(
        found(cache.claim(&KEY, |_| true)),
        Some(1),
        "a good value needs no wait"
    );
    second.insert(3);
    assert_eq!(found(choosier.finish()), Some(3));
}

#[test]
fn the_next_waiter_goes_on_however_the_holder_gives_up() {
    let endings: [fn(Permit<'_, u64, u64>); 3] = [
        |permit| drop(permit),
        |permit| _ = permit.remove(),
        |permit| {
            _ = catch(move || {
                let _held = permit;
                planted_panic()
            })
        },
    ];
    for (_, source) in SOURCES {
        for ending in endings {
            let cache = Fixture::new(sized(8));
            let permit = source(&cache);
            let mut waiter = Task::parked(&cache, ready(2));
            ending(permit);
            assert_eq!((waiter.poll(), cache.peek(&KEY)), (Poll::Ready(2), Some(2)));
        }
    }
}

#[test]
fn a_predicate_that_panics_at_any_of_its_calls_strands_nobody() {
    for fatal_call in 0.. {
        let cache = Fixture::new(sized(8));
        cache.insert(KEY, OLD);
        let (holder, mut calls) = (take(&cache), 0..);
        let is_fresh = move |_: &u64| calls.next() == Some(fatal_call) && planted_panic();
        let mut doomed = Task::new(cache.claim_async(&KEY, is_fresh));
        let is_waiting = catch(|| doomed.poll()).is_ok();
        let next = Task::waiting(cache.claim_async(&KEY, |_| false));
        holder.insert(LOADED);
        let has_survived = is_waiting && catch(|| doomed.finish()).is_ok();
        assert!(permit(next.finish()).insert(RELOADED));
        if has_survived {
            return;
        }
    }
}

#[test]
fn try_claim_gives_up_only_where_claim_would_wait() {
    let cache = Fixture::new(sized(8));
    let holder = take(&cache);
    assert!(cache.try_claim(&KEY, |_| true).is_none());
    assert!(matches!(
        cache.try_claim(&0, |_| true),
        Some(Claim::Permit(_))
    ));
    cache.insert(KEY, 1);
    assert_eq!(cache.try_claim(&KEY, |_| true).and_then(found), Some(1));
    assert!(cache.try_claim(&KEY, |_| false).is_none());
    drop(holder);
    assert!(permit(cache.try_claim(&KEY, |_| false).unwrap()).insert(2));
}

#[test]
fn a_forgotten_permit_holds_up_only_the_loads_of_its_key() {
    watchdog(|| {
        for (name, write, left) in WRITES {
            let cache = cache_with(Need::Absent);
            mem::forget(take(&cache));
            let mut waiter = Task::parked(&cache, ready(2));
            assert_eq!(cache.get_or_insert_with(&0, || 5), 5);

            write(&cache);
            assert_eq!(cache.get(&KEY), *left, "{name}");
            assert_eq!(cache.try_claim(&KEY, |_| true).and_then(found), *left);
            for kind in ALL_KINDS.iter().filter(|_| left.is_some()) {
                assert_eq!(Some(kind.load(&cache, 9)), left.map(Ending::Value));
            }
            assert_eq!(waiter.poll(), Poll::Pending);
        }
    });
}

#[test]
fn an_owned_permit_keeps_its_cache_alive_on_another_thread() {
    let cache = Arc::new(Cache::<u64, u64>::new(8));
    let (permit, watcher) = (take(&cache).into_owned(&cache), Arc::downgrade(&cache));
    drop(cache);
    assert!(thread::spawn(move || permit.insert(1)).join().unwrap());
    assert_eq!(watcher.strong_count(), 0);
}

#[test]
fn a_permit_cannot_move_to_another_cache_and_is_given_back() {
    let (cache, other) = (Fixture::new(sized(8)), Fixture::new(sized(8)));
    assert_panics(&["another cache"], || take(&cache).into_owned(&other));
    assert!(cache.try_claim(&KEY, |_| true).is_some());
}

#[test]
fn a_write_to_the_key_that_has_the_old_values_memory_does_not_win_against_a_permit() {
    for (name, usage, left) in USES {
        let cache = Fixture::new(sized(8).time_to_live(seconds(5)));
        cache.insert(KEY, OLD);
        let mut permit = Some(take(&cache));
        cache.pass_seconds(5);
        cache.run_pending_tasks();
        cache.insert(KEY + 1, 1);
        cache.compute(KEY + 1, |_| {
            assert!(usage(permit.take().unwrap()), "{name}");
            Op::Keep
        });
        assert_eq!(cache.peek(&KEY), *left, "{name}");
    }
}

#[test]
fn a_panic_in_a_store_is_passed_on_also_while_the_thread_unwinds() {
    struct StoresWhenDropped<'c>(&'c Cache<u64, u64>, &'c Cell<bool>);
    impl Drop for StoresWhenDropped<'_> {
        fn drop(&mut self) {
            self.1.set(catch(|| take(self.0).insert(1)).is_err());
        }
    }
    let cache = Fixture::new(sized(8).max_weight(8).weigher(|_, _| planted_panic()));
    let has_panicked = Cell::new(false);
    let unwound = catch(|| {
        let _stores = StoresWhenDropped(&cache, &has_panicked);
        planted_panic()
    });
    assert!(unwound.is_err() && has_panicked.get());
}

#[test]
fn increments_by_threads_add_up() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        on_threads(4, |_| {
            for round in 0..1_000 {
                let permit = take(&cache);
                let count = permit.old().map_or(1, |count| count + 1);
                if round % 8 == 0 {
                    thread::yield_now();
                }
                assert!(permit.insert(count));
            }
        });
        assert_eq!(cache.get(&KEY), Some(4_000));
    });
}
