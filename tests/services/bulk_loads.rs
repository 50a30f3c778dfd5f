//! Many keys with one call of a loader.

use std::future::ready;
use std::sync::Barrier;
use std::task::Poll;
use std::thread;

use waycache::Cache;

use crate::callers::{KEY, found, permit};
use crate::common::{catch, on_threads, planted_panic, watchdog};
use crate::fixture::{Fixture, seconds, sized};
use crate::task::{Task, run_all, slowly};
use crate::writes::{LOADED, Need, RELOADED, WRITES, cache_with};

type Values = Result<Vec<Option<u64>>, ()>;

fn tenfold(keys: Vec<u64>) -> Result<Vec<(u64, u64)>, ()> {
    Ok(keys.into_iter().map(|key| (key, key * 10)).collect())
}

/// A call whose loader must be asked for exactly `expected`.
fn call<'a>(cache: &'a Cache<u64, u64>, keys: &'a [u64], expected: &'a [u64]) -> Task<'a, Values> {
    Task::waiting(cache.get_or_load_many_async(keys, move |missing| {
        assert_eq!(missing, expected);
        slowly(tenfold(missing))
    }))
}

fn all<const N: usize>(values: [u64; N]) -> Values {
    Ok(values.map(Some).into())
}

#[test]
fn the_loader_gets_each_missing_key_once_and_the_values_come_in_order() {
    let cache = Fixture::new(sized(8));
    cache.insert(2, 2);
    let values = call(&cache, &[3, 2, 1, 3, 2], &[3, 1]).finish();
    assert_eq!(values, all([30, 2, 10, 30, 2]));
    assert_eq!((cache.get(&1), cache.get(&3)), (Some(10), Some(30)));
}

#[test]
fn the_loader_is_not_called_if_nothing_is_missing() {
    let cache = Fixture::new(sized(8));
    cache.fill([1, 2]);
    let unused = |_| -> Result<Vec<_>, ()> { unreachable!() };
    assert_eq!(cache.get_or_load_many([&2, &1], unused), all([2, 1]));
    assert_eq!(cache.get_or_load_many(std::iter::empty(), unused), all([]));
}

#[test]
fn a_key_that_is_left_out_is_none_and_other_pairs_are_ignored() {
    let cache = Fixture::new(sized(8));
    cache.insert(4, 4);
    let values = cache.get_or_load_many(&[1, 2, 4], |_| {
        Ok::<_, ()>([(3, 30), (2, 20), (2, 21), (4, 40)])
    });
    assert_eq!(values, Ok(vec![None, Some(20), Some(4)]));
    assert_eq!(
        [1, 2, 3, 4].map(|key| cache.peek(&key)),
        [None, Some(20), None, Some(4)]
    );
    assert_eq!(cache.stats().load_failures, 0);
    assert_eq!(call(&cache, &[1], &[1]).finish(), all([10]));
}

#[test]
fn more_keys_than_the_cache_holds_all_get_their_values() {
    let (cache, keys) = (Fixture::new(sized(2)), Vec::from_iter(0..1_000));
    let values = cache.get_or_load_many(&keys, tenfold).unwrap();
    assert!(values.into_iter().eq(keys.iter().map(|key| Some(key * 10))));
}

#[test]
fn it_loads_its_own_keys_before_it_waits_for_the_others() {
    let cache = Fixture::new(sized(8));
    let holder = permit(cache.claim(&1, |_| true));
    let mut bulk = call(&cache, &[1, 2], &[2]);
    assert!((0..9).all(|_| bulk.poll().is_pending()));
    assert_eq!(cache.peek(&2), Some(20));
    holder.insert(1);
    assert_eq!(bulk.poll(), Poll::Ready(all([1, 20])));
}

#[test]
fn a_key_whose_other_load_fails_goes_to_the_loader_if_that_is_unused() {
    let cache = Fixture::new(sized(8));
    let holder = permit(cache.claim(&1, |_| true));
    let (unused, used) = (call(&cache, &[1], &[1]), call(&cache, &[1, 2], &[2]));
    drop(holder);
    assert_eq!(used.finish(), Ok(vec![None, Some(20)]));
    assert_eq!(unused.finish(), all([10]));
}

#[test]
fn tasks_that_cross_load_each_key_once() {
    let cache = Fixture::new(sized(8));
    let calls = vec![
        call(&cache, &[1, 2], &[1, 2]),
        call(&cache, &[3, 2, 1], &[3]),
        call(&cache, &[2, 4, 3], &[4]),
        call(&cache, &[4, 1], &[]),
    ];
    let expected = [
        all([10, 20]),
        all([30, 20, 10]),
        all([20, 40, 30]),
        all([40, 10]),
    ];
    assert_eq!(run_all(calls).0, expected);
}

#[test]
fn threads_that_cross_in_any_order_do_not_deadlock() {
    watchdog(|| {
        let (cache, round_ends) = (Fixture::new(sized(64)), Barrier::new(4));
        on_threads(4, |thread| {
            let keys =
                Vec::from_iter((0..31).map(|step| step * [1, 30, 7, 12][thread as usize] % 31));
            for _ in 0..100 {
                let values = cache.get_or_load_many(&keys, tenfold).unwrap();
                assert!(values.into_iter().eq(keys.iter().map(|key| Some(key * 10))));
                if round_ends.wait().is_leader() {
                    cache.clear();
                }
            }
        });
    });
}

#[test]
fn a_key_has_a_value_if_its_holder_finds_one_that_is_evicted_meanwhile() {
    let cache = Fixture::new(sized(8));
    cache.insert(KEY, 1);
    let (evicted, watching) = (Barrier::new(2), Barrier::new(2));
    thread::scope(|scope| {
        let bulk = scope.spawn(|| {
            evicted.wait();
            cache.get_or_load_many(&[KEY, 2], |missing| {
                watching.wait();
                tenfold(missing)
            })
        });
        let mut looks = 0;
        // The second look is made with the permit in hand.
        let claim = cache.claim(&KEY, |_| {
            looks += 1;
            if looks == 2 {
                cache.set_capacity(0).unwrap();
                cache.set_capacity(8).unwrap();
                evicted.wait();
                watching.wait();
            }
            looks == 2
        });
        assert_eq!(
            (found(claim), bulk.join().unwrap()),
            (Some(1), all([1, 20]))
        );
    });
}

#[test]
fn a_write_wins_for_its_key_alone() {
    for (name, write, left) in WRITES {
        let cache = Fixture::new(sized(8).max_weight(100).weigher(|_, value| *value));
        let bulk = call(&cache, &[KEY, 1], &[KEY, 1]);
        write(&cache);
        assert_eq!(bulk.finish(), all([70, 10]));
        assert_ne!(cache.peek(&KEY), Some(70), "{name}");
        assert!(left.is_none() || cache.peek(&KEY) == *left, "{name}");
        let voids_all = ["retain", "clear"].contains(name);
        assert_eq!(cache.peek(&1), (!voids_all).then_some(10), "{name}");
    }
}

#[test]
fn a_call_that_arrives_after_a_write_never_gets_the_older_load() {
    for (name, write, left) in WRITES {
        let cache = cache_with(Need::Absent);
        let leader = Task::parked(&cache, slowly(LOADED));
        write(&cache);
        let mut late =
            Task::new(cache.get_or_load_many_async([&KEY], |_| slowly(Ok([(KEY, RELOADED)]))));
        let first_poll = late.poll();
        leader.finish();
        let values = match first_poll {
            Poll::Ready(values) => values,
            Poll::Pending => late.finish(),
        };
        assert_eq!(values, all([left.unwrap_or(RELOADED)]), "{name}");
    }
}

#[test]
fn a_key_whose_load_is_void_goes_to_the_loader_with_the_rest_and_is_not_cached() {
    let cache = Fixture::new(sized(8));
    let _void = permit(cache.claim(&1, |_| true));
    cache.invalidate(&1);
    assert_eq!(call(&cache, &[1, 2], &[1, 2]).finish(), all([10, 20]));
    assert_eq!((cache.peek(&1), cache.peek(&2)), (None, Some(20)));
}

#[test]
fn a_call_that_fails_anywhere_gives_back_every_permit() {
    type Pairs = Box<dyn Iterator<Item = (u64, u64)>>;
    let loaders: [fn() -> Result<Pairs, ()>; 3] = [
        || Err(()),
        || planted_panic(),
        || {
            Ok(Box::new((1..).map(|key| {
                if key == 1 { (1, 2) } else { planted_panic() }
            })))
        },
    ];
    for loader in loaders {
        let (cache, mut waiters) = (Fixture::new(sized(8)), Vec::new());
        let bulk = Task::waiting(cache.get_or_load_many_async(&[1, 2, 3], |_| async {
            slowly(()).await;
            loader()
        }));
        waiters.extend(
            [&1, &2, &3].map(|key| Task::waiting(cache.get_or_insert_async(key, ready(2)))),
        );
        assert!(!matches!(catch(|| bulk.finish()), Ok(Ok(_))));
        assert_eq!(run_all(waiters).0, [2; 3]);
    }
}

#[test]
fn a_call_that_is_cancelled_while_it_loads_or_waits_strands_nobody() {
    for polls in 0..=4 {
        let cache = Fixture::new(sized(8));
        let holder = permit(cache.claim(&1, |_| true));
        let mut bulk = call(&cache, &[1, 2], &[2]);
        let waiters = [&1, &2].map(|key| Task::waiting(cache.get_or_insert_async(key, ready(5))));
        assert!((0..polls).all(|_| bulk.poll().is_pending()));
        drop((bulk, holder));
        assert_eq!(
            run_all(waiters.into()).0,
            [5, if polls < 3 { 5 } else { 20 }]
        );
    }
}

#[test]
fn one_call_refreshes_what_is_due_while_the_others_get_the_old_values() {
    let cache = Fixture::new(sized(8).refresh_after(seconds(10)));
    cache.insert(1, 1);
    cache.pass_seconds(10);
    cache.insert(2, 2);
    let refresh = call(&cache, &[1, 2], &[1]);
    assert_eq!(cache.get_or_load_many(&[1, 2], tenfold), all([1, 2]));
    assert_eq!(refresh.finish(), all([10, 2]));
}
