//! Threads that exit while they use a cache, and guards that outlive their scope.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};
use std::thread::{self, LocalKey};

use waycache::{Cache, Op, Pinned};

use crate::common::{Tracked, Tracker, check_invariants, on_threads};

type TrackedCache = Cache<u64, Tracked>;

/// Runs its closure as a thread-local destructor.
struct AtExit(Option<Box<dyn FnOnce()>>);

impl Drop for AtExit {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|work| work());
    }
}

thread_local! {
    static BEFORE_FIRST_USE: RefCell<AtExit> = const { RefCell::new(AtExit(None)) };
    static AFTER_FIRST_USE: RefCell<AtExit> = const { RefCell::new(AtExit(None)) };
}

fn at_exit(slot: &'static LocalKey<RefCell<AtExit>>, work: impl FnOnce() + 'static) {
    slot.with_borrow_mut(|exit| exit.0 = Some(Box::new(work)));
}

/// Each kind of call, with enough replacements to free some. It leaves `key` as its own value.
fn use_in_every_way(cache: &TrackedCache, tracker: &Tracker, key: u64) {
    let pinned = cache.pin();
    pinned.insert(key, tracker.track(1));
    let borrowed = pinned.get(&key).unwrap();
    (0..100).for_each(|id| cache.insert(key, tracker.track(id)));
    cache.run_pending_tasks();
    assert_eq!(borrowed.id(), 1);
    drop(pinned);

    cache.compute(key, |_| Op::Remove);
    let loaded = cache.get_or_insert_with(&key, || tracker.track(key));
    assert_eq!(cache.get(&key), Some(loaded));
    cache.run_pending_tasks();
}

#[track_caller]
fn assert_garbage_is_freed(cache: &TrackedCache, tracker: &Tracker) {
    cache.run_pending_tasks();
    assert_eq!(tracker.live(), cache.len());
    check_invariants(cache);
}

/// Whichever order destructors run in, one of the two follows those of the crate's own state.
#[test]
fn a_thread_local_destructor_can_use_the_cache() {
    for uses_it_earlier in [true, false] {
        let (cache, tracker) = (Arc::new(Cache::new(8)), Tracker::new());
        let user = |key| {
            let (cache, tracker) = (Arc::clone(&cache), tracker.clone());
            move || use_in_every_way(&cache, &tracker, key)
        };
        let (first, body, second) = (user(1), user(2), user(3));
        let worker = thread::spawn(move || {
            at_exit(&BEFORE_FIRST_USE, first);
            uses_it_earlier.then(body);
            at_exit(&AFTER_FIRST_USE, second);
        });
        worker.join().unwrap();
        assert_eq!(cache.len(), 2 + usize::from(uses_it_earlier));
        assert_garbage_is_freed(&cache, &tracker);
    }
}

#[test]
fn a_thread_local_destructor_can_build_and_drop_a_cache() {
    let tracker = Tracker::new();
    let (early, late) = (tracker.clone(), tracker.clone());
    let worker = thread::spawn(move || {
        at_exit(&BEFORE_FIRST_USE, move || {
            use_in_every_way(&Cache::new(8), &late, 1);
        });
        let cache = Cache::new(8);
        use_in_every_way(&cache, &early, 2);
        at_exit(&AFTER_FIRST_USE, move || drop(cache));
    });
    worker.join().unwrap();
    tracker.assert_all_dropped();
}

/// The guard is older than the thread's other state, so it is the last to go. Meanwhile new
/// threads, which may inherit the identity of the exiting one, try to free what it borrows.
#[test]
fn a_guard_in_a_thread_local_protects_until_it_is_dropped() {
    static CACHE: LazyLock<TrackedCache> = LazyLock::new(|| Cache::new(8));
    let tracker = Tracker::new();
    let shared = tracker.clone();
    let worker = thread::spawn(move || {
        BEFORE_FIRST_USE.with_borrow(|_| ());
        CACHE.insert(0, shared.track(7));
        let pinned: Pinned<'static, _, _> = CACHE.pin();
        at_exit(&BEFORE_FIRST_USE, move || {
            let borrowed = pinned.get(&0).unwrap();
            CACHE.invalidate(&0);
            on_threads(4, |thread| use_in_every_way(&CACHE, &shared, 1 + thread));
            assert_eq!(borrowed.id(), 7);
        });
    });
    worker.join().unwrap();
    assert_eq!(CACHE.len(), 4);
    assert_garbage_is_freed(&CACHE, &tracker);
}

/// `scripts/sanitize` turns leak detection off for tests with "forgotten" in their name.
#[test]
fn a_forgotten_guard_delays_drops_only_until_its_cache_goes() {
    let (cache, tracker) = (Cache::new(8), Tracker::new());
    std::mem::forget(cache.pin());
    on_threads(2, |key| {
        std::mem::forget(cache.pin());
        use_in_every_way(&cache, &tracker, key);
    });
    assert!(tracker.live() > 200, "freed under a guard");
    drop(cache);
    tracker.assert_all_dropped();

    let successor = Cache::new(8);
    use_in_every_way(&successor, &tracker, 0);
    assert_garbage_is_freed(&successor, &tracker);
}

#[test]
fn thousands_of_short_lived_threads_leave_nothing_behind() {
    const WAVES: u64 = 125;
    const THREADS: u64 = 16;
    let (cache, tracker) = (Arc::new(Cache::new(64)), Tracker::new());
    for wave in 0..WAVES {
        let spawn = |thread| {
            let (cache, tracker) = (Arc::clone(&cache), tracker.clone());
            thread::spawn(move || {
                for key in (0..4).map(|step| (wave * 7 + thread + step) % 100) {
                    cache.insert(key, tracker.track(key));
                    assert!(cache.get(&key).is_none_or(|value| value.id() == key));
                }
            })
        };
        let workers: Vec<_> = (0..THREADS).map(spawn).collect();
        (workers.into_iter()).for_each(|worker| worker.join().unwrap());
    }
    assert_garbage_is_freed(&cache, &tracker);
    drop(cache);
    tracker.assert_all_dropped();
}
