//! The weight budget. Each value weighs its own number.

use crate::harness::Call::*;
use crate::harness::{A, B, C, Race, Setup, assert_a_returning_key_evicts_nothing};

fn budget(ways: usize, max_weight: u64) -> Setup {
    Setup {
        max_weight: Some(max_weight),
        ..Setup::ways(ways)
    }
}

#[test]
fn two_inserts_that_fit_only_alone() {
    Race::on(budget(2, 8))
        .thread(&[Insert(A, 5)])
        .thread(&[Insert(B, 6)])
        .check(2);
}

#[test]
fn replace_against_remove() {
    Race::on(budget(2, 8))
        .given(&[Insert(A, 2)])
        .thread(&[Insert(A, 5)])
        .thread(&[Remove(A)])
        .check(2);
}

/// The cache never weighs more than its budget, so nothing excuses an eviction.
#[test]
fn key_that_returns_is_not_weighed_twice() {
    assert_a_returning_key_evicts_nothing(budget(2, 8));
}

#[test]
fn growth_against_growth() {
    Race::on(budget(2, 8))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(A, 5)])
        .thread(&[Insert(B, 6)])
        .check(2);
}

#[test]
fn removal_settles_before_the_insert() {
    Race::on(budget(2, 8))
        .thread(&[Insert(A, 5)])
        .thread(&[Remove(A), Insert(B, 6)])
        .check(2);
}

#[test]
fn helper_accounts_for_the_victim() {
    Race::on(budget(1, 8))
        .given(&[Insert(A, 3)])
        .thread(&[Insert(B, 5)])
        .thread(&[Remove(C)])
        .check(3);
}

#[test]
fn insert_against_a_lower_budget() {
    Race::on(budget(2, 8))
        .given(&[Insert(A, 2)])
        .thread(&[Insert(B, 5)])
        .thread(&[SetMaxWeight(4)])
        .check(2);
}

#[test]
fn too_heavy_against_insert() {
    Race::on(budget(2, 8))
        .thread(&[Insert(A, 9), Get(A)])
        .thread(&[Insert(A, 2)])
        .check(3);
}
