//! Helpers of a commit who come late, and the marks that send a write through a commit.

use crate::harness::Call::{self, *};
use crate::harness::{A, B, C, D, E, Race, Setup};

/// The helper finds the first commit open, and reads the record when that describes the second.
#[test]
fn helper_reads_the_owners_next_intent() {
    Race::on(Setup::ways(3).without_scans())
        .thread(&[Insert(C, 3)])
        .old_thread(&[Insert(A, 1), Insert(B, 2)])
        .check(3);
}

/// The victim's memory would come back to its way as `B`, which is then marked as the victim was.
#[test]
fn late_helper_against_a_reused_address() {
    Race::on(Setup::ways(1))
        .given(&[Insert(C, 9)])
        .thread(&[Remove(E)])
        .old_thread(&[Insert(A, 1), Insert(B, 2), Mark(B)])
        .check(2);
}

/// One record empties the way both before the commit and after it.
#[test]
fn late_helper_against_a_way_that_is_vacant_again() {
    Race::on(Setup::ways(1))
        .given(&[Insert(C, 9), Remove(C)])
        .thread(&[Remove(E)])
        .old_thread(&[Insert(A, 1), Remove(A)])
        .check(2);
}

/// One of them closes the commit, and the other must take back its rise of `late`.
#[test]
fn two_helpers_of_one_commit() {
    Race::on(Setup::ways(1).without_scans())
        .given(&[Insert(C, 9)])
        .thread(&[Remove(E), Get(A)])
        .thread(&[Remove(C)])
        .old_thread(&[Insert(A, 1)])
        .check(2);
}

fn marked(first: &[Call], second: &[Call]) -> Race {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1), Mark(A)])
        .thread(first)
        .old_thread(second)
}

#[test]
fn marked_entry_replaced_twice() {
    marked(&[Insert(A, 2), Get(A)], &[Add(A, 10)]).check(2);
}

#[test]
fn marked_entry_removed_against_eviction() {
    marked(&[Remove(A)], &[Insert(B, 2)]).check(2);
}

/// An eviction for the budget finds its victim without a probe, and must commit all the same.
#[test]
fn marked_entry_replaced_against_an_eviction_elsewhere() {
    Race::on(Setup::growing(3).without_scans())
        .given(&[Insert(A, 1), Insert(B, 2), Insert(C, 3), Mark(A)])
        .thread(&[Insert(D, 4)])
        .old_thread(&[Insert(A, 5)])
        .check(2);
}

/// The mover finishes the open commit before it freezes the slot that the commit changes.
#[test]
fn marked_entry_replaced_against_a_split() {
    Race::on(Setup::growing(4).without_scans())
        .given(&[Insert(A, 1), Insert(B, 2), Mark(B)])
        .thread(&[Insert(B, 4)])
        .old_thread(&[Insert(C, 3)])
        .sets(1, &[2])
        .check(2);
}

#[test]
fn mark_against_a_split() {
    Race::on(Setup::growing(4).without_scans())
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .old_thread(&[Mark(B)])
        .sets(1, &[2])
        .check(2);
}
