//! The checker rejects each kind of wrong history, and accepts its nearest legal neighbour.

use std::ops::Range;
use std::time::Duration;

use crate::recorded::Kind::{self, *};
use crate::recorded::Saw::{self, *};
use crate::recorded::{Event, History};

type Row = (Range<u64>, Saw, Kind);

const SECOND: Duration = Duration::from_secs(1);

fn insert(during: Range<u64>, value: u64) -> Row {
    (during, Anything, Write(Some(value)))
}

/// After `start`, the history may end in `legal` and may not end in `illegal`.
#[track_caller]
fn assert_tells_apart(start: &[Row], legal: Row, illegal: Row) {
    let check = |last: Row| {
        let mut history = History::default();
        for (during, saw, kind) in start.iter().cloned().chain([last]) {
            history.add(0, Event { during, saw, kind });
        }
        history.check()
    };
    assert_eq!(check(legal), Ok(()));
    assert!(check(illegal).is_err());
}

#[test]
fn a_replaced_value_comes_back() {
    let start = [insert(0..1, 1), insert(2..9, 2), (3..5, Value(2), Read)];
    assert_tells_apart(&start, (4..7, Value(1), Read), (6..7, Value(1), Read));
}

#[test]
fn a_removed_value_comes_back() {
    let start = [insert(0..1, 1), (2..4, Value(1), Write(None))];
    assert_tells_apart(&start, (3..6, Value(1), Read), (5..6, Value(1), Read));
}

#[test]
fn a_value_that_has_left_comes_back_to_a_caller_who_cannot_have_waited_for_it() {
    let evicted = [
        insert(0..1, 1),
        (2..9, Value(1), Load),
        (3..4, Value(1), Eviction),
    ];
    assert_tells_apart(&evicted, (5..6, Value(1), Load), (5..6, Value(1), Read));
    assert_tells_apart(&evicted, (8..11, Value(1), Load), (10..11, Value(1), Load));
    let removed = [
        insert(0..1, 1),
        (2..9, Value(1), Load),
        (4..6, Value(1), Write(None)),
    ];
    assert_tells_apart(&removed, (5..7, Value(1), Load), (7..8, Value(1), Load));
}

#[test]
fn a_key_that_is_being_overwritten_is_missing() {
    let start = [insert(0..1, 1), insert(2..5, 2)];
    assert_tells_apart(&start, (3..4, Something, Read), (3..4, Nothing, Read));
}

#[test]
fn a_miss_comes_before_the_eviction_that_would_explain_it() {
    let start = [insert(0..1, 1), (2..4, Nothing, Read)];
    let evict = |during| (during, Value(1), Eviction);
    assert_tells_apart(&start, evict(3..6), evict(5..6));
}

#[test]
fn a_miss_is_blamed_on_the_eviction_of_an_older_value() {
    let start = [insert(0..1, 1), insert(3..4, 2), (5..6, Nothing, Read)];
    let evict = |value| (2..7, Value(value), Eviction);
    assert_tells_apart(&start, evict(2), evict(1));
}

#[test]
fn two_racing_callers_both_find_the_key_absent() {
    let start = [(0..3, Nothing, Write(Some(1)))];
    let winner = (1..2, Nothing, Write(Some(2)));
    assert_tells_apart(&start, (1..2, Something, Read), winner);
}

#[test]
fn an_update_is_lost() {
    let start = [insert(0..1, 1), (2..5, Value(1), Write(Some(2)))];
    let update = |old| (3..4, Value(old), Write(Some(3)));
    assert_tells_apart(&start, update(2), update(1));
}

#[test]
fn a_load_is_cached_after_a_removal_that_came_during_it() {
    let start = [(2..3, Nothing, Write(None)), (7..8, Value(1), Read)];
    let publish = |during| (during, Nothing, Publication(Some(1)));
    assert_tells_apart(&start, publish(4..6), publish(1..6));
}

#[test]
fn a_load_is_cached_after_an_earlier_deadline_that_came_during_it() {
    let start = [
        insert(0..1, 1),
        (3..4, Something, SetTtl(SECOND)),
        (5..6, Value(1), Read),
    ];
    let publish = |during| (during, Something, Publication(Some(2)));
    assert_tells_apart(&start, publish(7..8), publish(2..8));
}

#[test]
fn only_a_deadline_that_is_no_earlier_spares_a_load() {
    let start = [
        (0..1, Nothing, WriteWithTtl(1, SECOND)),
        (5..6, Value(1), Read),
        (2..8, Something, Publication(Some(2))),
    ];
    let set_ttl = |ttl| (3..4, Something, SetTtl(ttl));
    assert_tells_apart(&start, set_ttl(SECOND), set_ttl(SECOND / 2));
    assert_tells_apart(&start, set_ttl(SECOND * 2), set_ttl(SECOND / 2));
}

#[test]
fn an_update_loses_a_deadline_that_is_set_meanwhile() {
    let start = [
        insert(0..1, 1),
        (2..5, Value(1), Update(2)),
        (3..4, Something, SetTtl(SECOND)),
    ];
    let read = |ttl| (6..7, Ttl(ttl), Read);
    assert_tells_apart(&start, read(SECOND), read(Duration::MAX));
}

#[test]
fn a_value_outlives_its_deadline() {
    let start = [
        (0..1, Nothing, WriteWithTtl(1, SECOND)),
        (4..5, Value(1), Read),
    ];
    let wait = |time| (2..3, Anything, Wait(time));
    assert_tells_apart(&start, wait(SECOND / 2), wait(SECOND));
}
