//! Changing the capacity of a cache in use.

use std::thread;

use waycache::RemovalCause;

use crate::common::{Tracker, check_invariants};
use crate::fixture::{Heard, TrackedCache, builder};
use crate::stop::{Site, pass, stop_at};

#[test]
fn each_new_capacity_holds_at_once_and_can_be_filled() {
    let (evictions, values) = (Heard::default(), Tracker::new());
    let builder = builder().eviction_listener(evictions.listener(RemovalCause::Size));
    let cache = builder.unbounded().build().unwrap();
    let mut inserted = 0;
    for capacity in [
        5_000, 4_000, 129, 128, 1, 0, 100, 128, 20_000, 700, 30, 3_000,
    ] {
        let before = cache.len();
        cache.set_capacity(capacity).unwrap();
        assert_eq!(cache.capacity(), capacity);
        let (kept, room) = (cache.len(), before.min(capacity));
        assert!(
            kept <= room && kept * 1_000 >= room * 995,
            "{kept} kept of {room}"
        );
        assert_eq!(values.live(), kept);

        for _ in 0..2 * capacity + 10 {
            cache.insert(inserted as u64, values.track(1));
            inserted += 1;
        }
        assert_eq!(cache.len(), capacity);
        assert_eq!(evictions.count(), inserted - capacity);
        check_invariants(&cache);
    }
}

#[test]
fn shrinking_keeps_the_entries_in_use() {
    let (cache, values) = (TrackedCache::new(10_000), Tracker::new());
    (0..10_000).for_each(|key| cache.insert(key, values.track(1)));
    let hits = || {
        (0..10_000)
            .step_by(20)
            .filter_map(|key| cache.get(&key))
            .count()
    };
    (0..4).for_each(|_| _ = hits());
    cache.set_capacity(1_000).unwrap();
    println!("{} of 500", hits());
    assert!(hits() >= 450, "{} of 500", hits());
}

#[test]
fn a_thread_that_stops_while_it_shrinks_the_cache_holds_up_nobody() {
    let builder = builder()
        .capacity(10_000)
        .eviction_listener(|_, _, _| pass(Site::Listener));
    let (cache, values) = (builder.build().unwrap(), Tracker::new());
    (0..10_000).for_each(|key| cache.insert(key, values.track(1)));
    thread::scope(|scope| {
        let _stopped = stop_at(scope, Site::Listener, || cache.set_capacity(100).unwrap());
        for key in 10_000..30_000 {
            cache.insert(key, values.track(1));
            assert!(cache.contains_key(&key) && cache.len() <= 100);
        }
    });
    assert_eq!(cache.len(), 100);
    check_invariants(&cache);
}

#[test]
fn the_last_of_two_overlapping_changes_wins() {
    for last in [50, 5_000] {
        let builder = builder()
            .capacity(2_000)
            .eviction_listener(|_, _, _| pass(Site::Listener));
        let (cache, values) = (builder.build().unwrap(), Tracker::new());
        (0..2_000).for_each(|key| cache.insert(key, values.track(1)));
        thread::scope(|scope| {
            let _stopped = stop_at(scope, Site::Listener, || cache.set_capacity(500).unwrap());
            cache.set_capacity(last).unwrap();
        });
        (2_000..12_000).for_each(|key| cache.insert(key, values.track(1)));
        assert_eq!((cache.capacity(), cache.iter().count()), (last, last));
    }
}
