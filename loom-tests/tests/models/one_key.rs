//! Operations on one key, against each other.

use crate::harness::Call::*;
use crate::harness::{A, B, Race, Setup};

#[test]
fn insert_against_insert() {
    Race::on(Setup::ways(2))
        .thread(&[Insert(A, 1), Get(A)])
        .thread(&[Insert(A, 2), Get(A)])
        .check(3);
}

/// The removal frees an earlier way between the two threads' choices.
#[test]
fn inserts_that_pick_different_ways() {
    Race::on(Setup::ways(2))
        .given(&[Insert(B, 9)])
        .thread(&[Insert(A, 1)])
        .thread(&[Remove(B), Insert(A, 2)])
        .check(2);
}

#[test]
fn three_inserts_if_absent() {
    Race::on(Setup::ways(2))
        .thread(&[InsertIfAbsent(A, 1)])
        .thread(&[InsertIfAbsent(A, 2)])
        .thread(&[InsertIfAbsent(A, 3)])
        .check(2);
}

#[test]
fn insert_if_absent_against_insert_and_remove() {
    Race::on(Setup::ways(2))
        .thread(&[InsertIfAbsent(A, 1)])
        .thread(&[Insert(A, 2), Remove(A)])
        .check(2);
}

#[test]
fn get_against_insert() {
    Race::on(Setup::ways(2))
        .thread(&[Get(A), Get(A)])
        .thread(&[Insert(A, 1)])
        .check(4);
}

/// A key that is being overwritten never reads as missing, and never goes back.
#[test]
fn get_against_replace() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A), Get(A)])
        .thread(&[Insert(A, 2), Insert(A, 3)])
        .check(3);
}

#[test]
fn insert_against_remove() {
    Race::on(Setup::ways(2))
        .thread(&[Insert(A, 1), Get(A)])
        .thread(&[Remove(A), Get(A)])
        .check(3);
}

#[test]
fn replace_against_remove_and_get() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2)])
        .thread(&[Remove(A)])
        .thread(&[Get(A)])
        .check(2);
}

#[test]
fn remove_against_remove() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Remove(A), Get(A)])
        .thread(&[Remove(A), Get(A)])
        .check(3);
}

#[test]
fn get_against_a_key_that_changes_ways() {
    Race::on(Setup::ways(2))
        .given(&[Insert(B, 9), Insert(A, 1), Remove(B)])
        .thread(&[Get(A), Get(A)])
        .thread(&[Remove(A), Insert(A, 2)])
        .check(3);
}

#[test]
fn compute_against_compute() {
    Race::on(Setup::ways(2))
        .thread(&[Add(A, 1), Add(A, 2)])
        .thread(&[Add(A, 4)])
        .check(2);
}

#[test]
fn compute_against_insert_and_remove() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Add(A, 10)])
        .thread(&[Remove(A), Insert(A, 2)])
        .check(2);
}

#[test]
fn compute_against_insert_if_absent_and_get() {
    Race::on(Setup::ways(2))
        .thread(&[Add(A, 10)])
        .thread(&[InsertIfAbsent(A, 1)])
        .thread(&[Get(A)])
        .check(2);
}

#[test]
fn conditional_remove_against_replace() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[RemoveIf(A, 1)])
        .thread(&[Insert(A, 2), Get(A)])
        .check(3);
}
