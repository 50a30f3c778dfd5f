//! Deadlines and ages across a restart.

use std::time::Duration;

use waycache::Cache;

use crate::fixture::{ALL, HOUR, held, hours_left, in_order, is_due, pairs, timed};

#[test]
fn deadlines_carry_over_to_a_clock_with_another_origin() {
    let ((old, old_clock), (new, new_clock)) = (timed(|cache| cache), timed(|cache| cache));
    old.insert(0, 0);
    old.insert_with_ttl(1, 1, HOUR);
    old.insert_with_ttl(5, 5, 5 * HOUR);
    old.insert(9, 9);
    old.set_ttl(&9, 9 * HOUR);
    old_clock.advance(2 * HOUR);
    new_clock.advance(1_000 * HOUR);

    assert_eq!(new.restore(old.snapshot(ALL)), 3);
    assert_eq!(new.remaining_ttl(&0), Some(Duration::MAX));
    assert_eq!(
        [1, 5, 9].map(|key| hours_left(&new, key)),
        [None, Some(3), Some(7)]
    );
    new_clock.advance(3 * HOUR);
    assert_eq!(new.get(&5), None);
    new.run_pending_tasks();
    assert_eq!(new.len(), 2);
}

#[test]
fn no_lifetime_exceeds_the_new_time_to_live() {
    let (old, _) = timed(|cache| cache);
    old.insert(0, 0);
    old.insert_with_ttl(1, 1, HOUR);
    old.insert_with_ttl(5, 5, 5 * HOUR);
    let (new, _) = timed(|cache| cache.time_to_live(2 * HOUR));
    new.restore(old.snapshot(ALL));
    assert_eq!(
        [0, 1, 5].map(|key| hours_left(&new, key)),
        [Some(2), Some(1), Some(2)]
    );

    let (instant, _) = timed(|cache| cache.time_to_live(Duration::ZERO));
    assert_eq!(instant.restore(old.snapshot(ALL)), 0);
}

#[test]
fn expire_after_is_asked_about_entries_without_a_deadline() {
    let (old, _) = timed(|cache| cache);
    old.insert(0, 0);
    old.insert_with_ttl(5, 5, 5 * HOUR);
    let (new, _) = timed(|cache| cache.expire_after(|_, _| Some(HOUR)));
    new.restore(old.snapshot(ALL));
    assert_eq!([0, 5].map(|key| hours_left(&new, key)), [Some(1), Some(5)]);
}

#[test]
fn the_idle_time_goes_on_and_a_snapshot_does_not_renew_it() {
    let (old, clock) = timed(|cache| cache.time_to_idle(5 * HOUR));
    old.insert(0, 0);
    clock.advance(3 * HOUR);
    let snapshot = old.snapshot(ALL);
    assert_eq!(hours_left(&old, 0), Some(2));

    for (time_to_idle, left) in [(9, 2), (1, 1)] {
        let (new, _) = timed(|cache| cache.time_to_idle(time_to_idle * HOUR));
        new.restore(snapshot.clone());
        assert_eq!(hours_left(&new, 0), Some(left));
        new.get(&0);
        assert_eq!(hours_left(&new, 0), Some(time_to_idle.into()));
    }
    let (never_idle, _) = timed(|cache| cache);
    never_idle.restore(snapshot);
    assert_eq!(never_idle.remaining_ttl(&0), Some(Duration::MAX));
}

#[test]
fn the_age_for_a_refresh_goes_on_under_another_setting() {
    let (old, clock) = timed(|cache| cache.refresh_after(2 * HOUR).time_to_idle(99 * HOUR));
    for age in [7, 4, 1] {
        old.insert(age, age);
        clock.advance(if age > 1 { 3 * HOUR } else { HOUR });
    }
    let (new, clock) = timed(|cache| cache.refresh_after(6 * HOUR));
    new.restore(old.snapshot(ALL));
    assert_eq!([7, 4, 1].map(|key| is_due(&new, key)), [true, false, false]);
    clock.advance(2 * HOUR);
    assert_eq!([4, 1].map(|key| is_due(&new, key)), [true, false]);
}

#[test]
fn what_has_expired_keeps_nothing_out() {
    let (new, clock) = timed(|cache| cache);
    (100..108).for_each(|key| new.insert_with_ttl(key, key, HOUR));
    clock.advance(HOUR);
    assert_eq!(new.restore(in_order(&pairs(0..8))), 8);
    assert_eq!(held(&new), Vec::from_iter(0..8));
}

#[test]
fn the_longest_lifetimes_do_not_overflow() {
    let old = Cache::new(8);
    old.insert_with_ttl(0, 0, Duration::MAX);
    old.insert_with_ttl(1, 1, 500 * 365 * 24 * HOUR);
    let (new, clock) = timed(|cache| cache.refresh_after(500 * 365 * 24 * HOUR));
    clock.advance(200 * 365 * 24 * HOUR);
    assert_eq!(new.restore(old.snapshot(ALL)), 2);
    assert!(!is_due(&new, 0) && !is_due(&new, 1));
}
