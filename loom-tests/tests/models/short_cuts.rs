//! A cache with no service replaces a value by a shorter path, which skips the control word.

use crate::harness::Call::*;
use crate::harness::{A, B, Race, Setup};

fn plain(ways: usize) -> Setup {
    Setup {
        lacks_listener: true,
        ..Setup::ways(ways)
    }
}

#[test]
fn replace_against_compute_and_remove() {
    Race::on(plain(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), Get(A)])
        .thread(&[Add(A, 10), Remove(A)])
        .check(2);
}

#[test]
fn replace_against_eviction() {
    Race::on(plain(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), Get(A)])
        .thread(&[Insert(B, 3)])
        .check(2);
}

#[test]
fn replace_before_the_admission_closes() {
    Race::on(plain(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), RunPendingTasks, Insert(B, 3)])
        .check(2);
}

/// The first matching tag is another key's, so the short cuts go on to the next.
#[test]
fn wrong_guess_against_remove() {
    Race::on(plain(2))
        .given(&[Insert(B, 9), Insert(A, 1)])
        .thread(&[Insert(A, 2), Get(A)])
        .thread(&[Remove(B), Remove(A)])
        .check(2);
}

/// A writer's proof of absence rests on a pass over another key's tag, which changes meanwhile.
#[test]
fn absence_behind_an_equal_tag_against_insert() {
    Race::on(plain(2))
        .given(&[Insert(B, 9)])
        .thread(&[InsertIfAbsent(A, 1), Get(A)])
        .thread(&[Remove(B), Insert(A, 2)])
        .check(2);
}
