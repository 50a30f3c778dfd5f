//! The life of a flight: who may read its key, who frees it, and what happens when it times out or
//! its table moves.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use equivalent::Equivalent;
use waycache_loom::{Permit, ToKey};

use crate::harness::{
    A, B, C, D, E, Fixture, Key, LIFETIME, Setup, Tracked, Value, assert_outcomes, spawn,
};

fn load(fixture: &Fixture, key: Key, value: Value) -> Value {
    (fixture.cache)
        .get_or_insert_with(&Tracked::new(key), || Tracked::new(value))
        .number()
}

fn is_held(fixture: &Fixture, key: Key) -> bool {
    fixture
        .cache
        .try_claim(&Tracked::new(key), |_| false)
        .is_none()
}

/// The removal of another key with the same hash compares the key that the holder is about to drop.
#[test]
fn unseen_end_against_a_comparer() {
    assert_outcomes(3, [None], || {
        let fixture = Setup::ways(2).build();
        let permit = fixture.permit(A);
        let comparer = spawn(&fixture, |fixture| fixture.remove(B));
        drop(permit);
        let removed = comparer.join();
        fixture.finish();
        removed
    });
}

#[test]
fn write_to_another_key_with_the_same_hash_voids_nothing() {
    assert_outcomes(2, [true], || {
        let fixture = Setup::ways(2).build();
        let permit = fixture.permit(A);
        let writer = spawn(&fixture, |fixture| fixture.insert(B, 2));
        let has_counted = permit.insert(Tracked::new(1));
        writer.join();
        assert_eq!(fixture.finish().entries, [(A, 1), (B, 2)]);
        has_counted
    });
}

#[test]
fn keys_with_one_hash_share_no_load() {
    assert_outcomes(2, [[1, 2]], || {
        let fixture = Setup::ways(2).build();
        let other = spawn(&fixture, |fixture| load(fixture, B, 2));
        let values = [load(&fixture, A, 1), other.join()];
        assert_eq!(fixture.finish().entries, [(A, 1), (B, 2)]);
        values
    });
}

/// The flight and the table each own the entry, and either may be the last to let go of it.
fn shared_entry_against_remove(is_seen: bool) {
    assert_outcomes(2, [(true, Some(1)), (false, None)], move || {
        let fixture = Setup::ways(1).build();
        let permit = fixture.permit(A);
        if is_seen {
            assert!(is_held(&fixture, A));
        }
        let remover = spawn(&fixture, |fixture| fixture.remove(A));
        let outcome = (permit.insert(Tracked::new(1)), remover.join());
        assert_eq!(fixture.finish().entries, []);
        outcome
    });
}

#[test]
fn entry_of_an_unseen_flight_against_remove() {
    shared_entry_against_remove(false);
}

#[test]
fn entry_of_a_seen_flight_against_remove() {
    shared_entry_against_remove(true);
}

/// The second removal finds the flight void, and must stop a holder whom the first has yet to stop.
#[test]
fn store_against_two_removals() {
    assert_outcomes(2, [false, true], || {
        let fixture = Setup::ways(1).without_scans().build();
        let permit = fixture.permit(A);
        let remove = |fixture: &Fixture| {
            fixture.remove(A);
            assert_eq!(fixture.get(A), None, "a stale load was cached");
        };
        let removers = [spawn(&fixture, remove), spawn(&fixture, remove)];
        let has_counted = permit.insert(Tracked::new(1));
        removers.into_iter().for_each(|remover| remover.join());
        assert_eq!(fixture.finish().entries, []);
        has_counted
    });
}

/// The claim may replace the flight and free it, while its last holder is about to unlist it.
#[test]
fn landing_of_a_seen_flight_against_a_claim() {
    assert_outcomes(2, [false, true], || {
        let fixture = Setup::ways(1).build();
        let permit = fixture.permit(A);
        assert!(is_held(&fixture, A));
        let claimant = spawn(&fixture, |fixture| is_held(fixture, A));
        drop(permit);
        let was_held = claimant.join();
        fixture.finish();
        was_held
    });
}

/// The holder has a clone for an earlier waiter. The removal of a stored value voids nothing, and the
/// caller after it must not be handed that clone.
#[test]
fn caller_after_the_removal_of_a_shared_value() {
    assert_outcomes(1, [(None, 2), (Some(1), 2)], || {
        let (fixture, key) = (Setup::ways(1).build(), Tracked::new(A));
        let permit = fixture.permit(A);
        let mut earlier = Box::pin(fixture.cache.claim_async(&key, |_| true));
        let poll = (earlier.as_mut()).poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll.is_pending());
        let later = spawn(&fixture, |fixture| (fixture.remove(A), load(fixture, A, 2)));
        permit.insert(Tracked::new(1));
        drop(earlier);
        later.join()
    });
}

/// A task joins the queue and is dropped. Whichever of the two comes last must unlist the flight, or
/// its key is stranded. The outcome is whether the task had to wait.
fn leaving_waiter_against(land: fn(Permit<'_, Tracked, Tracked>)) {
    assert_outcomes(2, [false, true], move || {
        let fixture = Setup::ways(1).build();
        let permit = fixture.permit(A);
        let waiter = spawn(&fixture, |fixture| {
            let key = Tracked::new(A);
            let claim = pin!(fixture.cache.claim_async(&key, |_| true));
            claim
                .poll(&mut Context::from_waker(Waker::noop()))
                .is_pending()
        });
        land(permit);
        let has_waited = waiter.join();
        fixture.finish();
        has_waited
    });
}

#[test]
fn leaving_waiter_against_a_store() {
    leaving_waiter_against(|permit| assert!(permit.insert(Tracked::new(1))));
}

#[test]
fn leaving_waiter_against_a_holder_who_gives_up() {
    leaving_waiter_against(|permit| drop(permit));
}

/// The first to take over inherits the other as a waiter, and must wake it in turn.
#[test]
fn two_waiters_take_over_in_turn() {
    assert_outcomes(1, [[None, Some(1)], [Some(2), None]], || {
        let fixture = Setup::ways(1).build();
        let first = fixture.permit(A);
        let waiters = [1, 2].map(|value| {
            spawn(&fixture, move |fixture| {
                let permit = fixture.permit(A);
                let old = permit.old().map(Tracked::number);
                assert!(permit.insert(Tracked::new(value)));
                old
            })
        });
        // This lets both join the queue without a preemption.
        shim::thread::spawn(|| ()).join();
        drop(first);
        let seen = waiters.map(|waiter| waiter.join());
        fixture.finish();
        seen
    });
}

fn timing_out() -> Arc<Fixture> {
    Setup {
        loads_time_out: true,
        ..Setup::ways(2)
    }
    .build()
}

/// The holder may have found itself in time, and then stall before its commit. No update is lost.
#[test]
fn take_over_against_the_late_store() {
    assert_outcomes(2, [(true, Some(2)), (false, Some(1))], || {
        let fixture = timing_out();
        fixture.insert(A, 1);
        let late = fixture.permit(A);
        let successor = spawn(&fixture, |fixture| {
            fixture.advance(LIFETIME);
            let permit = fixture.permit(A);
            let old = permit.old().map(Tracked::number);
            assert!(permit.insert(Tracked::new(3)), "the successor lost");
            old
        });
        let outcome = (late.insert(Tracked::new(2)), successor.join());
        assert_eq!(fixture.finish().entries, [(A, 3)]);
        outcome
    });
}

/// The write cannot find the late holder's flight any more, and must win all the same.
#[test]
fn write_after_a_take_over_against_the_late_store() {
    assert_outcomes(2, [(true, Some(2)), (false, None)], || {
        let fixture = timing_out();
        let late = fixture.permit(A);
        let successor = spawn(&fixture, |fixture| {
            fixture.advance(LIFETIME);
            drop(fixture.permit(A));
            fixture.remove(A)
        });
        let outcome = (late.insert(Tracked::new(2)), successor.join());
        assert_eq!(fixture.finish().entries, []);
        outcome
    });
}

/// A form of `A` whose comparison with `B` panics once it has made the key for a flight.
#[derive(Default)]
struct Brittle {
    has_made_key: Cell<bool>,
}

impl Hash for Brittle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u8(A);
    }
}

impl Equivalent<Tracked> for Brittle {
    fn equivalent(&self, key: &Tracked) -> bool {
        if self.has_made_key.get() && key.number() == B {
            // Unlike `panic!`, it prints nothing.
            resume_unwind(Box::new(()));
        }
        key.number() == A
    }
}

impl ToKey<Tracked> for Brittle {
    fn to_key(&self) -> Tracked {
        self.has_made_key.set(true);
        Tracked::new(A)
    }
}

/// The successor panics before its look at the entry, which would have stopped the late holder too.
#[test]
fn write_after_a_failed_take_over_against_the_late_store() {
    assert_outcomes(1, [(true, Some(2)), (false, None)], || {
        let fixture = timing_out();
        fixture.insert(B, 1);
        let late = fixture.permit(A);
        let successor = spawn(&fixture, |fixture| {
            fixture.advance(LIFETIME);
            let claim = || drop(fixture.cache.claim(&Brittle::default(), |_| false));
            assert!(catch_unwind(AssertUnwindSafe(claim)).is_err());
            fixture.remove(A)
        });
        let outcome = (late.insert(Tracked::new(2)), successor.join());
        assert_eq!(fixture.finish().entries, [(B, 1)]);
        outcome
    });
}

/// Nobody wakes the waiter but the clock, unless the late holder lands first.
#[test]
fn waiter_takes_over_when_the_time_is_up() {
    assert_outcomes(2, [(false, 2)], || {
        let fixture = timing_out();
        let late = fixture.permit(A);
        let waiter = spawn(&fixture, |fixture| load(fixture, A, 2));
        fixture.advance(LIFETIME);
        let outcome = (late.insert(Tracked::new(1)), waiter.join());
        assert_eq!(fixture.finish().entries, [(A, 2)]);
        outcome
    });
}

/// Four keys have flights, and the fifth splits their table while `race` has the permit of `A`.
fn flights_move_against<R: Ord + std::fmt::Debug + Send + 'static>(
    race: fn(&Fixture, Permit<'_, Tracked, Tracked>) -> R,
    expected: R,
) {
    assert_outcomes(2, [expected], move || {
        let fixture = Setup::growing(8).without_scans().build();
        let others = [B, C, D].map(|key| fixture.permit(key));
        let permit = fixture.permit(A);
        let fifth = spawn(&fixture, |fixture| drop(fixture.permit(E)));
        let outcome = race(&fixture, permit);
        fifth.join();
        assert!(
            [B, C, D].iter().all(|key| is_held(&fixture, *key)),
            "a flight was lost"
        );
        drop(others);
        fixture.finish();
        outcome
    });
}

#[test]
fn write_finds_a_flight_that_moves() {
    let race = |fixture: &Fixture, permit: Permit<'_, _, _>| {
        fixture.remove(A);
        permit.insert(Tracked::new(1))
    };
    flights_move_against(race, false);
}

#[test]
fn claim_finds_a_flight_that_moves() {
    flights_move_against(|fixture, _permit| is_held(fixture, A), true);
}

/// The flight may have left the way in which it was listed.
#[test]
fn unseen_end_against_a_move() {
    let race = |fixture: &Fixture, permit: Permit<'_, _, _>| {
        drop(permit);
        is_held(fixture, A)
    };
    flights_move_against(race, false);
}

/// The mark moves with the entry, so a write in the next stage still looks for the flight.
#[test]
fn write_to_a_marked_entry_that_moves() {
    assert_outcomes(2, [false], || {
        let fixture = Setup::growing(4).build();
        fixture.fill(&[A, B]);
        let permit = fixture.permit(B);
        let splitter = spawn(&fixture, |fixture| fixture.insert(C, 1));
        fixture.insert(B, 2);
        let has_counted = permit.insert(Tracked::new(3));
        splitter.join();
        assert_eq!(fixture.finish().entries, [(A, 1), (B, 2), (C, 1)]);
        has_counted
    });
}

/// The store may have read the control word of the old set, and the removal change that of the new.
#[test]
fn store_against_a_split_and_a_removal() {
    assert_outcomes(2, [(true, Some(1)), (false, None)], || {
        let fixture = Setup::growing(4).without_scans().build();
        fixture.fill(&[B, D]);
        let permit = fixture.permit(A);
        let writer = spawn(&fixture, |fixture| {
            fixture.insert(C, 1);
            fixture.remove(A)
        });
        let outcome = (permit.insert(Tracked::new(1)), writer.join());
        assert_eq!(fixture.finish().entries, [(B, 1), (C, 1), (D, 1)]);
        outcome
    });
}
