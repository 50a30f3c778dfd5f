//! What a call costs in atomic steps, which must not depend on what else there is or has been.

use std::cell::Cell;
use std::future::pending;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use waycache::Cache;

use crate::alone;
use crate::common::{EVERY_CALL, crowd, make_every_call, small_caches};

fn steps_of(work: impl FnOnce()) -> u64 {
    let steps = Rc::new(Cell::new(0));
    let count = Rc::clone(&steps);
    shim::with_hook(move |_| count.set(count.get() + 1), work);
    steps.get()
}

/// The mean steps of each kind of call. The keys are new, and begin at `first`.
fn steps_of_every_call(cache: &Cache<u64, u64>, first: u64) -> Vec<u64> {
    const CALLS: u64 = 500;
    let calls = (first..).step_by(CALLS as usize).zip(EVERY_CALL);
    let mean = |first, call: fn(&_, _)| {
        steps_of(|| (first..first + CALLS).for_each(|key| call(cache, key))) / CALLS
    };
    calls.map(|(first, (_, call))| mean(first, call)).collect()
}

#[track_caller]
fn assert_no_cliff(what: &str, before: &[u64], after: &[u64]) {
    // The counts of a thread that has gone stay in its record, and there are 256 of those.
    const SUM_OF_RECORDS: u64 = 256 * 8;
    println!("{what}: {before:?}, then {after:?}");
    for ((name, _), (before, after)) in EVERY_CALL.iter().zip(before.iter().zip(after)) {
        let margin = if *name == "stats" { SUM_OF_RECORDS } else { 64 };
        assert!(
            *after <= 2 * before + margin,
            "{what}: {name} took {before} steps, then {after}"
        );
    }
}

#[test]
fn threads_that_have_gone_cost_no_steps() {
    let _alone = alone();
    for threads in [16, 250, 1_000] {
        for (kind, cache) in small_caches().iter().enumerate() {
            make_every_call(cache, 0);
            let before = steps_of_every_call(cache, 1 << 20);
            crowd(threads, |thread| make_every_call(cache, 1_000 + thread));
            // Writes find out as they go which threads have gone.
            (0..20_000).for_each(|key| cache.insert(key, key));
            let after = steps_of_every_call(cache, 2 << 20);
            assert_no_cliff(&format!("{threads} threads, cache {kind}"), &before, &after);
        }
    }
}

#[test]
fn other_caches_on_the_same_thread_cost_no_steps() {
    let _alone = alone();
    let mean_among = |count: u64| {
        let caches = Vec::from_iter((0..count).map(|_| Cache::new(8)));
        for key in 0..16 {
            caches.iter().for_each(|cache| make_every_call(cache, key));
        }
        let rounds = |first: u64, call: fn(&_, _)| {
            for key in first..first + 16 {
                caches.iter().for_each(|cache| call(cache, key));
            }
        };
        let calls = (100..).step_by(16).zip(EVERY_CALL);
        Vec::from_iter(
            calls.map(|(first, (_, call))| steps_of(|| rounds(first, call)) / 16 / count),
        )
    };
    assert_no_cliff("1,000 caches", &mean_among(1), &mean_among(1_000));
}

#[test]
fn entries_that_weigh_nothing_cost_an_eviction_no_steps() {
    const HEAVY: u64 = 1 << 40;
    let _alone = alone();
    let beside = |weightless: u64| {
        let builder = Cache::<u64, u64>::builder().max_weight(100_000);
        let cache = builder.weigher(|_, weight| *weight).build().unwrap();
        (0..weightless).for_each(|key| cache.insert(key, 0));
        let insert = |first: u64| (first..first + 2_000).for_each(|key| cache.insert(key, 1_000));
        insert(HEAVY);
        let steps = steps_of(|| insert(2 * HEAVY)) / 2_000;
        assert_eq!(cache.len() as u64, weightless + 100);
        steps
    };
    let steps = [0, 10_000, 100_000].map(beside);
    // It reads whole sets for the few entries that weigh something, but no other sets.
    println!("an eviction beside weightless entries: {steps:?}");
    assert!(
        steps.iter().all(|beside| *beside < 8 * steps[0]),
        "{steps:?}"
    );
}

#[test]
fn a_load_takes_as_many_steps_in_any_order() {
    const KEYS: u64 = 20_000;
    let _alone = alone();
    let cache = Cache::new(2 * KEYS as usize);
    (0..KEYS).for_each(|key| cache.insert(key, key));
    let of_the_table = Vec::from_iter(cache.iter().map(|(key, _)| key).take(2_000));
    let [plain, ordered] = [Vec::from_iter(0..2_000), of_the_table].map(|keys| {
        keys.iter().for_each(|key| _ = cache.invalidate(key));
        let load = |keys: Vec<u64>| Ok::<_, ()>(keys.into_iter().map(|key| (key, key)));
        steps_of(|| {
            keys.chunks(200)
                .for_each(|batch| _ = cache.get_or_load_many(batch, load))
        })
    });
    assert!(
        ordered < plain * 3 / 2,
        "{ordered} steps, and {plain} in plain order"
    );
}

#[test]
fn nested_bulk_loads_take_steps_in_proportion_to_the_sum_of_their_keys() {
    let _alone = alone();
    let steps_a_key = |count: u64| {
        let (orders, users) = (Cache::<u64, u64>::new(10_000), Cache::new(10_000));
        let keys = Vec::from_iter(0..count);
        let slow = |_| pending::<Result<Vec<(u64, u64)>, ()>>();
        let context = &mut Context::from_waker(Waker::noop());
        let mut other = pin!(users.get_or_load_many_async(&keys, slow));
        assert!(other.as_mut().poll(context).is_pending());
        let nested = orders.get_or_load_many_async(&keys, |_| async {
            users.get_or_load_many_async(&keys, slow).await?;
            Ok::<_, ()>(vec![])
        });
        steps_of(|| assert!(pin!(nested).poll(context).is_pending())) / count
    };
    let (few, many) = (steps_a_key(100), steps_a_key(1_000));
    assert!(many < 2 * few, "{few} and {many} steps a key");
}
