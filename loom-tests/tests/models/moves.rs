//! A table that splits and merges its sets, and a capacity that they share.

use crate::harness::Call::{self, *};
use crate::harness::{
    A, B, C, D, E, Race, Setup, assert_a_returning_key_evicts_nothing, assert_outcomes, spawn,
};

const THREE_KEYS: &[Call] = &[Insert(A, 1), Insert(B, 2), Insert(C, 3)];

/// One thread's insert splits the only set in two.
fn split_against(calls: &[Call]) -> Race {
    Race::on(Setup::growing(4))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .thread(calls)
        .sets(1, &[2])
}

#[test]
fn split_against_get() {
    split_against(&[Get(B), Get(C)]).check(3);
}

#[test]
fn split_against_replace() {
    split_against(&[Insert(B, 4), Get(B)]).check(2);
}

#[test]
fn split_against_a_plain_replace() {
    let setup = Setup {
        lacks_listener: true,
        ..Setup::growing(4)
    };
    Race::on(setup)
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .thread(&[Insert(B, 4)])
        .sets(1, &[2])
        .check(2);
}

#[test]
fn split_against_remove() {
    split_against(&[Remove(B), Get(B)]).check(2);
}

#[test]
fn split_against_compute() {
    split_against(&[Add(B, 10)]).check(2);
}

#[test]
fn split_against_insert_if_absent() {
    split_against(&[InsertIfAbsent(C, 4)]).check(2);
}

#[test]
fn split_against_iteration() {
    split_against(&[Iterate]).check(2);
}

#[test]
fn split_against_clear() {
    split_against(&[Clear]).sets(1, &[1]).check(1);
}

#[test]
fn two_movers() {
    split_against(&[Insert(D, 4)]).check(2);
}

/// The other finishes the move, and frees an entry that the first has yet to read or copy.
#[test]
fn late_mover_against_remove_and_insert() {
    split_against(&[Remove(A), Insert(D, 4)]).check(2);
}

/// The old slot still points to the entry that was replaced in the new set.
#[test]
fn lookup_in_a_set_that_has_moved() {
    Race::on(Setup::growing(4))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Get(B)])
        .thread(&[Insert(C, 3), Insert(B, 4)])
        .sets(1, &[2])
        .check(3);
}

/// The set fills with an admission that is still open when the move begins.
#[test]
fn split_against_an_open_admission() {
    Race::on(Setup::growing(4))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .sets(1, &[2])
        .check(2);
}

/// Two sets become four in two units, and each write moves one.
#[test]
fn movers_of_different_units() {
    Race::on(Setup::growing(8))
        .given(THREE_KEYS)
        .thread(&[Insert(E, 5)])
        .thread(&[Insert(D, 4), Get(A)])
        .sets(2, &[4])
        .check(2);
}

/// One thread's removal leaves one entry, so the two sets merge.
fn merge_against(calls: &[Call]) -> Race {
    Race::on(Setup::growing(4))
        .given(&[THREE_KEYS, &[Remove(C)]].concat())
        .thread(&[Remove(A)])
        .thread(calls)
        .sets(2, &[1])
}

#[test]
fn merge_against_get() {
    merge_against(&[Get(B), Get(A)]).check(3);
}

#[test]
fn merge_against_replace() {
    merge_against(&[Insert(B, 4)]).check(2);
}

#[test]
fn merge_against_insert() {
    merge_against(&[Insert(D, 4)]).sets(2, &[1, 2]).check(2);
}

/// The iteration has left the first set, whose entry is then in the same set as those to come.
#[test]
fn merge_against_iteration() {
    Race::on(Setup::growing(4))
        .given(&[THREE_KEYS, &[Remove(C)]].concat())
        .thread(&[Remove(B)])
        .thread(&[Iterate])
        .sets(2, &[1])
        .check(2);
}

/// Two keys enter after the merge was decided, so the merged set has more keys than ways.
#[test]
fn merge_that_overflows() {
    merge_against(&[Insert(C, 4), Insert(D, 5)])
        .sets(2, &[2])
        .check(2);
}

/// The cache is full, and the victim is not in the new key's set.
fn eviction_elsewhere_against(calls: &[Call]) -> Race {
    Race::on(Setup::growing(3))
        .given(THREE_KEYS)
        .thread(&[Insert(D, 4)])
        .thread(calls)
        .sets(2, &[2])
}

#[test]
fn eviction_elsewhere_against_remove() {
    eviction_elsewhere_against(&[Remove(A)]).check(2);
}

#[test]
fn eviction_elsewhere_against_replace() {
    eviction_elsewhere_against(&[Insert(A, 5)]).check(2);
}

/// The cache never has a third key, so nothing excuses an eviction.
#[test]
fn key_that_returns_is_not_counted_twice() {
    assert_a_returning_key_evicts_nothing(Setup::growing(2));
}

/// Both removers make room on the total, and the loser must take that back.
#[test]
fn lost_removal_restores_the_capacity() {
    Race::on(Setup::growing(3))
        .given(THREE_KEYS)
        .thread(&[Remove(A)])
        .thread(&[Remove(A), Insert(D, 4), Insert(E, 5)])
        .check(1);
}

#[test]
fn two_sets_after_the_last_room() {
    Race::on(Setup::growing(3))
        .given(&[THREE_KEYS, &[Remove(C)]].concat())
        .thread(&[Insert(C, 5)])
        .thread(&[Insert(D, 4)])
        .sets(2, &[2])
        .check(2);
}

#[test]
fn lower_capacity_against_insert() {
    Race::on(Setup::growing(4))
        .given(THREE_KEYS)
        .thread(&[SetCapacity(3)])
        .thread(&[Insert(D, 4)])
        .sets(2, &[2])
        .check(2);
}

#[test]
fn capacity_that_merges_against_insert() {
    Race::on(Setup::growing(4))
        .given(THREE_KEYS)
        .thread(&[SetCapacity(2)])
        .thread(&[Insert(D, 4)])
        .sets(2, &[1])
        .check(1);
}

#[test]
fn higher_capacity_against_insert() {
    Race::on(Setup::growing(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[SetCapacity(4)])
        .thread(&[Insert(C, 3)])
        .sets(1, &[1, 2])
        .check(2);
}

/// Whichever target stands at the end, writes keep to that one.
#[test]
fn two_capacities() {
    assert_outcomes(2, [(3, 3), (4, 4)], || {
        let fixture = Setup::growing(4).build();
        fixture.fill(&[A, B, C]);
        let set = |capacity| {
            spawn(&fixture, move |fixture| {
                fixture.cache.set_capacity(capacity)
            })
        };
        for setter in [3, 4].map(set) {
            setter.join().unwrap();
        }
        fixture.insert(D, 1);
        (fixture.cache.capacity(), fixture.finish().entries.len())
    });
}
