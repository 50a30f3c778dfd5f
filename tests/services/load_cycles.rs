//! Loaders that use the cache. One that would wait for itself fails promptly instead.

use std::future::{pending, ready};
use std::sync::Barrier;
use std::task::Poll;

use futures::channel::oneshot;
use futures::executor::block_on;
use waycache::Cache;

use crate::callers::{Ending, KEY, KINDS, Kind, Task};
use crate::common::{assert_mentions, assert_panics, catch, on_threads, watchdog};
use crate::fixture::{Fixture, sized};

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
fn a_loader_that_asks_for_its_own_key_panics() {
    watchdog(|| {
        let (cache, other) = (Fixture::new(sized(8)), Fixture::new(sized(8)));
        let sync = || cache.get_or_insert_with(&KEY, || 1);
        let asynchronous = || cache.get_or_insert_async(&KEY, ready(1));
        let through_a_key = || cache.get_or_insert_with(&0, sync);
        let through_a_cache = || other.get_or_insert_with(&KEY, sync);
        let after_a_write = || {
            cache.clear();
            sync()
        };
        let loaders: [&dyn Fn() -> u64; 4] =
            [&sync, &through_a_key, &through_a_cache, &after_a_write];
        for loader in loaders {
            assert_panics(COMPLAINT, || cache.get_or_insert_with(&KEY, loader));
            assert_panics(COMPLAINT, || {
                block_on(cache.get_or_insert_async(&KEY, async { loader() }))
            });
        }
        assert_panics(COMPLAINT, || {
            cache.get_or_insert_with(&KEY, || block_on(asynchronous()))
        });
        assert_panics(COMPLAINT, || {
            block_on(cache.get_or_insert_async(&KEY, asynchronous()))
        });

        for kind in KINDS {
            assert_eq!(kind.load(&cache, 2), Ending::Value(2));
            cache.clear();
        }
    });
}

#[test]
fn a_circle_of_loads_across_threads_is_broken() {
    watchdog(|| {
        for threads in [2, 3, 5].repeat(20) {
            let (cache, all_loading) = (Fixture::new(sized(8)), Barrier::new(threads as usize));
            let outcomes = on_threads(threads, |key| {
                let ask_the_next = || {
                    all_loading.wait();
                    cache.get_or_insert_with(&((key + 1) % threads), || 1)
                };
                catch(|| cache.get_or_insert_with(&key, ask_the_next))
            });
            assert!(outcomes.iter().any(Result::is_err));
            for outcome in outcomes {
                match outcome {
                    Ok(value) => assert_eq!(value, 1),
                    Err(message) => assert_mentions(&message, COMPLAINT),
                }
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
        cache.get_or_insert_async(&0, ready(1)).await
    });
    let needs_first = cache.get_or_insert_async(&KEY, ready(2));
    let mut second = Task::new(cache.get_or_insert_async(&0, needs_first));
    assert_eq!(second.poll(), Poll::Pending);

    open.send(()).unwrap();
    assert_panics(COMPLAINT, move || first.poll());
    assert_eq!(second.poll(), Poll::Ready(2));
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
            let ending = Kind::Sync.load(self.0, 1);
            assert!(matches!(ending, Ending::Value(1) | Ending::Panic));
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
