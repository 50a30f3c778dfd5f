//! The async calls as spawned tasks, on tokio and on the thread pool of `futures`.

use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::Poll;

use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::{ThreadPool, block_on};
use futures::future::{BoxFuture, RemoteHandle, join_all};
use waycache::Cache;
use waycache::policy::{Policy, Set};

use crate::callers::{Failure, KEY, Kind, fill, permit};
use crate::common::{catch, planted_panic, wait_until, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::slowly;
use crate::writes::{LOADED, Need, OLD, RELOADED, WRITES, cache_with};

const ASYNC_KINDS: [Kind; 4] = [
    Kind::TryAsync,
    Kind::SharedAsync,
    Kind::ManyAsync,
    Kind::ClaimAsync,
];

struct Executor<'a>(&'a dyn Fn(BoxFuture<'static, ()>));

impl Executor<'_> {
    fn spawn<T: Send>(&self, future: impl Future<Output = T> + Send + 'static) -> RemoteHandle<T> {
        let (task, result) = future.remote_handle();
        self.0(task.boxed());
        result
    }

    /// Returns once the task has been polled, and so leads or waits.
    fn start(&self, mut call: BoxFuture<'static, u64>) -> RemoteHandle<u64> {
        let (announce, polled) = oneshot::channel();
        let mut announce = Some(announce);
        let result = self.spawn(poll_fn(move |context| {
            let poll = call.poll_unpin(context);
            announce.take().map(|announce| announce.send(()));
            poll
        }));
        block_on(polled).unwrap();
        result
    }
}

fn on_both_executors(test: fn(&Executor<'_>)) {
    watchdog(move || {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .build()
            .unwrap();
        test(&Executor(&|task| drop(runtime.spawn(task))));
        let pool = ThreadPool::builder().pool_size(2).create().unwrap();
        test(&Executor(&|task| pool.spawn_ok(task)));
    });
}

fn for_each_pair(test: impl Fn(Kind, Kind)) {
    for leader in ASYNC_KINDS {
        for waiter in ASYNC_KINDS {
            println!("{leader:?} leads, {waiter:?} waits");
            test(leader, waiter);
        }
    }
}

fn call(
    cache: &Fixture,
    kind: Kind,
    loader: impl Future<Output = u64> + Send + 'static,
) -> BoxFuture<'static, u64> {
    let (cache, load) = (Arc::clone(cache), loader.map(Ok::<_, Failure>).boxed());
    Box::pin(async move {
        match kind {
            Kind::TryAsync => cache.try_get_or_insert_async(&KEY, load).await.unwrap(),
            Kind::SharedAsync => cache.get_or_load_async(&KEY, load).await.unwrap(),
            Kind::ManyAsync => {
                let load = |_| async { load.await.map(|value| [(KEY, value)]) };
                cache.get_or_load_many_async(&[KEY], load).await.unwrap()[0].unwrap()
            }
            Kind::ClaimAsync => fill(cache.claim_async(&KEY, |_| true).await, load)
                .await
                .unwrap(),
            _ => unreachable!("not one of the async kinds"),
        }
    })
}

/// A loader that gives what is sent, and panics if the sender is dropped.
fn gated() -> (oneshot::Sender<u64>, impl Future<Output = u64>) {
    let (open, gate) = oneshot::channel();
    (
        open,
        gate.map(|value| value.unwrap_or_else(|_| planted_panic())),
    )
}

#[test]
fn every_write_wins_against_every_call() {
    on_both_executors(|executor| {
        for_each_pair(|leading, waiting| {
            for (name, write, left) in WRITES {
                let (cache, (open, loader)) = (cache_with(Need::Absent), gated());
                let leader = executor.start(call(&cache, leading, loader));
                let waiter = executor.start(call(&cache, waiting, slowly(RELOADED)));
                write(&cache);
                open.send(LOADED).unwrap();

                let is_shared = !leading.is_permit() && !waiting.is_permit();
                let expected = if is_shared {
                    LOADED
                } else {
                    left.unwrap_or(RELOADED)
                };
                assert_eq!(
                    (block_on(leader), block_on(waiter)),
                    (LOADED, expected),
                    "{name}"
                );
                assert_eq!(
                    cache.peek(&KEY),
                    if is_shared { *left } else { Some(expected) },
                    "{name}"
                );
            }
        });
    });
}

#[test]
fn a_waiter_takes_over_from_a_leader_that_panics() {
    on_both_executors(|executor| {
        for_each_pair(|leading, waiting| {
            let (cache, (open, loader)) = (Fixture::new(sized(8)), gated());
            let leader = executor.start(call(&cache, leading, loader));
            let waiter = executor.start(call(&cache, waiting, slowly(2)));
            drop(open);
            assert!(catch(|| block_on(leader)).is_err());
            assert_eq!((block_on(waiter), cache.peek(&KEY)), (2, Some(2)));
        });
    });
}

#[test]
fn a_call_that_is_cancelled_at_any_await_point_strands_nobody() {
    on_both_executors(|executor| {
        for_each_pair(|cancelled, waiting| {
            // It is dropped when first polled, when called to take over, or at a pause of its loader.
            for polls in 0..=4 {
                let cache = Fixture::new(sized(8));
                let holder = permit(cache.claim(&KEY, |_| true));
                let (mut doomed, mut polls) = (call(&cache, cancelled, slowly(1)), 0..polls);
                let doomed = executor.start(Box::pin(poll_fn(move |context| match polls.next() {
                    Some(_) => doomed.poll_unpin(context),
                    None => Poll::Ready(0),
                })));
                let survivor = executor.start(call(&cache, waiting, slowly(2)));
                drop(holder);
                // If the survivor was the quicker, the other may have got its value.
                assert!(matches!((block_on(doomed), block_on(survivor)), (0 | 2, 2)));
                assert_eq!(cache.peek(&KEY), Some(2));
            }
        });
    });
}

#[test]
fn tasks_behind_a_forgotten_permit_block_no_worker_and_can_be_cancelled() {
    on_both_executors(|executor| {
        let cache = Fixture::new(sized(8));
        mem::forget(cache.claim(&KEY, |_| true));
        let stuck = ASYNC_KINDS.map(|kind| executor.start(call(&cache, kind, slowly(1))));
        cache.insert(KEY, 2);
        for kind in ASYNC_KINDS {
            assert_eq!(block_on(executor.spawn(call(&cache, kind, slowly(1)))), 2);
        }
        drop(stuck);
        wait_until("the tasks' end", || Arc::strong_count(&cache) == 1);
    });
}

#[test]
fn a_hundred_increments_add_up() {
    on_both_executors(|executor| {
        let cache = Fixture::new(sized(8));
        let increments = (0..100).map(|_| {
            let cache = Arc::clone(&cache);
            executor.spawn(async move {
                let permit = permit(cache.claim_async(&KEY, |_| false).await);
                let count = slowly(permit.old().map_or(1, |count| count + 1)).await;
                permit.insert(count)
            })
        });
        assert_eq!(block_on(join_all(increments)), [true; 100]);
        assert_eq!(cache.get(&KEY), Some(100));
    });
}

#[test]
fn a_refresh_runs_as_a_task_of_its_own_and_may_be_cancelled() {
    on_both_executors(|executor| {
        let cache = cache_with(Need::DueForRefresh);
        let refresh = || {
            let ((open, loader), mut task) = (gated(), None);
            let old = cache.get_and_refresh(&KEY, |permit| {
                task = Some(executor.spawn(async { permit.insert(loader.await) }));
            });
            assert_eq!(old, Some(OLD));
            (task.unwrap(), open)
        };
        drop(refresh());
        wait_until("the task's end", || {
            cache.try_claim(&KEY, |_| false).is_some()
        });

        let (task, open) = refresh();
        open.send(LOADED).unwrap();
        assert_eq!((block_on(task), cache.get(&KEY)), (true, Some(LOADED)));
    });
}

#[test]
fn calls_can_be_spawned_with_a_policy_for_keys_that_borrow() {
    struct FirstWay;
    impl Policy<&'static str, u64> for FirstWay {
        type SetState = ();
        type SlotState = ();

        fn victim(&self, _: Set<'_, &'static str, u64>, _: Option<u64>) -> Option<usize> {
            Some(0)
        }
    }
    on_both_executors(|executor| {
        let cache = Cache::builder()
            .capacity(8)
            .policy(FirstWay)
            .build()
            .unwrap();
        let task = executor.spawn(async move {
            cache.get_or_insert_async(&"a", slowly(1)).await;
            cache
                .try_get_or_insert_async(&"b", slowly(Ok::<_, ()>(2)))
                .await
                .unwrap();
            cache
                .get_or_load_async(&"c", slowly(Ok::<_, ()>(3)))
                .await
                .unwrap();
            let permit = permit(cache.claim_async(&"d", |_| true).await);
            permit.insert(slowly(4).await);
            let load = |_| slowly(Ok::<_, ()>([("e", 5)]));
            cache
                .get_or_load_many_async(&["a", "b", "c", "d", "e"], load)
                .await
        });
        assert_eq!(block_on(task), Ok([1, 2, 3, 4, 5].map(Some).into()));
    });
}
