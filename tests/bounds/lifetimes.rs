//! Reading, keeping and changing one entry's deadline.

use std::time::Duration;

use waycache::{Cache, ManualClock, Op};

use crate::common::on_threads;
use crate::fixture::{HOUR, SECOND};

const WINDOW: Duration = Duration::from_secs(60);

fn unbounded() -> (Cache<u64, u64>, ManualClock) {
    let clock = ManualClock::new();
    (
        Cache::builder()
            .unbounded()
            .clock(clock.clone())
            .build()
            .unwrap(),
        clock,
    )
}

fn count(old: Option<&u64>) -> Op<u64> {
    old.map_or(Op::PutWithTtl(1, WINDOW), |count| Op::Update(count + 1))
}

#[test]
fn a_counter_keeps_its_window_under_racing_updates() {
    let (cache, clock) = unbounded();
    for _window in 0..3 {
        for half in 1..=2 {
            on_threads(4, |_| (0..500).for_each(|_| _ = cache.compute(0, count)));
            assert_eq!(cache.get(&0), Some(half * 2_000));
            assert_eq!(cache.remaining_ttl(&0), Some(WINDOW / half as u32));
            clock.advance(WINDOW / 2);
        }
        assert_eq!(cache.get(&0), None);
    }
}

#[test]
fn put_starts_afresh_and_so_does_update_on_an_absent_key() {
    let clock = ManualClock::new();
    let builder = Cache::<u64, u64>::builder().capacity(8).time_to_live(HOUR);
    let cache = builder.clock(clock.clone()).build().unwrap();
    let left_after = |op| {
        cache.compute(0, |_| op);
        clock.advance(SECOND);
        cache.remaining_ttl(&0)
    };
    assert_eq!(left_after(Op::Update(1)), Some(HOUR - SECOND));
    assert_eq!(left_after(Op::PutWithTtl(2, WINDOW)), Some(WINDOW - SECOND));
    assert_eq!(left_after(Op::Update(3)), Some(WINDOW - 2 * SECOND));
    assert_eq!(left_after(Op::Put(4)), Some(HOUR - SECOND));
    assert_eq!(
        left_after(Op::PutWithTtl(5, Duration::MAX)),
        Some(Duration::MAX)
    );
    assert_eq!(left_after(Op::Update(6)), Some(Duration::MAX));
}

#[test]
fn set_ttl_gives_moves_and_removes_a_deadline() {
    let (cache, clock) = unbounded();
    assert!(!cache.set_ttl(&0, HOUR));
    cache.insert(0, 7);
    for ttl in [Duration::MAX, WINDOW, HOUR, Duration::MAX, SECOND] {
        assert!(cache.set_ttl(&0, ttl));
        assert_eq!(
            (cache.remaining_ttl(&0), cache.get(&0)),
            (Some(ttl), Some(7))
        );
    }
    clock.advance(SECOND);
    assert!(!cache.set_ttl(&0, HOUR));
    assert_eq!(cache.remaining_ttl(&0), None);
}

#[test]
fn neither_remaining_ttl_nor_set_ttl_is_a_use() {
    let clock = ManualClock::new();
    let builder = Cache::<u64, u64>::builder()
        .capacity(8)
        .time_to_idle(WINDOW);
    let cache = builder.record_stats().clock(clock.clone()).build().unwrap();
    cache.insert(0, 0);
    for seconds_left in (1..=60).rev() {
        assert!(cache.set_ttl(&0, HOUR));
        assert_eq!(cache.remaining_ttl(&0), Some(seconds_left * SECOND));
        clock.advance(SECOND);
    }
    assert_eq!(cache.remaining_ttl(&0), None);
    assert_eq!((cache.stats().hits, cache.stats().misses), (0, 0));
}

#[test]
fn deadlines_survive_the_growth_and_shrinking_of_the_table() {
    let (cache, clock) = unbounded();
    let ttl = |key: u64| Duration::from_secs(key + 1);
    (0..5_000).for_each(|key| cache.insert_with_ttl(key, key, ttl(key)));
    for now in (0..=5_000).step_by(250) {
        cache.run_pending_tasks();
        assert_eq!(cache.len() as u64, 5_000 - now);
        assert!((now..5_000).all(|key| cache.remaining_ttl(&key) == Some(ttl(key - now))));
        clock.advance(250 * SECOND);
    }
    assert!(cache.sets() <= 4, "{cache:?}");
}
