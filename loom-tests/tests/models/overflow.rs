//! Sets with more keys than ways. The keys up to `E` share one set, which has two ways in each block.

use crate::harness::Call::{self, *};
use crate::harness::{A, B, C, D, E, F, Race, Setup, Tags};

const FULL_SET: &[Call] = &[Insert(A, 1), Insert(B, 2)];

fn crowded(capacity: usize) -> Setup {
    Setup {
        tags: Tags::Crowded,
        ..Setup::growing(capacity)
    }
}

/// The table has its four sets from the start, so it moves only to be rid of a second overflow block.
fn at_rest() -> Setup {
    Setup {
        reserved: 8,
        ..crowded(8)
    }
}

/// One thread's insert chains the first overflow block.
fn first_block_against(calls: &[Call]) -> Race {
    Race::on(at_rest())
        .given(FULL_SET)
        .thread(calls)
        .old_thread(&[Insert(C, 3)])
        .sets(4, &[4])
}

#[test]
fn first_block_against_get() {
    first_block_against(&[Get(C), Get(A), Get(C)]).check(3);
}

#[test]
fn first_block_against_iteration() {
    first_block_against(&[Iterate, Get(C)]).check(2);
}

#[test]
fn two_admissions_of_one_key() {
    first_block_against(&[InsertIfAbsent(C, 4)]).check(2);
}

#[test]
fn two_keys_chain_one_block() {
    first_block_against(&[Insert(D, 4), Get(C)]).check(2);
}

/// One admission picks a way of the new block, and the other the way that has just been freed.
#[test]
fn one_key_in_two_blocks() {
    first_block_against(&[Remove(A), Insert(C, 4)]).check(2);
}

#[test]
fn get_against_a_key_that_changes_blocks() {
    Race::on(at_rest())
        .given(&[FULL_SET, &[Insert(C, 3), Remove(A)]].concat())
        .thread(&[Get(C), Get(C)])
        .old_thread(&[Remove(C), Insert(C, 4)])
        .check(2);
}

/// The cache is full, so the new key takes a victim's way or makes one leave.
#[test]
fn eviction_against_replace_in_a_block() {
    Race::on(crowded(3).without_scans())
        .given(&[Insert(B, 2), Insert(C, 3), Insert(A, 1)])
        .thread(&[Insert(A, 5)])
        .old_thread(&[Insert(D, 4)])
        .check(2);
}

/// The third key splits the table, and all three go to one half.
fn split_against(calls: &[Call]) -> Race {
    Race::on(crowded(4).without_scans())
        .given(FULL_SET)
        .thread(calls)
        .old_thread(&[Insert(C, 3)])
        .sets(1, &[2])
}

#[test]
fn split_that_overflows_against_get() {
    split_against(&[Get(C), Get(C)]).check(2);
}

#[test]
fn split_that_overflows_against_remove() {
    split_against(&[Remove(C)]).check(2);
}

/// Both may chain a block to the new set.
#[test]
fn two_movers_that_overflow() {
    split_against(&[Insert(D, 4)]).check(2);
}

/// The fifth key takes a second block, and the table moves to a stage of the same shape.
#[test]
fn compaction_against_replace() {
    Race::on(at_rest().without_scans())
        .given(&[FULL_SET, &[Insert(C, 3), Insert(D, 4)]].concat())
        .thread(&[Insert(D, 6), Get(E)])
        .old_thread(&[Insert(E, 5)])
        .sets(4, &[4])
        .check(2);
}

/// The compaction has passed the empty set of `F`, so no frozen slot there tells of the move.
#[test]
fn lookup_in_an_empty_set_that_has_moved() {
    Race::on(at_rest().without_scans())
        .given(&[FULL_SET, &[Insert(C, 3), Insert(D, 4), Insert(E, 5)]].concat())
        .thread(&[Get(F)])
        .old_thread(&[Insert(F, 6), Get(F)])
        .check(2);
}
