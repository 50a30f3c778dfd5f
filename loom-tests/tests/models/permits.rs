//! Permits against writes and each other, shared errors, and loads of many keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Waker};
use std::time::Duration;

use waycache_loom::{Claim, Permit};

use crate::harness::{A, B, Fixture, Key, Setup, Tracked, Value, assert_outcomes, spawn};

fn holding(keys: &[Key]) -> Arc<Fixture> {
    let fixture = Setup::ways(1).build();
    fixture.fill(keys);
    fixture
}

fn permit(fixture: &Fixture) -> Permit<'_, Tracked, Tracked> {
    match fixture.cache.claim(&Tracked::new(A), |_| false) {
        Claim::Permit(permit) => permit,
        Claim::Found(_) => panic!("a value was accepted against the predicate"),
    }
}

/// The value that a permit came with, and whether its write counted.
type Turn = (Option<Value>, bool);

fn add(fixture: &Fixture, more: Value) -> Turn {
    let permit = permit(fixture);
    let old = permit.old().map(Tracked::number);
    (old, permit.insert(Tracked::new(old.unwrap_or(0) + more)))
}

fn add_ten(fixture: &Fixture) -> Turn {
    add(fixture, 10)
}

/// The outcome is the holder's turn, and the key's value at the end.
fn holder_against(
    preemptions: usize,
    hold: fn(&Fixture) -> Turn,
    write: fn(&Fixture),
    expected: &[(Turn, Option<Value>)],
) {
    assert_outcomes(preemptions, expected.iter().copied(), move || {
        let fixture = holding(&[A]);
        let (holder, writer) = (spawn(&fixture, hold), spawn(&fixture, write));
        let turn = holder.join();
        writer.join();
        fixture.finish();
        (turn, fixture.get(A))
    });
}

/// A write that meets a holder between its mark and its look wins, although the permit has its value.
#[test]
fn permit_against_replace() {
    let expected = [
        ((Some(1), true), Some(2)),
        ((Some(1), false), Some(2)),
        ((Some(2), false), Some(2)),
        ((Some(2), true), Some(12)),
    ];
    holder_against(2, add_ten, |fixture| fixture.insert(A, 2), &expected);
}

const AGAINST_A_REMOVAL: &[(Turn, Option<Value>)] = &[
    ((Some(1), true), None),
    ((Some(1), false), None),
    ((None, false), None),
    ((None, true), Some(10)),
];

#[test]
fn permit_against_remove() {
    let remove = |fixture: &Fixture| _ = fixture.remove(A);
    holder_against(2, add_ten, remove, AGAINST_A_REMOVAL);
}

#[test]
fn permit_against_invalidate_keys() {
    let invalidate = |fixture: &Fixture| fixture.cache.invalidate_keys(|key| key.number() == A);
    holder_against(2, add_ten, invalidate, AGAINST_A_REMOVAL);
}

#[test]
fn permit_that_removes_against_replace() {
    let remove = |fixture: &Fixture| {
        let permit = permit(fixture);
        (permit.old().map(Tracked::number), permit.remove())
    };
    let expected = [
        ((Some(1), true), Some(2)),
        ((Some(1), false), Some(2)),
        ((Some(2), false), Some(2)),
        ((Some(2), true), None),
    ];
    holder_against(2, remove, |fixture| fixture.insert(A, 2), &expected);
}

const SHORT: Duration = Duration::from_secs(1);
const LONG: Duration = Duration::from_secs(2);

/// Whether the holder's write counted, whether `set_ttl` found the key, and the value at the end.
type Verdict = (bool, bool, Option<Value>);

/// The permit is older than the `set_ttl`, which shortens the lifetime. So that wins against it, or
/// finds what it has left.
fn holder_against_set_ttl(
    [before, after]: [Duration; 2],
    write: fn(Permit<'_, Tracked, Tracked>) -> bool,
    expected: [Verdict; 2],
) {
    assert_outcomes(3, expected, move || {
        let (fixture, key) = (holding(&[]), || Tracked::new(A));
        (fixture.cache).insert_with_ttl(key(), Tracked::new(1), before);
        let permit = permit(&fixture);
        let setter = spawn(&fixture, move |fixture| {
            fixture.cache.set_ttl(&key(), after)
        });
        let (has_counted, was_live) = (write(permit), setter.join());
        fixture.finish();
        let left = fixture.cache.remaining_ttl(&key());
        assert_eq!(left, was_live.then_some(after), "the deadline was lost");
        (has_counted, was_live, fixture.get(A))
    });
}

#[test]
fn permit_against_set_ttl() {
    let insert = |permit: Permit<'_, _, _>| permit.insert(Tracked::new(2));
    let expected = [(false, true, Some(1)), (true, true, Some(2))];
    holder_against_set_ttl([LONG, SHORT], insert, expected);
}

/// The entry has no deadline to change, so `set_ttl` replaces it by a copy.
#[test]
fn permit_that_removes_against_set_ttl() {
    let expected = [(false, true, Some(1)), (true, false, None)];
    holder_against_set_ttl([Duration::MAX, SHORT], |permit| permit.remove(), expected);
}

/// The permit makes `set_ttl` copy the entry. A value that was seen to expire must not return.
#[test]
fn copy_for_set_ttl_against_expiry() {
    let expected = [(true, [Some(1); 2]), (false, [None; 2])];
    assert_outcomes(3, expected, || {
        let (fixture, key) = (holding(&[]), || Tracked::new(A));
        (fixture.cache).insert_with_ttl(key(), Tracked::new(1), SHORT);
        let permit = permit(&fixture);
        let setter = spawn(&fixture, move |fixture| {
            fixture.cache.set_ttl(&key(), Duration::MAX)
        });
        fixture.advance(SHORT.as_secs());
        let (seen, was_live) = (fixture.get(A), setter.join());
        drop(permit);
        fixture.finish();
        (was_live, [seen, fixture.get(A)])
    });
}

/// Each holder sees what the one before has stored.
#[test]
fn hand_over_after_insert() {
    let first_then_second = [(Some(1), true), (Some(11), true)];
    let second_then_first = [(Some(21), true), (Some(1), true)];
    assert_outcomes(2, [first_then_second, second_then_first], || {
        let fixture = holding(&[A]);
        let holders = [10, 20].map(|more| spawn(&fixture, move |fixture| add(fixture, more)));
        let turns = holders.map(|holder| holder.join());
        assert_eq!(fixture.finish().entries, [(A, 31)]);
        turns
    });
}

/// The write has won against the first holder only.
fn hand_over_after_a_write(give_back: fn(Permit<'_, Tracked, Tracked>)) {
    assert_outcomes(2, [(Some(2), true)], move || {
        let fixture = holding(&[A]);
        let first = permit(&fixture);
        fixture.insert(A, 2);
        let second = spawn(&fixture, add_ten);
        give_back(first);
        let turn = second.join();
        assert_eq!(fixture.finish().entries, [(A, 12)]);
        turn
    });
}

#[test]
fn hand_over_of_a_void_permit() {
    hand_over_after_a_write(|permit| drop(permit));
}

#[test]
fn hand_over_after_a_refused_insert() {
    hand_over_after_a_write(|permit| assert!(!permit.insert(Tracked::new(3)), "the write lost"));
}

/// A task that is called to take over and is dropped instead must pass the call on.
#[test]
fn hand_over_past_a_cancelled_waiter() {
    assert_outcomes(3, [(None, true)], || {
        let (fixture, key) = (holding(&[]), Tracked::new(A));
        let first = permit(&fixture);
        let mut cancelled = Box::pin(fixture.cache.claim_async(&key, |_| false));
        let poll = (cancelled.as_mut()).poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll.is_pending());
        let last = spawn(&fixture, |fixture| {
            let key = Tracked::new(A);
            match shim::thread::block_on(fixture.cache.claim_async(&key, |_| false)) {
                Claim::Permit(permit) => (None::<Value>, permit.insert(Tracked::new(1))),
                Claim::Found(found) => (Some(found.number()), false),
            }
        });
        drop(first);
        drop(cancelled);
        last.join()
    });
}

fn load_or_fail(fixture: &Fixture, load: impl FnOnce() -> Result<Value, u8>) -> Result<Value, u8> {
    let result = (fixture.cache).get_or_load(&Tracked::new(A), || load().map(Tracked::new));
    result.map(|value| value.number()).map_err(|error| *error)
}

/// The second caller starts during the load, and may come in time for its error or too late.
fn caller_during_a_failing_load(write: fn(&Fixture), expected: &[Result<Value, u8>]) {
    assert_outcomes(3, expected.iter().copied(), move || {
        let (fixture, mut second) = (holding(&[]), None);
        let first = load_or_fail(&fixture, || {
            write(&fixture);
            second = Some(spawn(&fixture, |fixture| load_or_fail(fixture, || Ok(2))));
            Err(1)
        });
        assert_eq!(first, Err(1));
        let second = second.unwrap().join();
        fixture.finish();
        assert_eq!(fixture.get(A), second.ok());
        second
    });
}

#[test]
fn shared_error_against_a_latecomer() {
    caller_during_a_failing_load(|_| (), &[Err(1), Ok(2)]);
}

#[test]
fn error_is_not_shared_after_a_write() {
    caller_during_a_failing_load(|fixture| _ = fixture.remove(A), &[Ok(2)]);
}

#[test]
fn bulk_load_can_be_sent() {
    fn assert_send(_: impl Send) {}
    let _only_compiled = |fixture: &Fixture, keys: &[Tracked]| {
        let load = |_| async { Ok::<_, ()>(Vec::new()) };
        assert_send(fixture.cache.get_or_load_many_async(keys, load));
    };
}

/// Each key is loaded once, and both calls get the same values. The outcome is who loaded which.
#[test]
fn bulk_loads_that_cross() {
    assert_outcomes(2, [[1, 1], [1, 2], [2, 2]], || {
        let (fixture, loads) = (Setup::growing(2).build(), Arc::new(AtomicUsize::new(0)));
        let callers = [([A, B], 1), ([B, A], 2)].map(|(keys, value)| {
            let loads = Arc::clone(&loads);
            let load = move |missing: Vec<Tracked>| {
                loads.fetch_add(missing.len(), Relaxed);
                Ok::<_, ()>(
                    missing
                        .into_iter()
                        .map(move |key| (key, Tracked::new(value))),
                )
            };
            spawn(&fixture, move |fixture| {
                let values = fixture
                    .cache
                    .get_or_load_many(&keys.map(Tracked::new), load);
                let values = values.unwrap();
                [0, 1].map(|index| values[index].as_ref().unwrap().number())
            })
        });
        let [[a, b], reversed] = callers.map(|caller| caller.join());
        assert_eq!(reversed, [b, a]);
        assert_eq!(loads.load(Relaxed), 2, "a key was loaded twice");
        assert_eq!(fixture.finish().entries, [(A, a), (B, b)]);
        [a, b]
    });
}
