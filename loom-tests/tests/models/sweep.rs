//! `clear` and iteration against writes.

use crate::harness::Call::*;
use crate::harness::{A, B, C, Race, Setup};

#[test]
fn clear_against_insert() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Clear, Get(A)])
        .thread(&[Insert(B, 2)])
        .check(3);
}

#[test]
fn clear_against_replace() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Clear, Get(A)])
        .thread(&[Insert(A, 2)])
        .check(2);
}

#[test]
fn clear_against_eviction() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Clear])
        .thread(&[Insert(C, 3)])
        .check(2);
}

#[test]
fn iteration_against_replace_and_insert() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Iterate])
        .thread(&[Insert(A, 2), Insert(B, 3)])
        .check(3);
}

/// The key comes back in a later way, and must not be yielded again.
#[test]
fn iteration_against_a_key_that_changes_ways() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Iterate])
        .thread(&[Remove(A), Insert(B, 2), Insert(A, 3)])
        .check(3);
}
