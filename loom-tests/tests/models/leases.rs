//! Room that a record takes from the budget in advance.
//!
//! With a limit of 16 or more, a write that leaves a total of at most 11 takes a lease of 1. Each
//! race has two forms: the entries fit exactly and nothing may be evicted, or they are 1 too heavy
//! and something must be.

use crate::harness::Call::{self, *};
use crate::harness::{A, B, C, Race, Setup, Value};

fn budget(max_weight: u64) -> Setup {
    Setup {
        max_weight: Some(max_weight),
        ..Setup::ways(2).without_scans()
    }
}

/// The old thread has a lease, and `A` weighs 2.
fn holder_against(own: Call, weight: Value) {
    Race::on(budget(16))
        .given(&[Insert(A, 2)])
        .thread(&[Insert(B, weight)])
        .old_thread(&[own])
        .check(3);
}

#[test]
fn spending_in_a_cache_that_fits() {
    holder_against(Insert(A, 3), 13);
}

#[test]
fn spending_too_much_against_a_recall() {
    holder_against(Insert(A, 3), 14);
}

#[test]
fn refill_against_a_recall() {
    holder_against(Insert(A, 1), 14);
}

/// The change is more than the lease can pay, so its holder gives it back and takes another.
#[test]
fn renewal_that_fits_against_a_recall() {
    holder_against(Insert(A, 5), 11);
}

#[test]
fn renewal_for_too_much_against_a_recall() {
    holder_against(Insert(A, 5), 12);
}

/// The first thread may stall with its lease in the total, and not yet in its record.
fn opener_against(weight: Value) {
    Race::on(budget(16))
        .thread(&[Insert(A, 2)])
        .thread(&[Insert(B, weight)])
        .check(3);
}

#[test]
fn stalled_opener_in_a_cache_that_fits() {
    opener_against(14);
}

#[test]
fn stalled_opener_in_a_cache_that_is_too_heavy() {
    opener_against(15);
}

/// A `compute` publishes before it runs its closure. With nothing to publish it may still open a lease, and
/// must then restore the budget though it writes nothing.
#[test]
fn compute_that_only_opens_a_lease_in_a_cache_that_is_too_heavy() {
    Race::on(budget(16))
        .given(&[Insert(A, 2)])
        .thread(&[RemoveIf(A, 9)])
        .thread(&[Insert(B, 15)])
        .check(3);
}

/// The second thread takes the old thread's record off the list, and may stall with its lease in hand.
fn unlisting_against(weight: Value) {
    Race::on(budget(16))
        .given(&[Insert(A, 2)])
        .thread(&[Insert(B, weight)])
        .thread(&[RunPendingTasks])
        .check(3);
}

#[test]
fn unlisting_in_a_cache_that_fits() {
    unlisting_against(14);
}

#[test]
fn unlisting_in_a_cache_that_is_too_heavy() {
    unlisting_against(15);
}

#[test]
fn spending_against_a_lower_budget() {
    Race::on(budget(32))
        .given(&[Insert(B, 14), Insert(A, 2)])
        .thread(&[SetMaxWeight(16)])
        .old_thread(&[Insert(A, 3)])
        .check(3);
}

/// The lease is one of entries.
#[test]
fn spending_against_a_lower_capacity() {
    Race::on(Setup::growing(16).without_scans())
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[SetCapacity(2)])
        .old_thread(&[Insert(C, 3)])
        .check(2);
}

/// A limit below 16 grants no lease, but the first thread may stall with one from before.
fn opener_against_a_limit_of(max_weight: u64) {
    Race::on(budget(16))
        .given(&[Insert(B, 6)])
        .thread(&[Insert(A, 2)])
        .thread(&[SetMaxWeight(max_weight)])
        .check(2);
}

#[test]
fn stalled_opener_against_a_lower_budget_that_fits() {
    opener_against_a_limit_of(8);
}

#[test]
fn stalled_opener_against_a_budget_that_is_too_low() {
    opener_against_a_limit_of(7);
}
