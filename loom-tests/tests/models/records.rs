//! Records that leave the list and return, and scans that serve another record's bag.

use crate::harness::Call::*;
use crate::harness::{A, B, Race, Setup, Tracked, assert_outcomes, spawn};

/// The reader's record may be off the list, or on its way there, when the lookup claims it.
#[test]
fn claim_against_unlisting() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[RunPendingTasks, Remove(A)])
        .old_thread(&[Get(A)])
        .check(3);
}

/// A third thread scans while the record changes hands.
#[test]
fn claim_against_unlisting_and_a_scan() {
    Race::on(Setup::ways(1))
        .given(&[Insert(A, 1)])
        .thread(&[RunPendingTasks])
        .thread(&[Remove(A)])
        .old_thread(&[Get(A)])
        .check(3);
}

/// Each write scans: the first finds the reader's record idle, and the second dormant.
#[test]
fn reader_wakes_a_dormant_record() {
    Race::on(Setup::ways(1).with_dormant_records())
        .given(&[Insert(A, 1)])
        .thread(&[Insert(A, 2), Insert(A, 3), Insert(A, 4)])
        .old_thread(&[Get(A)])
        .check(2);
}

/// The old thread's bag has a value, and goes with its workspace unless that thread is back in time.
#[test]
fn writer_against_the_unlisting_of_its_bag() {
    Race::on(Setup::ways(1).with_bags_of(1))
        .given(&[Insert(A, 1), Insert(A, 2)])
        .thread(&[RunPendingTasks])
        .old_thread(&[Insert(A, 3)])
        .check(2);
}

/// The old thread's lease is spent, or else given back with its record.
#[test]
fn writer_wakes_a_dormant_record_with_a_lease() {
    let setup = Setup {
        max_weight: Some(16),
        ..Setup::ways(2).with_dormant_records()
    };
    Race::on(setup)
        .given(&[Insert(B, 1), Insert(A, 2)])
        .thread(&[Insert(B, 1), Insert(B, 1)])
        .old_thread(&[Insert(A, 3)])
        .check(2);
}

/// The old thread's write scans. The other's second write then frees `A` by the published epoch,
/// without a look at the reader's record.
#[test]
fn published_epoch_serves_another_bag() {
    Race::on(Setup::ways(2).with_bags_of(1).with_distinct_tags())
        .given(&[Insert(A, 1), Insert(B, 1), Insert(B, 2)])
        .thread(&[Get(A)])
        .thread(&[Insert(A, 2), Insert(A, 3)])
        .old_thread(&[Insert(B, 3)])
        .check(2);
}

/// The same with a reader that is still running, and whose epoch the published one must not pass.
#[test]
fn published_epoch_stays_behind_a_reader() {
    assert_outcomes(2, [Some(1)], || {
        let fixture = Setup::ways(2).with_bags_of(1).with_distinct_tags().build();
        fixture.fill(&[A, B]);
        let seen = fixture.cache.read(&Tracked::new(A), |value| {
            let writers =
                [A, B].map(|key| spawn(&fixture, move |fixture| fixture.fill(&[key, key])));
            writers.into_iter().for_each(|writer| writer.join());
            value.number()
        });
        fixture.finish();
        seen
    });
}

/// The outcome is what the reader saw, and how many keys and values outlived the removal.
#[test]
fn prompt_release_of_what_a_reader_held() {
    assert_outcomes(
        2,
        [(None, 0), (Some(1), 0), (None, 2), (Some(1), 2)],
        || {
            let setup = Setup {
                releases_promptly: true,
                ..Setup::ways(1)
            };
            let fixture = setup.build();
            fixture.insert(A, 1);
            let reader = spawn(&fixture, |fixture| fixture.get(A));
            fixture.remove(A);
            let (seen, left) = (reader.join(), Tracked::alive());
            fixture.get(B);
            assert_eq!(Tracked::alive(), 0, "the next call has left the value");
            (seen, left)
        },
    );
}

/// Each writer may hold back what the other removes, and may clear the note of the other's leftovers.
#[test]
fn prompt_release_by_two_writers() {
    assert_outcomes(2, [Some(2), Some(3)], || {
        let setup = Setup {
            releases_promptly: true,
            ..Setup::ways(1)
        };
        let fixture = setup.build();
        fixture.insert(A, 1);
        let writer = spawn(&fixture, |fixture| fixture.insert(A, 2));
        fixture.insert(A, 3);
        writer.join();
        let last = fixture.get(A);
        assert_eq!(Tracked::alive(), 2, "the next call has left a value");
        last
    });
}
