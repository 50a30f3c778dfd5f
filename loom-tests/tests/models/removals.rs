//! A removal whose first attempt fails. It tries again at once if its key still has the same entry.

use crate::harness::Call::*;
use crate::harness::{A, B, Race, Setup, Tracked, assert_outcomes, spawn};

#[test]
fn second_attempt_spares_a_new_value() {
    Race::on(Setup::ways(1).without_scans())
        .given(&[Insert(A, 1), Mark(A)])
        .thread(&[RemoveIf(A, 1)])
        .thread(&[Insert(A, 2)])
        .check(2);
}

/// The entry is marked, so the admission of another key makes its removal fail.
#[test]
fn second_attempt_does_not_ask_again() {
    assert_outcomes(2, [(1, vec![(B, 2)])], || {
        let fixture = Setup::ways(2).without_scans().build();
        fixture.insert(A, 1);
        drop(fixture.permit(A));
        let (other, mut questions) = (spawn(&fixture, |fixture| fixture.insert(B, 2)), 0);
        fixture.cache.remove_if(&Tracked::new(A), |_| {
            questions += 1;
            true
        });
        other.join();
        (questions, fixture.finish().entries)
    });
}
