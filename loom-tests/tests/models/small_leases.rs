//! The leases of weight that a record keeps near the limit.
//!
//! Under these limits such a lease holds at most 2, so a change of 10 renews it and one of 1 may spend it.

use std::sync::Arc;

use crate::harness::{A, B, Scales, assert_outcomes, spawn};

const LIMIT: u64 = 70_000;

/// `A` is so heavy that it leaves this much room, and its writer has a lease if there is any.
fn with_room(room: u64) -> Arc<Scales> {
    let scales = Scales::new(4, Some(LIMIT));
    scales.insert(B, 1);
    scales.insert(A, LIMIT - 1 - room);
    scales
}

/// The lease may reach its record after the recall, and the new limit has no room for it.
#[test]
fn renewal_against_a_lower_budget() {
    assert_outcomes(2, [1], || {
        let scales = with_room(20);
        let setter = spawn(&scales, |scales| scales.cache.set_max_weight(LIMIT - 10));
        scales.insert(B, 11);
        setter.join();
        scales.insert(B, 12);
        scales.finish()
    });
}

#[test]
fn spending_against_a_lower_budget() {
    assert_outcomes(2, [1], || {
        let scales = with_room(20);
        let setter = spawn(&scales, |scales| scales.cache.set_max_weight(LIMIT - 20));
        scales.insert(B, 2);
        setter.join();
        scales.finish()
    });
}

/// Setting the same limit recalls the lease, and leaves its terms valid.
#[test]
fn refill_against_a_recall() {
    assert_outcomes(2, [2], || {
        let scales = with_room(20);
        let setter = spawn(&scales, |scales| scales.cache.set_max_weight(LIMIT));
        scales.insert(A, LIMIT - 22);
        setter.join();
        scales.finish()
    });
}

/// Each thread makes room, and both may take a lease for the same part of it.
#[test]
fn two_leases_for_the_same_room() {
    assert_outcomes(2, [1], || {
        let scales = Scales::new(4, Some(LIMIT));
        let other = spawn(&scales, |scales| {
            scales.insert(A, LIMIT - 11);
            scales.insert(A, LIMIT - 10);
        });
        scales.insert(B, 10);
        scales.insert(B, 11);
        other.join();
        scales.finish()
    });
}
