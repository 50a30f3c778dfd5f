//! Clones of a cache, and the settings that it is built with.

use std::thread;

use waycache::Claim;

use crate::common::{Tracker, assert_panics, on_threads};
use crate::fixture::{HOUR, SECOND, TrackedCache, builder};

#[test]
fn clones_share_the_entries_and_the_last_one_drops_them() {
    let values = Tracker::new();
    let cache = TrackedCache::new(100);
    let twins = on_threads(8, |key| {
        let twin = cache.clone();
        twin.insert(key, values.track(key));
        twin.clone()
    });
    twins[0].set_capacity(50).unwrap();
    assert_eq!((cache.len(), cache.capacity()), (8, 50));
    drop(cache);
    thread::scope(|scope| {
        for twin in twins {
            scope.spawn(move || assert!((0..8).all(|key| twin.get(&key).unwrap().id() == key)));
        }
    });
    values.assert_all_dropped();
}

#[test]
fn an_owned_permit_is_a_handle_too() {
    let (cache, values) = (TrackedCache::new(8), Tracker::new());
    cache.insert(0, values.track(0));
    let Claim::Permit(permit) = cache.claim(&1, |_| true) else {
        panic!("the key has no value");
    };
    let permit = permit.into_owned(&cache.clone());
    drop(cache);
    assert_eq!(values.live(), 1);
    let value = values.track(1);
    assert!(thread::spawn(|| permit.insert(value)).join().unwrap());
    values.assert_all_dropped();
}

#[test]
fn a_permit_cannot_be_moved_to_another_cache() {
    let cache = TrackedCache::new(8);
    let Claim::Permit(permit) = cache.claim(&1, |_| true) else {
        panic!("the key has no value");
    };
    assert_panics(&["another cache"], || {
        permit.into_owned(&TrackedCache::new(8))
    });
    assert!(cache.try_claim(&1, |_| true).is_some());
}

#[test]
fn the_lifetimes_can_be_read_back() {
    let read = |cache: TrackedCache| {
        [
            cache.time_to_live(),
            cache.time_to_idle(),
            cache.refresh_after(),
        ]
    };
    assert_eq!(read(TrackedCache::new(8)), [None; 3]);
    let builder = builder()
        .capacity(8)
        .time_to_live(2 * HOUR)
        .time_to_idle(HOUR);
    let cache = builder.refresh_after(SECOND).build().unwrap();
    assert_eq!(read(cache), [2 * HOUR, HOUR, SECOND].map(Some));
}

#[test]
fn initial_capacity_is_room_at_once_and_no_bound() {
    const ROOM: u64 = 3_000;
    let (values, heavy) = (
        Tracker::new(),
        builder().max_weight(1 << 30).weigher(|_, _| 1),
    );
    for sized in [builder().unbounded(), builder().capacity(1 << 20), heavy] {
        let cache = sized.initial_capacity(ROOM as usize).build().unwrap();
        let sets = cache.sets();
        for key in 0..ROOM {
            cache.insert(key, values.track(1));
            assert_eq!(cache.sets(), sets);
        }
        (ROOM..4 * ROOM).for_each(|key| cache.insert(key, values.track(1)));
        assert_eq!(cache.len() as u64, 4 * ROOM);
        cache.clear();
        cache.run_pending_tasks();
        assert!(cache.sets() * cache.ways() >= ROOM as usize, "{cache:?}");
    }
}

#[test]
fn initial_capacity_gives_way_to_a_bound_and_is_no_size_itself() {
    for room in [0, 1, 1 << 20, usize::MAX] {
        for sized in [builder().capacity(200), builder().capacity(200).ways(8)] {
            let cache = sized.initial_capacity(room).build().unwrap();
            assert!(cache.capacity() == 200 && cache.sets() <= 25, "{cache:?}");
        }
    }
    assert!(builder().initial_capacity(50).build().is_err());
}

#[test]
fn the_largest_max_capacity_is_no_bound() {
    let (values, largest) = (Tracker::new(), || builder().max_capacity(u64::MAX));
    for builder in [largest(), largest().weigher(|_, _| 1 << 40)] {
        let cache = builder.build().unwrap();
        (0..1_000).for_each(|key| cache.insert(key, values.track(1)));
        assert_eq!((cache.len(), cache.capacity()), (1_000, usize::MAX));
    }
}
