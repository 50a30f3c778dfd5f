//! Writes remove expired entries as they go, and spend next to nothing where none is due.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use waycache::{Clock, ManualClock, Op, RemovalCause};

use crate::common::{Tracker, on_threads};
use crate::fixture::{
    HOUR, Heard, SECOND, TrackedBuilder, TrackedCache, builder, most_alive, weighted,
};

struct Rig {
    cache: TrackedCache,
    clock: ManualClock,
    expired: Heard,
    values: Tracker,
}

impl Rig {
    fn new(builder: TrackedBuilder) -> Self {
        let (clock, expired) = (ManualClock::new(), Heard::default());
        let builder = builder.eviction_listener(expired.listener(RemovalCause::Expired));
        Self {
            cache: builder.clock(clock.clone()).build().unwrap(),
            clock,
            expired,
            values: Tracker::new(),
        }
    }

    fn fill(&self, keys: std::ops::Range<u64>, ttl: Duration) {
        keys.for_each(|key| self.cache.insert_with_ttl(key, self.values.track(1), ttl));
    }

    /// Repeats `write` until the listener has heard of that many, which must take at most `bound`.
    #[track_caller]
    fn assert_heard_within(&self, notices: usize, bound: usize, write: fn(&Self)) {
        let mut writes = 0;
        while self.expired.count() < notices {
            assert!(
                writes < bound,
                "{} of {notices} after {writes} writes",
                self.expired.count()
            );
            write(self);
            writes += 1;
        }
        println!("{writes} writes of {bound}");
    }

    fn overwrite(&self) {
        self.cache.insert(u64::MAX, self.values.track(1));
    }
}

fn roomy() -> [TrackedBuilder; 4] {
    let strict = builder().capacity(30_000).ways(32);
    [
        builder().capacity(100_000),
        builder().unbounded(),
        weighted(1 << 30),
        strict,
    ]
}

#[test]
fn keys_that_never_repeat_do_not_pile_up() {
    for live in [10, 840, 4_000] {
        for builder in roomy() {
            let rig = Rig::new(builder.time_to_live(live * SECOND));
            // A strict table is large from the start, and a sweep must cross it.
            let bound = 2 * live as usize + 64 + rig.cache.sets() / 4;
            for key in 0..20_000 {
                rig.cache.insert(key, rig.values.track(1));
                rig.clock.advance(SECOND);
                assert!(rig.cache.len() <= bound, "{live} live in {:?}", rig.cache);
                let alive = rig.values.live();
                assert!(alive <= bound + 64, "{alive} alive for {live}");
            }
            assert_eq!(rig.expired.count() + rig.cache.len(), 20_000);
            assert!(rig.cache.sets() <= 1_024, "{:?}", rig.cache);
        }
    }
}

#[test]
fn idle_entries_do_not_pile_up_under_many_writers() {
    const LIVE: u32 = 2_000;
    let rig = Rig::new(builder().unbounded().time_to_idle(LIVE * SECOND));
    on_threads(8, |thread| {
        for n in 0..10_000 {
            rig.cache.insert(thread << 32 | n, rig.values.track(1));
            rig.clock.advance(SECOND);
            assert!(rig.cache.len() <= 2 * LIVE as usize + 64, "{:?}", rig.cache);
        }
    });
    assert!(rig.values.live() <= most_alive(rig.cache.len()));
}

#[test]
fn every_notice_comes_within_a_bounded_number_of_writes_of_any_kind() {
    const ENTRIES: usize = 4_000;
    let writes: [fn(&Rig); 5] = [
        Rig::overwrite,
        |rig| _ = rig.cache.invalidate(&u64::MAX),
        |rig| _ = rig.cache.insert_if_absent(u64::MAX, rig.values.track(1)),
        |rig| {
            _ = rig
                .cache
                .compute(u64::MAX, |_| Op::Put(rig.values.track(1)))
        },
        |rig| _ = rig.cache.set_ttl(&u64::MAX, HOUR),
    ];
    for write in writes {
        for builder in roomy() {
            let rig = Rig::new(builder);
            rig.fill(0..ENTRIES as u64, SECOND);
            rig.clock.advance(SECOND);
            rig.assert_heard_within(ENTRIES, (ENTRIES + rig.cache.sets()) / 4 + 32, write);
        }
    }
}

/// With no listener or other service, overwrites have a short cut.
#[test]
fn a_plain_cache_sweeps_too() {
    let (clock, values) = (ManualClock::new(), Tracker::new());
    let cache = builder()
        .capacity(10_000)
        .clock(clock.clone())
        .build()
        .unwrap();
    (0..1_000).for_each(|key| cache.insert_with_ttl(key, values.track(1), SECOND));
    clock.advance(SECOND);
    (0..(1_000 + cache.sets()) / 4 + 32).for_each(|_| cache.insert(0, values.track(1)));
    assert_eq!(cache.len(), 1);
}

/// A sweep that read the entries of the other sets would need ten times the writes.
#[test]
fn writes_skip_the_sets_with_nothing_due() {
    for builder in roomy() {
        let rig = Rig::new(builder);
        rig.fill(0..20_000, HOUR);
        // A full set of the strict table may have evicted a key.
        let present = (0..20_000).filter(|key| rig.cache.contains_key(key));
        for (round, key) in present.take(20).enumerate() {
            assert!(rig.cache.set_ttl(&key, SECOND));
            rig.clock.advance(SECOND);
            rig.assert_heard_within(round + 1, rig.cache.sets() / 4 + 48, Rig::overwrite);
        }
    }
}

#[derive(Default)]
struct RiggedClock {
    seconds: AtomicU64,
    reads: AtomicUsize,
}

impl Clock for RiggedClock {
    fn now(&self) -> Duration {
        self.reads.fetch_add(1, Relaxed);
        Duration::from_secs(self.seconds.load(Relaxed))
    }
}

/// A full sweep reads the clock once for each 1,024 sets or entries that it visits.
#[test]
fn pending_tasks_skip_the_sets_with_nothing_due() {
    let (clock, values) = (Arc::new(RiggedClock::default()), Tracker::new());
    let builder = builder().unbounded().time_to_live(HOUR);
    let mut cache = builder.clock(Arc::clone(&clock)).build().unwrap();
    cache.extend((0..50_000).map(|key| (key, values.track(1))));
    let reads_of_a_sweep = || {
        clock.reads.store(0, Relaxed);
        cache.run_pending_tasks();
        clock.reads.load(Relaxed)
    };
    reads_of_a_sweep();
    assert!(reads_of_a_sweep() <= cache.sets() / 1_024 + 2);
    clock.seconds.store(HOUR.as_secs(), Relaxed);
    assert!(
        reads_of_a_sweep() >= 50_000 / 1_100,
        "reads no longer count visits"
    );
    values.assert_all_dropped();
}

#[test]
fn lookups_remove_nothing_and_call_no_listener() {
    let rig = Rig::new(builder().unbounded());
    rig.fill(0..1_000, SECOND);
    rig.clock.advance(SECOND);
    for key in 0..2_000 {
        let (cache, view) = (&rig.cache, rig.cache.pin());
        assert!(cache.get(&key).is_none() && cache.peek(&key).is_none());
        assert!(!cache.contains_key(&key) && cache.remaining_ttl(&key).is_none());
        assert!(view.get(&key).is_none() && view.get_many([&key]).all(|found| found.is_none()));
    }
    assert_eq!(rig.cache.iter().count(), 0);
    assert_eq!(
        (rig.expired.count(), rig.cache.len(), rig.values.live()),
        (0, 1_000, 1_000)
    );
}

#[test]
fn an_expired_value_does_not_return_when_the_clock_steps_back() {
    let (clock, values) = (Arc::new(RiggedClock::default()), Tracker::new());
    let cache = builder()
        .capacity(8)
        .clock(Arc::clone(&clock))
        .build()
        .unwrap();
    clock.seconds.store(100, Relaxed);
    for (key, seconds) in [(1, 10), (2, 10), (3, 30)] {
        cache.insert_with_ttl(key, values.track(1), seconds * SECOND);
    }
    clock.seconds.store(110, Relaxed);
    assert!(!cache.contains_key(&1));
    clock.seconds.store(0, Relaxed);
    let left = [1, 2, 3].map(|key| cache.remaining_ttl(&key));
    assert_eq!(left, [None, None, Some(20 * SECOND)]);
    assert!(cache.get(&1).is_none() && !cache.set_ttl(&2, HOUR));
}
