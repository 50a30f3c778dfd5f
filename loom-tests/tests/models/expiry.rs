//! Time passing during an operation.

use crate::harness::Call::*;
use crate::harness::{A, B, C, LIFETIME, Race, Setup, assert_outcomes, spawn};

/// The sweep must not take the new value for the expired one.
#[test]
fn expiry_against_replace() {
    Race::on(Setup::ways(1))
        .given(&[InsertMortal(A, 1)])
        .thread(&[Insert(A, 2)])
        .thread(&[Expire, RunPendingTasks])
        .check(2);
}

/// The value that the reader found expires only after it was replaced.
#[test]
fn get_against_replace_and_expiry() {
    Race::on(Setup::ways(1))
        .given(&[InsertMortal(A, 1)])
        .thread(&[Get(A)])
        .thread(&[Insert(A, 2), Expire])
        .check(3);
}

#[test]
fn iteration_against_replace_and_expiry() {
    Race::on(Setup::ways(1))
        .given(&[InsertMortal(A, 1)])
        .thread(&[Iterate])
        .thread(&[Insert(A, 2), Expire])
        .check(3);
}

#[test]
fn reuse_of_an_expired_way_against_replace() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1), InsertMortal(B, 2)])
        .thread(&[Insert(B, 3)])
        .thread(&[Expire, Insert(C, 4)])
        .check(2);
}

#[test]
fn two_writes_find_one_expired_entry() {
    Race::on(Setup::ways(1))
        .given(&[InsertMortal(A, 1), Expire])
        .thread(&[InsertIfAbsent(A, 2)])
        .thread(&[Remove(A)])
        .check(2);
}

/// A hit that read the clock in time must not revive an entry that another thread saw lapse.
#[test]
fn slow_hit_against_the_idle_deadline() {
    let renewed = (Some(1), [Some(1); 2]);
    let too_late = (None, [None; 2]);
    let hit_without_renewal = (Some(1), [None; 2]);
    assert_outcomes(4, [renewed, too_late, hit_without_renewal], || {
        let setup = Setup {
            expires_when_idle: true,
            ..Setup::ways(1)
        };
        let fixture = setup.build();
        fixture.insert(A, 1);
        fixture.advance(LIFETIME - 1);
        let reader = spawn(&fixture, |fixture| fixture.get(A));
        fixture.advance(1);
        let seen = [fixture.get(A), fixture.get(A)];
        let hit = reader.join();
        fixture.finish();
        (hit, seen)
    });
}
