//! Destructors that reach a cache, and many caches at once.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use waycache::Cache;

use crate::common::{Tracked, Tracker, check_invariants, on_threads, wait_until, watchdog};

/// Well past the 64 caches whose views a thread stays registered with.
const MANY_CACHES: u64 = 200;

/// A value that, when dropped, writes to the cache that it was in.
struct Meddler {
    id: Tracked,
    home: Weak<Home>,
}

struct Home {
    cache: Cache<u64, Meddler>,
    tracker: Tracker,
    meddlings: AtomicU64,
}

impl Home {
    fn insert(&self, key: u64, home: Weak<Self>) {
        let id = self.tracker.track(key);
        self.cache.insert(key, Meddler { id, home });
    }
}

impl Drop for Meddler {
    fn drop(&mut self) {
        let Some(home) = self.home.upgrade() else {
            return;
        };
        let key = self.id.id();
        home.cache.read(&key, |now| assert_eq!(now.id.id(), key));
        match home.meddlings.fetch_add(1, Relaxed) % 64 {
            0 => home.cache.run_pending_tasks(),
            1 => home.cache.clear(),
            2..16 => drop(home.cache.invalidate(&key)),
            // With no home, so that the chain of drops ends.
            _ => home.insert(key, Weak::new()),
        }
    }
}

#[test]
fn destructors_can_call_their_cache_on_many_threads() {
    watchdog(|| {
        let tracker = Tracker::new();
        let home = Arc::new(Home {
            cache: Cache::new(4),
            tracker: tracker.clone(),
            meddlings: AtomicU64::new(0),
        });
        on_threads(4, |thread| {
            (0..2_000).for_each(|step| home.insert((thread + step) % 6, Arc::downgrade(&home)));
        });
        wait_until("every destructor has run", || {
            home.cache.clear();
            home.cache.run_pending_tasks();
            tracker.live() == 0
        });
        assert_eq!(home.meddlings.load(Relaxed), 4 * 2_000);
        check_invariants(&home.cache);
        tracker.assert_all_dropped();
    });
}

/// An inner cache is dropped by a write to the outer one, under its guard, on any thread.
#[test]
fn caches_can_be_values_of_a_cache() {
    watchdog(|| {
        let (outer, tracker) = (Cache::new(4), Tracker::new());
        on_threads(4, |thread| {
            for step in 0..MANY_CACHES {
                let key = (thread + step) % 6;
                let pinned = outer.pin();
                pinned.insert(key, Cache::new(2));
                for (_, inner) in &pinned {
                    inner.insert(step % 3, tracker.track(step % 3));
                    assert!(inner.pin().iter().all(|(key, value)| value.id() == *key));
                }
            }
        });
        check_invariants(&outer);
        drop(outer);
        tracker.assert_all_dropped();
    });
}

#[test]
fn hundreds_of_live_caches_keep_their_garbage_apart() {
    watchdog(|| {
        let new = |_| (Cache::new(4), Tracker::new());
        let mut caches: Vec<(Cache<u64, Tracked>, _)> = (0..MANY_CACHES).map(new).collect();
        on_threads(4, |thread| {
            for (cache, tracker) in &caches {
                let pinned = cache.pin();
                let borrowed: Vec<_> = pinned.iter().collect();
                (thread..thread + 40).for_each(|key| cache.insert(key, tracker.track(key)));
                assert!(borrowed.iter().all(|(key, value)| value.id() == **key));
            }
        });
        // A guard on one cache does not keep the values of another past that one's drop.
        let (last, _) = caches.pop().unwrap();
        let pinned = last.pin();
        for (cache, tracker) in caches.drain(..caches.len() / 2) {
            drop(cache);
            tracker.assert_all_dropped();
        }
        drop(pinned);
        for (cache, tracker) in &caches {
            cache.run_pending_tasks();
            assert_eq!(tracker.live(), cache.len());
            check_invariants(cache);
        }
    });
}
