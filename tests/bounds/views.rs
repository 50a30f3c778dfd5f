//! A view holds back the garbage of its own cache, while it lives, and nothing else.

use std::sync::Barrier;
use std::thread;

use crate::common::{Tracker, on_threads};
use crate::fixture::{TrackedCache, most_alive};

#[track_caller]
fn assert_drops_its_garbage(cache: &TrackedCache) {
    let values = Tracker::new();
    for key in 0..2_000 {
        drop(cache.get_or_insert_with(&key, || values.track(1)));
        assert!(values.live() <= most_alive(cache.capacity()));
    }
    cache.pin().insert(0, values.track(1));
    cache.run_pending_tasks();
    assert_eq!(values.live(), cache.len());
    cache.clear();
    values.assert_all_dropped();
}

/// A scope returns before its threads' thread-local destructors have run.
#[test]
fn pending_tasks_drop_everything_just_after_a_scope() {
    let (cache, values) = (TrackedCache::new(1_000), Tracker::new());
    for round in 0..200 {
        thread::scope(|scope| {
            scope.spawn(|| (0..20).for_each(|key| cache.insert(key, values.track(1))));
            scope.spawn(|| (0..20).for_each(|key| cache.pin().insert(key, values.track(1))));
            scope.spawn(|| drop(cache.get_or_insert_with(&round, || values.track(1))));
        });
        cache.run_pending_tasks();
        assert_eq!(values.live(), cache.len(), "round {round}");
    }
}

#[test]
fn views_on_hundreds_of_other_caches_hold_nothing_back() {
    let older = TrackedCache::new(16);
    let others: Vec<_> = (0..500).map(|_| TrackedCache::new(8)).collect();
    let views: Vec<_> = others.iter().map(TrackedCache::pin).collect();
    for view in &views {
        view.insert(0, Tracker::new().track(1));
    }
    assert_drops_its_garbage(&older);
    assert_drops_its_garbage(&TrackedCache::new(16));
}

/// That this compiles with either back end is half of the test.
#[test]
fn views_whose_scope_outlasts_their_cache_hold_nothing_back() {
    let values = Tracker::new();
    for _ in 0..300 {
        let cache = TrackedCache::new(8);
        let view = cache.pin();
        (0..20).for_each(|key| view.insert(key, values.track(1)));
        drop(cache);
        values.assert_all_dropped();
    }
    let other = TrackedCache::new(8);
    let _view = other.pin();
    assert_drops_its_garbage(&TrackedCache::new(16));
}

/// Two threads take turns to renew their views, so there is never a moment without one.
#[test]
fn views_that_overlap_for_ever_hold_back_only_recent_removals() {
    const WRITES_PER_TURN: u64 = 100;
    let (cache, values) = (TrackedCache::new(64), Tracker::new());
    let turns = Barrier::new(2);
    let peaks = on_threads(2, |thread| {
        let (mut view, mut peak) = (cache.pin(), 0);
        for turn in 0..300 {
            if turn % 2 == thread {
                drop(view);
                view = cache.pin();
                (0..WRITES_PER_TURN).for_each(|key| view.insert(key, values.track(1)));
                peak = values.live().max(peak);
            }
            turns.wait();
        }
        peak as u64
    });
    assert!(
        peaks.iter().all(|peak| *peak <= 10 * WRITES_PER_TURN),
        "{peaks:?}"
    );
}

#[test]
fn views_that_overlap_on_one_thread_hold_back_only_recent_removals() {
    const WRITES_PER_VIEW: u64 = 100;
    let (cache, values) = (TrackedCache::new(64), Tracker::new());
    let mut view = cache.pin();
    for _ in 0..300 {
        view = cache.pin();
        (0..WRITES_PER_VIEW).for_each(|key| view.insert(key, values.track(1)));
        assert!(values.live() as u64 <= 10 * WRITES_PER_VIEW);
    }
    drop(view);
}
