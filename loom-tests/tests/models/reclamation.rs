//! Freeing against reading, and bags of garbage changing hands.
//!
//! Every model checks that each access to an entry happens before its release. These free during
//! the race.

use crate::harness::Call::*;
use crate::harness::{A, B, Race, Setup, Tracked, assert_outcomes, spawn};

#[test]
fn reader_against_remove_and_free() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A)])
        .thread(&[Remove(A), RunPendingTasks])
        .check(4);
}

/// Each write frees what the one before it retired, and the next fills that memory again.
#[test]
fn reader_against_reuse() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A), Get(A)])
        .thread(&[Insert(A, 2), Insert(A, 3), Insert(A, 4)])
        .check(3);
}

#[test]
fn reader_against_a_free_by_a_third_thread() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A)])
        .thread(&[Insert(B, 2)])
        .thread(&[RunPendingTasks])
        .check(2);
}

#[test]
fn writers_free_each_others_batches() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(A, 3), Insert(A, 4)])
        .thread(&[Insert(B, 5), Insert(B, 6)])
        .check(2);
}

/// What one writer holds back stays in another's bag, which the third may visit.
#[test]
fn three_writers_with_a_bag_each() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2)])
        .thread(&[Insert(A, 3)])
        .thread(&[Insert(A, 4)])
        .check(1);
}

#[test]
fn two_drains_against_a_writer() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1), Insert(A, 2)])
        .thread(&[RunPendingTasks])
        .thread(&[RunPendingTasks])
        .thread(&[Remove(A)])
        .check(1);
}

#[test]
fn borrowed_value_outlives_its_removal() {
    assert_outcomes(2, [None, Some(1), Some(2)], || {
        let fixture = Setup::ways(1).build();
        fixture.insert(A, 1);
        let reader = spawn(&fixture, |fixture| {
            let pinned = fixture.cache.pin();
            let borrowed = pinned.get(&Tracked::new(A));
            fixture.cache.run_pending_tasks();
            borrowed.map(Tracked::number)
        });
        fixture.insert(A, 2);
        fixture.insert(B, 3);
        fixture.cache.run_pending_tasks();
        let seen = reader.join();
        assert_eq!(fixture.finish().entries, [(B, 3)]);
        seen
    });
}
