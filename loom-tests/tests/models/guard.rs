//! What a call announces, against writes that free all that is not announced.
//!
//! In all but the largest, a `SeqCst` load may miss a `Release` store: announcements use both.

use crate::harness::Call::*;
use crate::harness::{A, B, C, D, Fixture, Race, Setup, Tracked, assert_outcomes, spawn};

fn ways(ways: usize) -> Setup {
    Setup::ways(ways).with_lagging_releases()
}

fn growing(capacity: usize) -> Setup {
    Setup::growing(capacity).with_lagging_releases()
}

/// The entry may be freed between the load of its slot and its announcement, or just after the call.
#[test]
fn hazard_against_remove() {
    Race::on(ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A)])
        .thread(&[Remove(A)])
        .check(3);
}

/// The second call finds the record as the first has left it.
#[test]
fn hazard_of_a_second_call() {
    Race::on(ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Get(B), Get(A)])
        .thread(&[Remove(A)])
        .check(2);
}

/// The record is on the list already, so only its state announces the call.
#[test]
fn hazard_in_a_listed_record() {
    Race::on(ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Remove(A)])
        .old_thread(&[Get(A)])
        .check(3);
}

/// A write's new entry is another's to free as soon as it is linked, and the policy has yet to see it.
#[test]
fn new_entry_against_remove() {
    Race::on(ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2)])
        .thread(&[Remove(A)])
        .check(2);
}

/// A reader whose entry is replaced under it announces the set, and then narrows that to one entry.
#[test]
fn region_of_an_overtaken_reader() {
    Race::on(ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Iterate])
        .thread(&[Insert(A, 2), Insert(A, 3)])
        .check(3);
}

/// The reader is overtaken once, and the scan runs while it narrows its region. It iterates, since
/// a keyed call spends its first attempt on the short cut.
#[test]
fn region_narrows_during_a_scan() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Iterate])
        .thread(&[Insert(A, 2), Insert(A, 3)])
        .check(5);
}

#[test]
fn policy_reads_a_set_against_remove() {
    Race::on(ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .thread(&[Remove(A)])
        .check(2);
}

/// In a table that grows, the region is a range of hashes.
#[test]
fn policy_reads_another_set_against_replace() {
    Race::on(Setup::growing(3))
        .given(&[Insert(A, 1), Insert(B, 2), Insert(C, 3)])
        .thread(&[Insert(D, 4)])
        .thread(&[Insert(C, 5)])
        .sets(2, &[2])
        .check(2);
}

/// The value in a reader's hands outlives the calls that the reader makes.
fn nested_against_replace(inner: fn(&Fixture)) {
    assert_outcomes(2, [Some(1), Some(2)], move || {
        let fixture = ways(2).build();
        fixture.fill(&[A, B]);
        let reader = spawn(&fixture, move |fixture| {
            fixture.cache.read(&Tracked::new(A), |value| {
                inner(fixture);
                value.number()
            })
        });
        spawn(&fixture, |fixture| fixture.insert(A, 2)).join();
        let seen = reader.join();
        fixture.finish();
        seen
    });
}

#[test]
fn nested_lookup_against_replace() {
    nested_against_replace(|fixture| assert_eq!(fixture.get(B), Some(1)));
}

#[test]
fn nested_removal_against_replace() {
    nested_against_replace(|fixture| assert!(fixture.remove(A).is_some()));
}

#[test]
fn view_against_replace() {
    assert_outcomes(3, [Some(1), Some(2), None], || {
        let fixture = ways(1).build();
        fixture.insert(A, 1);
        let reader = spawn(&fixture, |fixture| {
            let view = fixture.cache.pin();
            view.get(&Tracked::new(A)).map(Tracked::number)
        });
        fixture.insert(A, 2);
        fixture.remove(A);
        let seen = reader.join();
        fixture.finish();
        seen
    });
}

#[test]
fn view_against_a_retired_stage() {
    assert_outcomes(2, [Some(1), None], || {
        let fixture = growing(4).build();
        fixture.fill(&[A, B]);
        let reader = spawn(&fixture, |fixture| {
            let view = fixture.cache.pin();
            view.get(&Tracked::new(C)).map(Tracked::number)
        });
        fixture.insert(C, 1);
        let seen = reader.join();
        fixture.finish();
        assert_eq!(fixture.cache.sets(), 2);
        seen
    });
}

#[test]
fn lookup_against_a_retired_stage() {
    Race::on(growing(4))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Get(A)])
        .thread(&[Insert(C, 3)])
        .sets(1, &[2])
        .check(2);
}
