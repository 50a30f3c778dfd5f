//! Lifetimes, and clocks at their extremes.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use waycache::RemovalCause::{Expired, Replaced};
use waycache::{Builder, Cache, Clock, Computed, Op};

use crate::callers::{Ending, KEY, KINDS, Kind};
use crate::common::{on_threads, wait_until};
use crate::fixture::{Fixture, seconds, sized};

const NANOSECOND: Duration = Duration::from_nanos(1);

/// Each way to give the key the value 1 with a lifetime.
fn each_with_lifetime(lifetime: Duration) -> [Fixture; 4] {
    let caches = [
        sized(8),
        sized(8).time_to_live(lifetime),
        sized(8).time_to_idle(lifetime),
        sized(8).expire_after(move |_, _| Some(lifetime)),
    ]
    .map(Fixture::new);
    // So that the deadline is a sum, which could overflow.
    caches.iter().for_each(|cache| cache.pass_seconds(1_000));
    caches[0].insert_with_ttl(KEY, 1, lifetime);
    caches[1..].iter().for_each(|cache| cache.insert(KEY, 1));
    caches
}

#[test]
fn no_call_sees_an_expired_value() {
    type Check = fn(&Cache<u64, u64>) -> bool;
    let finds_nothing: [Check; 14] = [
        |cache| cache.get(&KEY).is_none(),
        |cache| cache.read(&KEY, |_| ()).is_none(),
        |cache| cache.peek(&KEY).is_none(),
        |cache| !cache.contains_key(&KEY),
        |cache| cache.pin().get(&KEY).is_none(),
        |cache| cache.pin().get_many([&KEY]).eq([None]),
        |cache| cache.iter().next().is_none(),
        |cache| cache.pin().iter().next().is_none(),
        |cache| cache.remove(&KEY).is_none(),
        |cache| !cache.invalidate(&KEY),
        |cache| cache.insert_if_absent(KEY, 2),
        |cache| cache.compute(KEY, |_| Op::Remove) == Computed::Unchanged,
        |cache| KINDS.map(|kind| kind.load(cache, 2)) == [Ending::Value(2); 4],
        |cache| {
            cache.retain(|_, _| panic!("retain was shown an expired value"));
            cache.peek(&KEY).is_none()
        },
    ];
    for (index, call) in finds_nothing.iter().enumerate() {
        for cache in each_with_lifetime(seconds(5)) {
            cache.clock.advance(seconds(5) - NANOSECOND);
            assert_eq!(cache.peek(&KEY), Some(1));
            cache.clock.advance(NANOSECOND);
            assert!(call(&cache), "call {index}");
            cache.run_pending_tasks();
            assert_eq!(cache.notices(), [(KEY, 1, Expired)], "call {index}");
        }
    }
}

#[test]
fn uses_put_off_the_time_to_idle_but_not_the_time_to_live() {
    let cache = Fixture::new((sized(8).time_to_idle(seconds(3))).time_to_live(seconds(7)));
    cache.fill([1, 2]);
    for elapsed in [2, 4, 6, 8] {
        cache.pass_seconds(2);
        assert_eq!(cache.get(&1).is_some(), elapsed < 7);
        assert_eq!(cache.peek(&2).is_some(), elapsed < 3);
    }
}

#[test]
fn insert_with_ttl_overrides_the_time_to_live_of_one_value() {
    let cache = Fixture::new(sized(8).time_to_live(seconds(5)));
    for (key, ttl) in [(1, seconds(1)), (2, seconds(9)), (3, Duration::MAX)] {
        cache.insert_with_ttl(key, key, ttl);
    }
    cache.insert_with_ttl(4, 4, seconds(9));
    cache.insert(4, 4);
    let mut alive_after = |more| {
        cache.pass_seconds(more);
        Vec::from_iter((1..=4).filter(|key| cache.contains_key(key)))
    };
    let expected: [&[u64]; 3] = [&[2, 3, 4], &[2, 3], &[3]];
    assert_eq!([1, 4, 4].map(&mut alive_after), expected);
}

#[test]
fn an_expired_way_is_reused_before_a_live_one() {
    for doomed in 0..4 {
        let cache = Fixture::new(sized(4));
        cache.fill(0..4);
        cache.insert_with_ttl(doomed, 99, seconds(1));
        (0..10).for_each(|_| _ = cache.get(&doomed));
        cache.pass_seconds(1);
        cache.insert(4, 4);
        let expected = [(doomed, doomed, Replaced), (doomed, 99, Expired)];
        assert_eq!(cache.notices(), expected);
    }
}

#[test]
fn a_zero_lifetime_expires_at_once() {
    for cache in each_with_lifetime(Duration::ZERO) {
        assert_eq!(cache.get(&KEY), None);
        cache.run_pending_tasks();
        assert_eq!(cache.notices(), [(KEY, 1, Expired)]);
    }
}

#[test]
fn the_longest_lifetime_never_ends() {
    for cache in each_with_lifetime(Duration::MAX) {
        for step in [NANOSECOND, seconds(1 << 32), Duration::MAX, Duration::MAX] {
            cache.clock.advance(step);
            cache.run_pending_tasks();
            assert_eq!(cache.get(&KEY), Some(1));
        }
    }
}

#[test]
fn long_lifetimes_and_long_waits_do_not_wrap_around() {
    let limit = Duration::from_nanos(u64::MAX);
    let long = [
        limit - seconds(1),
        limit,
        limit + seconds(1),
        seconds(u64::MAX),
    ];
    for time in long {
        for cache in each_with_lifetime(time) {
            cache.pass_seconds(1 << 32);
            assert_eq!(cache.get(&KEY), Some(1), "a lifetime of {time:?}");
        }
        for cache in each_with_lifetime(seconds(5)) {
            cache.clock.advance(time);
            assert_eq!(cache.get(&KEY), None, "a wait of {time:?}");
        }
        let cache = Fixture::new(sized(8).refresh_after(time));
        cache.pass_seconds(1_000);
        cache.insert(KEY, 1);
        cache.pass_seconds(1 << 32);
        assert_eq!(Kind::Sync.load(&cache, 2), Ending::Value(1));
    }
}

/// A clock that can be set to any time.
#[derive(Clone, Default)]
struct WildClock(Arc<Mutex<Duration>>);

impl Clock for WildClock {
    fn now(&self) -> Duration {
        *self.0.lock().unwrap()
    }
}

#[test]
fn a_clock_that_steps_back_neither_expires_nor_revives_a_value() {
    for lifetime in [Builder::time_to_live, Builder::time_to_idle] {
        let clock = WildClock::default();
        let builder = lifetime(sized(8), seconds(10)).refresh_after(seconds(5));
        let cache = builder.clock(clock.clone()).build().unwrap();
        let set_time = |time| *clock.0.lock().unwrap() = seconds(time);

        set_time(100);
        cache.insert(KEY, 1);
        set_time(0);
        assert_eq!(Kind::Sync.load(&cache, 2), Ending::Value(1));
        set_time(109);
        assert_eq!(cache.peek(&KEY), Some(1));
        for time in [110, 105, 0, u64::MAX, 0] {
            set_time(time);
            assert_eq!(cache.get(&KEY), None, "at {time}");
        }
    }
}

#[test]
fn a_cache_without_lifetimes_reads_no_clock() {
    struct Forbidden;

    impl Clock for Forbidden {
        fn now(&self) -> Duration {
            panic!("the clock was read");
        }
    }

    for builder in [sized(2), sized(2).record_stats().weigher(|_, _| 1)] {
        let cache = builder.clock(Forbidden).build().unwrap();
        for key in 0..5 {
            cache.insert(key, key);
            assert_eq!(cache.get_or_insert_with(&key, || 9), key);
        }
        cache.run_pending_tasks();
        cache.retain(|_, _| true);
        assert_eq!(cache.iter().count(), 2);
    }
}

#[test]
fn the_default_clock_runs() {
    let brief = Duration::from_micros(100);
    for builder in [sized(8), sized(8).time_to_live(seconds(3_600))] {
        let cache = builder.build().unwrap();
        cache.insert_with_ttl(1, 1, seconds(3_600));
        cache.insert_with_ttl(2, 2, brief);
        wait_until("expiry", || !cache.contains_key(&2));
        assert_eq!(cache.get(&1), Some(1));
    }
}

#[test]
fn removing_an_expired_value_never_takes_its_replacement() {
    let cache = Fixture::new(sized(8));
    on_threads(4, |key| {
        for round in 0..5_000 {
            cache.insert_with_ttl(key, 0, NANOSECOND);
            cache.clock.advance(NANOSECOND);
            assert_eq!(cache.get(&key), None);
            cache.insert(key, round);
            cache.run_pending_tasks();
            assert_eq!(cache.get(&key), Some(round));
        }
    });
    assert_eq!(cache.stats().expirations, 20_000);
}
