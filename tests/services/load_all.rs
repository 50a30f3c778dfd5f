//! `get_or_load_all`, whose loader runs again for the keys that another caller has failed to load.

use std::cell::RefCell;
use std::future::ready;
use std::thread;

use futures::executor::block_on;

use crate::callers::permit;
use crate::common::{assert_panics, on_threads, planted_panic, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::{Task, run_all, slowly};

type Pairs = Result<Vec<(u64, u64)>, &'static str>;

fn tenfold(keys: Vec<u64>) -> Pairs {
    Ok(keys.into_iter().map(|key| (key, 10 * key)).collect())
}

#[test]
fn it_asks_once_for_each_missing_key_and_answers_in_order() {
    let (cache, mut asked) = (Fixture::new(sized(8)), Vec::new());
    cache.insert(2, 2);
    let values = cache.get_or_load_all(&[3, 2, 1, 3, 4], |missing| {
        asked.push(missing);
        tenfold(vec![1, 3, 5])
    });
    assert_eq!(
        values,
        Ok(vec![Some(30), Some(2), Some(10), Some(30), None])
    );
    assert_eq!((asked, cache.len()), (vec![vec![3, 1, 4]], 3));
    let never = |_| -> Pairs { unreachable!() };
    assert_eq!(cache.get_or_load_all(&[1], never), Ok(vec![Some(10)]));
    assert_eq!(cache.get_or_load_all(&[], never), Ok(vec![]));
}

#[test]
fn it_loads_again_only_the_keys_whose_other_load_gave_nothing() {
    let (cache, asked) = (Fixture::new(sized(8)), RefCell::new(Vec::new()));
    let [fails, succeeds] = [1, 2].map(|key| permit(cache.claim(&key, |_| true)));
    let call = Task::waiting(cache.get_or_load_all_async(&[1, 2, 3], |missing| {
        asked.borrow_mut().push(missing.clone());
        ready(tenfold(missing))
    }));
    drop(fails);
    assert!(succeeds.insert(2));
    assert_eq!(call.finish(), Ok(vec![Some(10), Some(2), Some(30)]));
    assert_eq!(*asked.borrow(), [[3], [1]]);
    assert_eq!(cache.get(&1), Some(10));
}

#[test]
fn another_callers_failure_never_reads_as_a_key_that_does_not_exist() {
    let cache = Fixture::new(sized(8));
    let failing = Task::waiting(cache.get_or_load_all_async(&[1], |_| slowly(Pairs::Err("down"))));
    let waiting = Task::waiting(cache.get_or_load_all_async(&[1, 2], |keys| ready(tenfold(keys))));
    let (results, _) = run_all(vec![failing, waiting]);
    assert_eq!(results, [Err("down"), Ok(vec![Some(10), Some(20)])]);
}

#[test]
fn a_blocked_thread_loads_again_too_and_gets_the_error_of_its_second_load() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let mut held = Some(permit(cache.claim(&1, |_| true)));
        let values = thread::scope(|scope| {
            cache.get_or_load_all(&[1, 2], |missing| match held.take() {
                Some(permit) => {
                    scope.spawn(move || drop(permit));
                    tenfold(missing)
                }
                None => Err("down"),
            })
        });
        assert_eq!(values, Err("down"));
        assert_eq!((cache.get(&1), cache.get(&2)), (None, Some(20)));
    });
}

#[test]
fn a_panic_or_a_cancellation_frees_every_key() {
    let (cache, keys) = (Fixture::new(sized(8)), [1, 2, 3]);
    assert_panics(&[], || {
        cache.get_or_load_all(&keys, |_| -> Pairs { planted_panic() })
    });
    drop(Task::waiting(
        cache.get_or_load_all_async(&keys, |keys| slowly(tenfold(keys))),
    ));
    assert!(
        keys.iter()
            .all(|key| cache.try_claim(key, |_| true).is_some())
    );
    assert!(cache.is_empty());
}

#[test]
fn threads_that_cross_and_often_fail_get_every_value_or_their_own_error() {
    watchdog(|| {
        let cache = Fixture::new(sized(4));
        on_threads(8, |thread| {
            for round in 0..100 {
                let keys = Vec::from_iter((0..6).map(|step| (round + step * (thread + 1)) % 13));
                let fails = (round + thread) % 3 == 0;
                let load = |keys| if fails { Err("down") } else { tenfold(keys) };
                let values = match thread % 2 {
                    0 => cache.get_or_load_all(&keys, load),
                    _ => block_on(cache.get_or_load_all_async(&keys, |keys| slowly(load(keys)))),
                };
                let wanted = keys.iter().map(|key| Some(10 * key)).collect();
                assert!(
                    values == Ok(wanted) || (fails && values.is_err()),
                    "{values:?}"
                );
            }
        });
    });
}
