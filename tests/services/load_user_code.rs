//! Wakers, listeners and keys that stall, panic or call the cache in the middle of a load.

use std::future::ready;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::{mem, thread};

use futures::FutureExt;
use futures::future::BoxFuture;
use waycache::Cache;

use crate::callers::{ALL_KINDS, Ending, KEY, Leader, permit};
use crate::common::{Call, Tracker, catch, planted_panic, watchdog};
use crate::fixture::{Fixture, sized};
use crate::task::{Task, run_all, slowly};

/// A task whose executor has shut down, so that a wake drops it.
struct Orphan(Mutex<Option<BoxFuture<'static, u64>>>);

impl Wake for Orphan {
    fn wake(self: Arc<Self>) {
        let future = self.0.lock().unwrap().take();
        drop(future);
    }
}

fn orphan(cache: &Arc<Cache<u64, u64>>) {
    let (cache, orphan) = (Arc::clone(cache), Arc::new(Orphan(Mutex::new(None))));
    let mut future = async move { cache.get_or_insert_async(&KEY, ready(9)).await }.boxed();
    let waker = Waker::from(Arc::clone(&orphan));
    assert!(
        future
            .poll_unpin(&mut Context::from_waker(&waker))
            .is_pending()
    );
    *orphan.0.lock().unwrap() = Some(future);
}

#[test]
fn the_leader_returns_if_a_wake_drops_the_waiter() {
    watchdog(|| {
        for kind in ALL_KINDS {
            for (ending, expected) in [(Ending::Value(1), 1), (Ending::Panic, 2)] {
                let cache = Fixture::new(sized(8));
                let leader = Leader::start(&cache, kind);
                (0..3).for_each(|_| orphan(&cache));
                let survivor = Task::parked(&cache, ready(2));
                assert_eq!((leader.end(ending), survivor.finish()), (ending, expected));
            }
        }
    });
}

#[test]
fn the_stack_does_not_grow_with_the_waiters_that_wakes_drop() {
    watchdog(|| {
        let cache = Fixture::new(sized(8));
        let holder = permit(cache.claim(&KEY, |_| true));
        (0..20_000).for_each(|_| orphan(&cache));
        let survivor = Task::parked(&cache, ready(2));
        drop(holder);
        assert_eq!(survivor.finish(), 2);
    });
}

#[test]
fn an_error_that_comes_as_its_waiter_takes_over_is_shared_and_strands_nobody() {
    #[derive(Debug)]
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            planted_panic()
        }
    }
    /// A poll drops the earlier waker after it has looked for an answer, and before it takes over.
    struct EndsTheLoad(Mutex<BoxFuture<'static, Result<u64, Arc<Bomb>>>>);
    impl Wake for EndsTheLoad {
        fn wake(self: Arc<Self>) {}
    }
    impl Drop for EndsTheLoad {
        fn drop(&mut self) {
            assert!(Task::new(self.0.get_mut().unwrap()).finish().is_err());
        }
    }
    let cache = Arc::new(Cache::new(8));
    let shared = Arc::clone(&cache);
    let mut leader = async move { shared.get_or_load_async(&KEY, slowly(Err(Bomb))).await }.boxed();
    assert!((&mut leader).now_or_never().is_none());
    let waker = Waker::from(Arc::new(EndsTheLoad(Mutex::new(leader))));
    let mut waiter = (cache.get_or_load_async(&KEY, ready(Ok::<_, Bomb>(1)))).boxed();
    assert!((waiter.poll_unpin(&mut Context::from_waker(&waker))).is_pending());
    drop(waker);
    let survivor = Task::parked(&cache, ready(2));
    let error = waiter.now_or_never().unwrap().unwrap_err();
    assert!(catch(|| drop(error)).is_err());
    assert_eq!(survivor.finish(), 2);
}

#[test]
fn a_waker_that_panics_keeps_no_other_from_waking() {
    struct Panicking;
    impl Wake for Panicking {
        fn wake(self: Arc<Self>) {
            planted_panic()
        }
    }
    let cache = Fixture::new(sized(8));
    let holder = permit(cache.claim(&KEY, |_| true));
    let mut first = cache.get_or_insert_async(&KEY, ready(2)).boxed();
    let waker = Waker::from(Arc::new(Panicking));
    assert!(
        first
            .poll_unpin(&mut Context::from_waker(&waker))
            .is_pending()
    );
    let second = Task::parked(&cache, ready(3));
    assert!(catch(|| holder.insert(1)).is_err());
    assert_eq!((second.finish(), cache.get(&KEY)), (1, Some(1)));
}

/// A full cache whose listener announces its first call, and stalls until the sender is dropped.
fn with_slow_listener() -> (Arc<Cache<u64, u64>>, mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((announce, stalled), (release, released)) = (mpsc::channel(), mpsc::channel());
    let released = Mutex::new(released);
    let builder = sized(1).eviction_listener(move |_, _, _| {
        _ = announce.send(());
        _ = released.lock().unwrap().recv();
    });
    let cache = builder.build().unwrap();
    cache.insert(0, 0);
    (Arc::new(cache), stalled, release)
}

#[test]
fn a_slow_listener_does_not_delay_waiters() {
    watchdog(|| {
        for kind in ALL_KINDS {
            let (cache, stalled, release) = with_slow_listener();
            let leader = Leader::start(&cache, kind);
            let mut waiter = Task::parked(&cache, ready(2));
            let leader = thread::spawn(|| leader.end(Ending::Value(1)));
            stalled.recv().unwrap();
            assert_eq!(waiter.poll(), Poll::Ready(1), "{kind:?}");
            drop(release);
            leader.join().unwrap();
        }
    });
}

#[test]
fn a_slow_listener_does_not_delay_the_waiters_for_later_keys_of_a_bulk_load() {
    watchdog(|| {
        let (cache, stalled, release) = with_slow_listener();
        let keys = Vec::from_iter(1..=100);
        let load =
            |missing: Vec<u64>| slowly(Ok::<_, ()>(missing.into_iter().map(|key| (key, key))));
        let mut bulk = cache.get_or_load_many_async(&keys, load).boxed();
        assert!((&mut bulk).now_or_never().is_none());
        let waiters = keys
            .iter()
            .map(|key| Task::waiting(cache.get_or_insert_async(key, ready(0))))
            .collect();
        thread::scope(|scope| {
            let _release = release;
            scope.spawn(|| futures::executor::block_on(bulk));
            stalled.recv().unwrap();
            assert_eq!(run_all(waiters).0, keys);
        });
    });
}

#[test]
fn a_bulk_load_has_delivered_every_notice_when_it_returns_or_panics() {
    for fatal_value in [50, u64::MAX] {
        let weigh = move |_: &u64, value: &u64| {
            if *value == fatal_value {
                planted_panic()
            } else {
                1
            }
        };
        let (cache, keys) = (
            Fixture::new(sized(1).weigher(weigh)),
            Vec::from_iter(0..100),
        );
        let load = |missing: Vec<u64>| Ok::<_, ()>(missing.into_iter().map(|key| (key, key)));
        assert_eq!(
            catch(|| cache.get_or_load_many(&keys, load)).is_err(),
            fatal_value == 50
        );
        let evicted = Vec::from_iter(cache.notices().into_iter().map(|notice| notice.0));
        assert_eq!(evicted, keys[..fatal_value.min(100) as usize - 1]);
    }
}

#[test]
fn a_write_beside_a_load_has_not_happened_if_eq_panics() {
    for fatal_call in 0.. {
        let fuse = Arc::new(AtomicI64::new(-1));
        let burning = Arc::clone(&fuse);
        let tracker = Tracker::with_hook(move |call| {
            if call == Call::Eq && burning.fetch_sub(1, Ordering::Relaxed) == 0 {
                planted_panic()
            }
        });
        let cache = Cache::new(8);
        let _holder = permit(cache.claim(&tracker.track(KEY), |_| true));
        fuse.store(fatal_call, Ordering::Relaxed);
        let has_returned = catch(|| cache.insert(tracker.track(KEY), tracker.track(1))).is_ok();
        fuse.store(-1, Ordering::Relaxed);
        assert_eq!(cache.len(), usize::from(has_returned));
        if has_returned {
            return;
        }
    }
}

#[test]
fn a_panic_in_any_call_to_a_key_or_value_strands_no_waiter_and_leaks_nothing() {
    for (is_bulk, fatal_call) in (0..40).flat_map(|call| [(false, call), (true, call)]) {
        let fuse = Arc::new(AtomicI64::new(-1));
        let burning = Arc::clone(&fuse);
        let tracker = Tracker::with_hook(move |call| {
            if call != Call::Drop && burning.fetch_sub(1, Ordering::Relaxed) == 0 {
                planted_panic()
            }
        });
        let (cache, key) = (Cache::new(8), tracker.track(KEY));
        let leader = Task::waiting(async {
            if is_bulk {
                let pairs = Ok::<_, ()>([(tracker.track(KEY), tracker.track(1))]);
                _ = cache
                    .get_or_load_many_async([&key], |_| slowly(pairs))
                    .await;
            } else {
                _ = cache
                    .get_or_load_async(&key, slowly(Ok::<_, ()>(tracker.track(1))))
                    .await;
            }
        });
        let waiter = Task::waiting(cache.get_or_insert_async(&key, ready(tracker.track(2))));
        fuse.store(fatal_call, Ordering::Relaxed);
        _ = catch(|| leader.finish());
        fuse.store(-1, Ordering::Relaxed);
        assert_eq!(Some(waiter.finish()), cache.get(&key));
        drop((cache, key));
        tracker.assert_all_dropped();
    }
}

#[test]
fn a_forgotten_permits_key_is_dropped_with_the_cache() {
    let (tracker, cache) = (Tracker::new(), Cache::new(8));
    cache.insert(tracker.track(0), tracker.track(0));
    mem::forget(cache.claim(&tracker.track(KEY), |_| true));
    drop(cache);
    tracker.assert_all_dropped();
}

#[test]
fn loads_and_writes_compare_no_key_of_the_other_loads_in_flight() {
    let comparisons = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&comparisons);
    let tracker = Tracker::with_hook(move |call| {
        _ = counter.fetch_add(u64::from(call == Call::Eq), Ordering::Relaxed)
    });
    let cache = Cache::new(8);
    let _in_flight =
        Vec::from_iter((0..20_000).map(|key| cache.claim(&tracker.track(key), |_| true)));
    for key in 20_000..21_000 {
        cache.get_or_insert_with(&tracker.track(key), || tracker.track(0));
        cache.invalidate(&key);
    }
    assert!(
        comparisons.load(Ordering::Relaxed) < 5_000,
        "{comparisons:?}"
    );
}
