//! Loaders that use the cache. One that might wait for itself loads without caching instead.

use std::future::{pending, ready};
use std::sync::Barrier;
use std::task::Poll;
use std::time::{Duration, Instant};

use futures::channel::oneshot;
use futures::executor::block_on;
use waycache::Cache;

use crate::callers::{ALL_KINDS, Ending, KEY, Kind, permit};
use crate::common::{assert_panics, on_threads, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::Task;

const COMPLAINT: &[&str] = &["loader", "own key"];

#[test]
fn a_loader_may_load_other_keys_of_its_own_set() {
    fn fibonacci(cache: &Cache<u64, u64>, n: u64) -> u64 {
        cache.get_or_insert_with(&n, || match n {
            0 | 1 => n,
            _ => fibonacci(cache, n - 1) + fibonacci(cache, n - 2),
        })
    }
    watchdog(|| {
        for capacity in [0, 1, 4, 64] {
            let cache = Fixture::new(sized(capacity));
            // The threads wait for each other's loads, but never in a circle.
            assert_eq!(on_threads(4, |_| fibonacci(&cache, 12)), [144; 4]);
        }
    });
}

#[test]
fn a_loader_that_asks_for_its_own_key_loads_it_without_caching() {
    watchdog(|| {
        let (cache, other) = (Fixture::new(sized(8)), Fixture::new(sized(8)));
        let sync = || cache.get_or_insert_with(&KEY, || 1);
        let shared = || cache.get_or_load(&KEY, || Ok::<_, ()>(1)).unwrap();
        let many = || {
            cache
                .get_or_load_many([&KEY], |_| Ok::<_, ()>([(KEY, 1)]))
                .unwrap()[0]
                .unwrap()
        };
        let by_permit = || u64::from(!permit(cache.claim(&KEY, |_| true)).insert(1));
        let asynchronous = || Task::new(cache.get_or_insert_async(&KEY, ready(1))).finish();
        let through_a_key = || cache.get_or_insert_with(&0, sync);
        let through_a_cache = || other.get_or_insert_with(&KEY, sync);
        let inner_calls: [&dyn Fn() -> u64; 7] = [
            &sync,
            &shared,
            &many,
            &by_permit,
            &asynchronous,
            &through_a_key,
            &through_a_cache,
        ];
        for inner_call in inner_calls {
            let loader = || {
                assert_eq!((inner_call(), cache.peek(&KEY)), (1, None));
                2
            };
            let outer_calls: [&dyn Fn() -> u64; 3] = [
                &|| cache.get_or_insert_with(&KEY, loader),
                &|| block_on(cache.get_or_insert_async(&KEY, async { loader() })),
                &|| {
                    cache
                        .get_or_load_many([&KEY], |_| Ok::<_, ()>([(KEY, loader())]))
                        .unwrap()[0]
                        .unwrap()
                },
            ];
            for outer_call in outer_calls {
                assert_eq!((outer_call(), cache.peek(&KEY)), (2, Some(2)));
                cache.clear();
                other.clear();
            }
        }
    });
}

#[test]
fn a_loader_may_ask_for_its_own_key_after_a_write() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let loaded = cache.get_or_insert_with(&KEY, || {
            cache.clear();
            cache.get_or_insert_with(&KEY, || 1) + 1
        });
        assert_eq!((loaded, cache.peek(&KEY)), (2, None));
    });
}

#[test]
fn a_loader_that_keeps_recurring_panics() {
    fn sync(cache: &Cache<u64, u64>, key: u64, keys: u64) -> u64 {
        cache.get_or_insert_with(&(KEY + key), || sync(cache, (key + 1) % keys, keys))
    }
    async fn asynchronous(cache: &Cache<u64, u64>) -> u64 {
        cache
            .get_or_insert_async(&KEY, async { Box::pin(asynchronous(cache)).await })
            .await
    }
    fn many(cache: &Cache<u64, u64>) -> Result<Vec<Option<u64>>, ()> {
        cache.get_or_load_many([&KEY], |_| many(cache).map(|_| None))
    }
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        assert_panics(COMPLAINT, || sync(&cache, 0, 1));
        assert_panics(COMPLAINT, || sync(&cache, 0, 3));
        assert_panics(COMPLAINT, || block_on(asynchronous(&cache)));
        assert_panics(COMPLAINT, || many(&cache));
        for kind in ALL_KINDS {
            assert_eq!(kind.load(&cache, 2), Ending::Value(2));
            cache.clear();
        }
    });
}

#[test]
fn an_unrelated_task_that_a_blocking_loader_runs_gets_the_loaded_value() {
    let cache = Fixture::new(sized(8));
    let mut unrelated = Task::new(cache.get_or_insert_async(&KEY, ready(2)));
    cache.get_or_insert_with(&KEY, || {
        // Only on a machine that stalls here may the task give up, and load for itself.
        let start = Instant::now();
        if let Poll::Ready(value) = unrelated.poll() {
            assert!(value == 2 && start.elapsed() >= Duration::from_millis(100));
            unrelated = Task::new(ready(1));
        }
        1
    });
    assert_eq!((unrelated.finish(), cache.peek(&KEY)), (1, Some(1)));
}

#[test]
fn any_number_of_jobs_that_a_loader_steals_get_a_value() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        cache.get_or_insert_with(&KEY, || {
            for job in 100..200 {
                assert_eq!(cache.get_or_insert_with(&KEY, || job), job);
            }
            1
        });
        assert_eq!(cache.peek(&KEY), Some(1));
    });
}

#[test]
fn a_thread_that_a_loader_waits_for_can_try_to_claim_its_key() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        cache.get_or_insert_with(&KEY, || {
            assert_eq!(
                on_threads(1, |_| cache.try_claim(&KEY, |_| true).is_none()),
                [true]
            );
            1
        });
    });
}

#[test]
fn a_circle_of_loads_across_threads_is_broken() {
    watchdog(|| {
        for threads in [2, 3, 5].repeat(20) {
            let (cache, all_loading) = (Fixture::new(sized(8)), Barrier::new(threads as usize));
            let values = on_threads(threads, |key| {
                cache.get_or_insert_with(&key, || {
                    all_loading.wait();
                    cache.get_or_insert_with(&((key + 1) % threads), || 0) + 1
                })
            });
            assert!(values.contains(&1), "nobody loaded for itself");
            for (key, value) in (0..).zip(&values) {
                let next = values[(key as usize + 1) % values.len()];
                assert!(*value == 1 || *value == next + 1, "{values:?}");
                assert_eq!(cache.peek(&key), Some(*value));
            }
        }
    });
}

#[test]
fn a_circle_of_loads_across_tasks_is_broken() {
    let cache = Fixture::new(sized(8));
    let (open, gate) = oneshot::channel();
    let mut first = Task::parked(&cache, async {
        gate.await.unwrap();
        cache.get_or_insert_async(&0, ready(1)).await + 10
    });
    let needs_first = cache.get_or_insert_async(&KEY, ready(2));
    let mut second = Task::waiting(cache.get_or_insert_async(&0, needs_first));

    open.send(()).unwrap();
    assert_eq!((first.poll(), cache.peek(&0)), (Poll::Ready(11), None));
    assert_eq!((second.poll(), cache.peek(&0)), (Poll::Ready(11), Some(11)));
}

#[test]
fn a_wait_that_was_given_up_is_no_part_of_a_circle() {
    let cache = Fixture::new(sized(8));
    let (open, gate) = oneshot::channel();
    let mut first = Task::parked(&cache, async {
        gate.await.unwrap();
        cache.get_or_insert_async(&0, ready(1)).await
    });
    let mut second = Task::new(cache.get_or_insert_async(&0, async {
        drop(Task::parked(&cache, ready(2)));
        pending().await
    }));
    assert_eq!(second.poll(), Poll::Pending);

    open.send(()).unwrap();
    assert_eq!(first.poll(), Poll::Pending);
    drop(second);
    assert_eq!(first.poll(), Poll::Ready(1));
}

#[test]
fn the_destructor_of_a_cancelled_loader_cannot_wait_for_itself() {
    struct AsksAgain<'a>(&'a Cache<u64, u64>);

    impl Drop for AsksAgain<'_> {
        fn drop(&mut self) {
            assert_eq!(Kind::Sync.load(self.0, 2), Ending::Value(2));
        }
    }

    watchdog(|| {
        let cache = Fixture::new(sized(8));
        drop(Task::parked(&cache, async {
            let _held = AsksAgain(&cache);
            pending().await
        }));
        assert_eq!(Kind::Sync.load(&cache, 1), Ending::Value(1));
    });
}
