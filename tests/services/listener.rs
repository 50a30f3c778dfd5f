//! Exactly one notice for each value that leaves, from the call that took it out.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use waycache::RemovalCause::{self, Expired, Explicit, Replaced, Size};
use waycache::{Cache, Op};

use crate::common::{
    PLANTED, assert_panics, check_invariants, on_threads, planted_panic, watchdog,
};
use crate::fixture::{Fixture, seconds, sized};

#[test]
fn any_number_of_removals_gives_as_many_notices() {
    type Removal = fn(&Fixture, u64);
    #[rustfmt::skip]
    let removals: [(Removal, RemovalCause); 8] = [
        (|cache, count| (0..count).for_each(|key| _ = cache.remove(&key)), Explicit),
        (|cache, count| (0..count).for_each(|key| _ = cache.invalidate(&key)), Explicit),
        (|cache, count| (0..count).for_each(|key| _ = cache.compute(key, |_| Op::Remove)), Explicit),
        (|cache, _| cache.retain(|_, _| false), Explicit),
        (|cache, _| cache.clear(), Explicit),
        (|cache, count| cache.fill(0..count), Replaced),
        (|cache, _| cache.set_max_weight(0), Size),
        (|cache, _| { cache.pass_seconds(1); cache.run_pending_tasks() }, Expired),
    ];
    for count in [1, 63, 64, 65, 100] {
        for (remove, cause) in removals {
            let cache = Fixture::new(sized(4_096).time_to_live(seconds(1)).weigher(|_, _| 1));
            cache.fill(0..count);
            remove(&cache, count);
            let mut notices = cache.notices();
            notices.sort_unstable_by_key(|notice| notice.0);
            assert_eq!(
                notices,
                Vec::from_iter((0..count).map(|key| (key, key, cause)))
            );
        }
    }
}

#[test]
fn values_that_never_entered_or_never_left_give_no_notice() {
    let builder = sized(8).eviction_listener(|key, _, cause| panic!("{key} left: {cause:?}"));
    let cache = builder.build().unwrap();
    cache.insert(1, 1);
    assert!(!cache.insert_if_absent(1, 2) && !cache.invalidate(&2));
    cache.compute(1, |_| Op::Keep);
    cache.retain(|_, _| true);
    assert_eq!(cache.try_get_or_insert_with(&2, || Err(())), Err(()));
    drop(cache);
}

#[test]
fn under_threads_every_value_is_either_stored_or_reported_once() {
    const WRITES: u64 = 10_000;
    let builder = sized(12).ways(4).time_to_idle(seconds(3));
    let cache = Fixture::new(builder.max_weight(30).weigher(|_, value| value % 7));
    let written = on_threads(4, |thread| {
        let values = thread * WRITES..(thread + 1) * WRITES;
        Vec::from_iter(values.filter(|value| {
            let key = value * 7 % 20;
            match value % 11 {
                0 => return cache.insert_if_absent(key, *value),
                1 => _ = cache.compute(key, |_| Op::Put(*value)),
                2 => cache.insert_with_ttl(key, *value, seconds(value % 3)),
                _ => cache.insert(key, *value),
            }
            match value % 97 {
                0 => cache.clear(),
                1..10 => cache.pass_seconds(1),
                10..20 => _ = cache.remove(&(value % 20)),
                _ => {}
            }
            true
        }))
    });
    cache.run_pending_tasks();

    let notices = cache.notices();
    let count = |cause| notices.iter().filter(|notice| notice.2 == cause).count() as u64;
    let stats = cache.stats();
    assert_eq!(
        (stats.evictions, stats.expirations),
        (count(Size), count(Expired))
    );
    let reported = notices.iter().map(|notice| notice.1);
    let mut accounted = Vec::from_iter(reported.chain(cache.iter().map(|entry| entry.1)));
    accounted.sort_unstable();
    assert!(
        accounted == written.concat(),
        "a value is missing or doubled"
    );
}

#[test]
fn the_call_that_removes_a_value_gives_the_notice_before_it_returns() {
    thread_local! {
        static HEARD: Cell<Option<u64>> = const { Cell::new(None) };
    }
    let builder = sized(8).eviction_listener(|_, value, cause| {
        if cause == Explicit {
            HEARD.set(Some(*value));
        }
    });
    let cache = builder.build().unwrap();
    on_threads(4, |thread| {
        for round in 0..10_000 {
            cache.insert(0, round * 4 + thread);
            assert_eq!(cache.remove(&0), HEARD.take());
        }
    });
}

#[test]
fn a_listener_that_always_panics_still_hears_of_every_value() {
    let calls = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&calls);
    let builder = (sized(4_096).weigher(|_, _| 1)).eviction_listener(move |_, _, _| {
        counter.fetch_add(1, Ordering::Relaxed);
        planted_panic();
    });
    let cache = builder.build().unwrap();
    (&cache).extend((0..100).map(|key| (key, key)));
    assert_panics(&[PLANTED], || cache.set_max_weight(60));
    assert_eq!((cache.weight(), calls.load(Ordering::Relaxed)), (60, 40));
    assert_panics(&[PLANTED], || cache.clear());
    assert_eq!((cache.weight(), calls.load(Ordering::Relaxed)), (0, 100));
    check_invariants(&cache);
}

#[test]
fn a_listener_may_use_its_own_set_and_key() {
    static CACHE: LazyLock<Cache<u64, u64>> = LazyLock::new(|| {
        let builder = sized(8).eviction_listener(|key, value, _| {
            assert_ne!(CACHE.get(key), Some(*value), "the value has not left");
            if *key < 5 {
                CACHE.invalidate(&(key + 1));
                CACHE.get_or_insert_with(key, || value + 100);
            }
        });
        builder.build().unwrap()
    });
    watchdog(|| {
        (&*CACHE).extend((0..6).map(|key| (key, key)));
        CACHE.invalidate(&0);
    });
    let expected = BTreeSet::from_iter((0..5).map(|key| (key, key + 100)));
    assert_eq!(BTreeSet::from_iter(&*CACHE), expected);
    check_invariants(&CACHE);
}
