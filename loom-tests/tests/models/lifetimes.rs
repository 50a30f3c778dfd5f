//! Deadlines that change or pass to a new value, and the sets' due times.
//!
//! Each execution ends with a sweep that trusts the due times, and must leave nothing expired.

use crate::harness::Call::{self, *};
use crate::harness::{A, B, C, Race, Setup};

fn mortal_key(first: &[Call], second: &[Call]) -> Race {
    Race::on(Setup::ways(1))
        .given(&[InsertMortal(A, 1)])
        .thread(first)
        .thread(second)
}

/// A call that read the clock in time must not revive an entry that another thread saw lapse.
#[test]
fn set_ttl_against_expiry() {
    mortal_key(&[MakeImmortal(A)], &[Expire, Get(A), Get(A)]).check(3);
}

#[test]
fn set_ttl_against_a_sweep() {
    mortal_key(&[MakeImmortal(A)], &[Expire, RunPendingTasks]).check(2);
}

#[test]
fn set_ttl_against_replace() {
    mortal_key(&[MakeImmortal(A)], &[InsertMortal(A, 2)])
        .afterwards(&[Expire])
        .check(3);
}

/// An entry without a deadline is replaced by a copy that has one.
#[test]
fn set_ttl_that_copies_against_replace() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[MakeMortal(A)])
        .thread(&[Insert(A, 2)])
        .afterwards(&[Expire])
        .check(2);
}

/// The update must not carry the old deadline past the call that removes it.
#[test]
fn set_ttl_against_update() {
    mortal_key(&[MakeImmortal(A)], &[Update(A, 10)])
        .afterwards(&[Expire])
        .check(3);
}

/// Both copy the entry, which has no deadline, and one may find the other's wish still pending.
#[test]
fn set_ttl_that_copies_against_another() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[MakeMortal(A)])
        .thread(&[MakeMortal(A), MakeImmortal(A)])
        .afterwards(&[Expire])
        .check(2);
}

#[test]
fn update_against_expiry() {
    mortal_key(&[Update(A, 10)], &[Expire, Get(A), Get(A)]).check(2);
}

#[test]
fn update_against_a_sweep() {
    mortal_key(&[Update(A, 10)], &[Expire, RunPendingTasks]).check(2);
}

#[test]
fn update_against_replace() {
    mortal_key(&[Update(A, 10)], &[Insert(A, 2)])
        .afterwards(&[Expire])
        .check(2);
}

/// The review must not put a later time, or none, over the new entry's.
#[test]
fn review_against_insert() {
    Race::on(Setup::ways(2))
        .given(&[InsertMortal(A, 1), Expire])
        .thread(&[RunPendingTasks])
        .thread(&[InsertMortal(B, 2)])
        .afterwards(&[Expire])
        .check(3);
}

#[test]
fn review_against_set_ttl() {
    Race::on(Setup::ways(2))
        .given(&[
            InsertMortal(A, 1),
            InsertMortal(B, 2),
            MakeImmortal(B),
            Expire,
        ])
        .thread(&[RunPendingTasks])
        .thread(&[MakeMortal(B)])
        .afterwards(&[Expire])
        .check(3);
}

#[test]
fn two_reviews_against_insert() {
    Race::on(Setup::ways(2))
        .given(&[InsertMortal(A, 1), Expire])
        .thread(&[RunPendingTasks])
        .thread(&[InsertMortal(B, 2), RunPendingTasks])
        .afterwards(&[Expire])
        .check(2);
}

fn split_against(given: &[Call], call: Call) {
    Race::on(Setup::growing(4))
        .given(given)
        .thread(&[Insert(C, 3)])
        .thread(&[call])
        .afterwards(&[Expire])
        .sets(1, &[2])
        .check(2);
}

#[test]
fn split_against_a_mortal_replacement() {
    split_against(&[Insert(A, 1), Insert(B, 2)], InsertMortal(B, 4));
}

/// The mover may have read the deadline before it changed.
#[test]
fn split_against_set_ttl() {
    let given = [Insert(A, 1), InsertMortal(B, 2), MakeImmortal(B)];
    split_against(&given, MakeMortal(B));
}
