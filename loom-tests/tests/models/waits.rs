//! Every wait for a load ends: no wake-up is lost, and a circle of loaders is broken. A wait that never
//! ends is a deadlock to loom.

use std::future::ready;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

use shim::thread::block_on;

use crate::harness::{A, B, Fixture, Key, LIFETIME, Setup, Tracked, Value, assert_outcomes, spawn};

fn load(fixture: &Fixture, key: Key, loader: impl FnOnce() -> Value) -> Value {
    let loader = || Tracked::new(loader());
    (fixture.cache.get_or_insert_with(&Tracked::new(key), loader)).number()
}

fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// The leader may give up after the task has joined its queue, and before that has the task's waker.
#[test]
fn task_against_a_leader_who_gives_up() {
    assert_outcomes(2, [2], || {
        let fixture = Setup::ways(1).without_scans().build();
        let permit = fixture.permit(A);
        let follower = spawn(&fixture, |fixture| {
            let (key, loader) = (Tracked::new(A), ready(Tracked::new(2)));
            block_on(fixture.cache.get_or_insert_async(&key, loader)).number()
        });
        drop(permit);
        let loaded = follower.join();
        fixture.finish();
        loaded
    });
}

/// The task moves to another executor while it waits, so only its latest waker counts. The outcome is
/// whether it had to wait.
#[test]
fn task_with_a_new_waker_against_a_store() {
    assert_outcomes(2, [false, true], || {
        let fixture = Setup::ways(1).without_scans().build();
        let permit = fixture.permit(A);
        let follower = spawn(&fixture, |fixture| {
            let (key, loader) = (Tracked::new(A), ready(Tracked::new(2)));
            let mut call = pin!(fixture.cache.get_or_insert_async(&key, loader));
            match poll(call.as_mut()) {
                Poll::Ready(value) => (value.number(), false),
                Poll::Pending => (block_on(call).number(), true),
            }
        });
        assert!(permit.insert(Tracked::new(1)));
        let (value, has_waited) = follower.join();
        assert_eq!((value, fixture.finish().entries), (1, vec![(A, 1)]));
        has_waited
    });
}

/// One leader may stall between taking the key over and telling the queue, until it has timed out itself.
/// If it then told the queue its deadline, the bulk call would stop waiting for the leader after it. The
/// outcome is whether there was such a leader.
#[test]
fn late_hand_over_against_a_successor() {
    assert_outcomes(2, [false, true], || {
        let setup = Setup {
            loads_time_out: true,
            ..Setup::ways(2).without_scans()
        };
        let (fixture, keys) = (setup.build(), [A, B].map(Tracked::new));
        let first = fixture.permit(A);
        let mut keeps_the_queue = pin!(fixture.cache.claim_async(&keys[0], |_| false));
        assert!(poll(keeps_the_queue.as_mut()).is_pending());
        fixture.advance(LIFETIME);
        let late = spawn(&fixture, |fixture| {
            drop(fixture.cache.try_claim(&Tracked::new(A), |_| false));
        });
        fixture.advance(LIFETIME);
        let Some(successor) = fixture.cache.try_claim(&keys[0], |_| false) else {
            late.join();
            return false;
        };
        let loader = |_| ready(Ok::<_, ()>([]));
        let mut bulk = pin!(fixture.cache.get_or_load_many_async(&keys, loader));
        assert!(poll(bulk.as_mut()).is_pending());
        late.join();
        assert!(poll(bulk).is_pending(), "it left a leader who is in time");
        drop((first, successor));
        true
    });
}

/// Loads `outer` with a loader that asks for `inner`, and counts the loaders that run.
fn nested(fixture: &Fixture, [outer, inner]: [Key; 2], value: Value, runs: &AtomicUsize) -> Value {
    load(fixture, outer, || {
        runs.fetch_add(1, Relaxed);
        load(fixture, inner, || {
            runs.fetch_add(1, Relaxed);
            value
        })
    })
}

/// Each of two threads asks for the other's key inside its loader, while `race` runs. The outcome is their
/// value, and whether one of them has made a detour, which takes a third loader.
fn circle(fixture: &Arc<Fixture>, race: impl FnOnce()) -> (Value, bool) {
    let runs = Arc::new(AtomicUsize::new(0));
    let callers = [([A, B], 1), ([B, A], 2)].map(|(keys, value)| {
        let runs = Arc::clone(&runs);
        spawn(fixture, move |fixture| nested(fixture, keys, value, &runs))
    });
    race();
    let [value, other] = callers.map(|caller| caller.join());
    assert_eq!(value, other, "both have made a detour");
    assert_eq!(fixture.finish().entries, [(A, value), (B, value)]);
    (value, runs.load(Relaxed) > 2)
}

#[test]
fn two_loaders_that_ask_for_each_other() {
    let expected = [(1, false), (1, true), (2, false), (2, true)];
    assert_outcomes(2, expected, || {
        let setup = Setup::ways(2).with_distinct_tags().without_scans();
        circle(&setup.build(), || ())
    });
}

/// Both wait for a permit at first, so the edge of the inner wait must lead to whoever takes that over.
#[test]
fn circle_through_a_leader_who_has_taken_over() {
    assert_outcomes(1, [(1, false), (1, true), (2, false), (2, true)], || {
        let fixture = Setup::ways(2).with_distinct_tags().without_scans().build();
        let first = fixture.permit(A);
        circle(&fixture, || {
            // This lets both join the queue without a preemption.
            shim::thread::spawn(|| ()).join();
            drop(first);
        })
    });
}
