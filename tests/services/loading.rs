//! One load per key, shared by threads and tasks on any runtime.

use std::future::{pending, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;

use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::{ThreadPool, block_on};
use futures::future::{BoxFuture, join_all};
use waycache::Cache;

use crate::callers::{ALL_KINDS, Crowd, Ending, KEY, Kind, Leader};
use crate::common::{on_threads, wait_until, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::Task;

#[test]
fn sync_and_async_callers_share_one_load() {
    watchdog(|| {
        for kind in ALL_KINDS {
            let cache = Fixture::new(sized(8));
            let leader = Leader::start(&cache, kind);
            let mut task = Task::parked(&cache, ready(2));
            let crowd = Crowd::arrive(&cache, 3);

            assert_eq!(leader.end(Ending::Value(1)), Ending::Value(1));
            assert_eq!(task.poll(), Poll::Ready(1));
            crowd.assert_all_get(1);
            assert_eq!(kind.load(&cache, 4), Ending::Value(1));
            assert_eq!(cache.stats().loads, 1);
        }
    });
}

/// `spawn` takes only futures that are `Send`.
fn a_thousand_tasks_run_one_load(spawn: impl Fn(BoxFuture<'static, ()>)) {
    let (cache, loads) = (Fixture::new(sized(8)), Arc::new(AtomicU64::new(0)));
    let (open, gate) = oneshot::channel::<u64>();
    let gate = gate.shared();
    let tasks = (0..1_000).map(|task| {
        let (cache, loads, gate) = (Arc::clone(&cache), Arc::clone(&loads), gate.clone());
        let load = async move {
            loads.fetch_add(1, Ordering::Relaxed);
            gate.await
        };
        let (task, result) = async move {
            if task % 2 == 0 {
                return cache.try_get_or_insert_async(&KEY, load).await.unwrap();
            }
            cache
                .get_or_insert_async(&KEY, load.map(Result::unwrap))
                .await
        }
        .remote_handle();
        spawn(task.boxed());
        result
    });
    let results = join_all(tasks);
    wait_until("every task's miss", || cache.stats().misses == 1_000);
    open.send(42).unwrap();
    assert_eq!(block_on(results), [42; 1_000]);
    assert_eq!(loads.load(Ordering::Relaxed), 1);
}

#[test]
fn a_thousand_tasks_on_tokio_run_one_load() {
    watchdog(|| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(4).build().unwrap();
        a_thousand_tasks_run_one_load(|task| drop(runtime.spawn(task)));
    });
}

#[test]
fn a_thousand_tasks_on_the_futures_executor_run_one_load() {
    watchdog(|| {
        let pool = ThreadPool::builder().pool_size(4).create().unwrap();
        a_thousand_tasks_run_one_load(|task| pool.spawn_ok(task));
    });
}

#[test]
fn racing_threads_load_each_key_once() {
    watchdog(|| {
        let (cache, loads) = (Cache::<u64, u64>::new(64), AtomicU64::new(0));
        for round in 0..100 {
            let seen = on_threads(4, |_| {
                let load = || loads.fetch_add(1, Ordering::Relaxed);
                Vec::from_iter((0..64).map(|key| cache.get_or_insert_with(&key, load)))
            });
            assert!(seen.iter().all(|values| *values == seen[0]));
            assert_eq!(loads.load(Ordering::Relaxed), 64 * (round + 1));
            cache.clear();
        }
    });
}

#[test]
fn loads_in_flight_take_no_way_and_hold_up_no_other_key() {
    watchdog(|| {
        let cache = Fixture::new(sized(2));
        cache.fill([0, 1]);
        let keys = Vec::from_iter(100..400);
        let stall = |key| Task::new(cache.get_or_insert_async(key, pending()));
        let mut stalled = Vec::from_iter(keys.iter().map(stall));
        assert!(stalled.iter_mut().all(|task| task.poll().is_pending()));

        assert_eq!((cache.get(&0), cache.get(&1)), (Some(0), Some(1)));
        assert_eq!((cache.get(&100), cache.notices()), (None, vec![]));
        assert_eq!(Kind::Sync.load(&cache, 5), Ending::Value(5));
        assert_eq!(cache.stats().loads, 301);
    });
}

#[test]
fn waiters_get_a_value_that_the_cache_cannot_keep() {
    watchdog(|| {
        let too_heavy = sized(8).max_weight(1).weigher(|_, _| 2);
        let expires_at_once = sized(8).time_to_live(Default::default());
        for cache in [sized(0), too_heavy, expires_at_once].map(Fixture::new) {
            let leader = Leader::start(&cache, Kind::Sync);
            let mut waiter = Task::parked(&cache, ready(2));
            assert_eq!(leader.end(Ending::Value(1)), Ending::Value(1));
            assert_eq!((waiter.poll(), cache.len()), (Poll::Ready(1), 0));
            assert_eq!(Kind::Sync.load(&cache, 3), Ending::Value(3));
        }
    });
}

#[test]
fn a_future_that_was_never_polled_holds_up_nobody() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let idle = cache.get_or_insert_async(&KEY, ready(1));
        assert_eq!(Kind::Sync.load(&cache, 2), Ending::Value(2));
        assert_eq!(block_on(idle), 2);
    });
}
