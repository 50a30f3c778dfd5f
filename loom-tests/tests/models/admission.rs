//! The races of announcing, installing, tagging and closing, and of the evictions that they cause.

use crate::harness::Call::*;
use crate::harness::{A, B, C, D, Race, Setup, Tags, Victim};

fn distinct(ways: usize) -> Setup {
    Setup {
        tags: Tags::Distinct,
        ..Setup::ways(ways)
    }
}

#[test]
fn two_keys_after_one_vacancy() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(B, 2), Get(C)])
        .thread(&[Insert(C, 3), Get(B)])
        .check(2);
}

#[test]
fn two_keys_after_one_victim() {
    Race::on(Setup {
        victim: Victim::LeastRecent,
        ..Setup::ways(2)
    })
    .given(&[Insert(A, 1), Insert(B, 2)])
    .thread(&[Insert(C, 3)])
    .thread(&[Insert(D, 4)])
    .check(2);
}

/// An announced entry takes no way, so it crowds out nothing.
#[test]
fn one_key_twice_evicts_once() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Insert(C, 3)])
        .thread(&[Insert(C, 4)])
        .check(2);
}

#[test]
fn get_against_eviction() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Get(A), Get(B), Get(A)])
        .thread(&[Insert(B, 2)])
        .check(3);
}

#[test]
fn hit_against_the_choice_of_a_victim() {
    Race::on(Setup {
        victim: Victim::LeastRecent,
        ..Setup::ways(2)
    })
    .given(&[Insert(A, 1), Insert(B, 2)])
    .thread(&[Get(A)])
    .thread(&[Insert(C, 3)])
    .check(4);
}

#[test]
fn replace_against_eviction() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), Get(A)])
        .thread(&[Insert(B, 3)])
        .check(2);
}

#[test]
fn remove_against_eviction() {
    Race::on(Setup::ways(2))
        .given(&[Insert(A, 1), Insert(B, 2)])
        .thread(&[Remove(B), Remove(A)])
        .thread(&[Insert(C, 3)])
        .check(2);
}

/// A helper that stalls before its CAS must not bring back what was removed since.
#[test]
fn late_helper_against_removal() {
    Race::on(Setup::ways(1))
        .thread(&[Insert(A, 1), Remove(A)])
        .thread(&[Remove(B)])
        .check(3);
}

/// Another admission is open by the time that the helper of the first goes on.
#[test]
fn late_helper_against_the_next_admission() {
    Race::on(Setup::ways(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(B, 2)])
        .thread(&[Remove(C)])
        .check(2);
}

/// Two rounds bring the way back to a vacancy.
#[test]
fn way_filled_and_emptied_under_a_slow_writer() {
    Race::on(Setup::ways(1))
        .given(&[Insert(C, 9), Remove(C)])
        .thread(&[Insert(A, 1)])
        .thread(&[Remove(A), Insert(B, 2), Remove(B)])
        .check(2);
}

/// The victim's allocation must not return to the way while a stalled CAS expects it.
#[test]
fn memory_reused_under_a_slow_writer() {
    Race::on(Setup::ways(1))
        .given(&[Insert(C, 9)])
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(B, 2), Insert(B, 3), Insert(B, 4), Insert(B, 5)])
        .check(2);
}

/// The entry is removed before its owner closes the admission. A later guard must not find it.
#[test]
fn entry_removed_before_its_commit_closes() {
    Race::on(Setup::ways(1))
        .thread(&[Insert(A, 1), RunPendingTasks])
        .thread(&[Remove(A), Iterate])
        .check(2);
}

/// The admission is still open and its way is vacant again, so only the vacancy's nonce stops the helper.
#[test]
fn helper_against_a_removal_that_has_yet_to_close() {
    Race::on(Setup::ways(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Remove(A)])
        .thread(&[Remove(B)])
        .check(2);
}

#[test]
fn entry_replaced_before_its_commit_closes() {
    Race::on(Setup::ways(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), RunPendingTasks, Insert(B, 3)])
        .check(2);
}

/// The victim's absence shows that the key has been installed.
#[test]
fn lookup_before_the_tag_is_written() {
    Race::on(distinct(1))
        .given(&[Insert(C, 9)])
        .thread(&[Insert(A, 1)])
        .thread(&[Iterate, Get(A)])
        .check(3);
}

#[test]
fn lookup_after_a_helper_closes() {
    Race::on(distinct(1))
        .given(&[Insert(C, 9)])
        .thread(&[Insert(A, 1)])
        .thread(&[Remove(B), Get(C), Get(A)])
        .check(2);
}

#[test]
fn lookup_while_a_helper_closes() {
    Race::on(distinct(1))
        .thread(&[Iterate, Get(A)])
        .thread(&[Insert(A, 1)])
        .thread(&[Remove(B)])
        .check(3);
}

#[test]
fn slow_tag_writer_against_the_next_tenant() {
    Race::on(distinct(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(B, 2), Get(B), InsertIfAbsent(B, 3)])
        .check(2);
}

/// The first owner writes its tag over that of the second, who has closed and does not look again.
#[test]
fn lookup_before_a_stale_tag_is_mended() {
    Race::on(distinct(1))
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(B, 2), Get(B)])
        .check(3);
}

#[test]
fn two_slow_tag_writers() {
    Race::on(distinct(1).without_scans())
        .thread(&[Insert(A, 1)])
        .thread(&[Insert(B, 2)])
        .thread(&[Insert(C, 3), Get(C)])
        .check(2);
}

#[test]
fn neighbouring_tags_share_a_word() {
    Race::on(distinct(2))
        .thread(&[Insert(A, 1), Get(B)])
        .thread(&[Insert(B, 2), Get(A)])
        .check(2);
}
