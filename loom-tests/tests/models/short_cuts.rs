//! The shorter paths that replace a value, which skip the control word.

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

/// One write gives up the weight that the other needs, and neither has a lease to pay from.
#[test]
fn lighter_value_against_a_heavier_one() {
    let setup = Setup {
        max_weight: Some(8),
        ..plain(2).without_scans()
    };
    Race::on(setup)
        .given(&[Insert(A, 5), Insert(B, 2)])
        .thread(&[Insert(A, 3)])
        .thread(&[Insert(B, 6)])
        .check(2);
}

/// The sweep gives the set a new due time, which must not hide the new value's deadline.
#[test]
fn mortal_value_against_a_sweep() {
    Race::on(Setup::ways(2).without_scans())
        .given(&[Insert(A, 1), InsertMortal(B, 2), Expire])
        .thread(&[InsertMortal(A, 3)])
        .thread(&[RunPendingTasks])
        .afterwards(&[Expire])
        .check(2);
}

/// Whichever write meets the old value must report it as expired.
#[test]
fn two_mortal_values_after_an_expired_one() {
    Race::on(Setup::ways(1).without_scans())
        .given(&[InsertMortal(A, 1), Expire])
        .thread(&[InsertMortal(A, 2)])
        .thread(&[InsertMortal(A, 3)])
        .check(2);
}

/// The listener reads each old value once, while the other write frees all that it can.
#[test]
fn two_replacements_with_a_listener() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2)])
        .thread(&[Insert(A, 3)])
        .check(2);
}
