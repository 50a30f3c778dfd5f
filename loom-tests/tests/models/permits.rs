//! Permits against writes and each other, shared errors, and loads of many keys.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Waker};
use std::time::Duration;

use waycache_loom::{Claim, Op, Permit};

use crate::harness::{
    A, B, Fixture, Key, Setup, Tracked, UNWEIGHABLE, Value, assert_outcomes, spawn,
};

fn holding(keys: &[Key]) -> Arc<Fixture> {
    let fixture = Setup::ways(1).build();
    fixture.fill(keys);
    fixture
}

/// The value that a permit came with, and whether its write counted.
type Turn = (Option<Value>, bool);

fn add(fixture: &Fixture, more: Value) -> Turn {
    let permit = fixture.permit(A);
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
const AGAINST_A_REPLACE: &[(Turn, Option<Value>)] = &[
    ((Some(1), true), Some(2)),
    ((Some(1), false), Some(2)),
    ((Some(2), false), Some(2)),
    ((Some(2), true), Some(12)),
];

#[test]
fn permit_against_replace() {
    holder_against(
        2,
        add_ten,
        |fixture| fixture.insert(A, 2),
        AGAINST_A_REPLACE,
    );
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

/// An earlier permit has left the mark, so only the control word tells the write of this one.
#[test]
fn permit_for_a_marked_entry_against_replace() {
    assert_outcomes(2, AGAINST_A_REPLACE.iter().copied(), || {
        let fixture = holding(&[A]);
        drop(fixture.permit(A));
        let holder = spawn(&fixture, add_ten);
        fixture.insert(A, 2);
        let turn = holder.join();
        fixture.finish();
        (turn, fixture.get(A))
    });
}

#[test]
fn permit_against_compute() {
    let put = |fixture: &Fixture| {
        (fixture.cache).compute(Tracked::new(A), |_| Op::Put(Tracked::new(2)));
    };
    holder_against(2, add_ten, put, AGAINST_A_REPLACE);
}

/// The condition holds for the old value alone, so a removal that comes second is no write.
const AGAINST_A_CONDITION: &[(Turn, Option<Value>)] = &[
    ((Some(1), true), Some(11)),
    ((Some(1), false), None),
    ((None, false), None),
    ((None, true), Some(10)),
];

#[test]
fn permit_against_remove_if() {
    let remove = |fixture: &Fixture| {
        (fixture.cache).remove_if(&Tracked::new(A), |value| value.number() == 1);
    };
    holder_against(2, add_ten, remove, AGAINST_A_CONDITION);
}

#[test]
fn permit_against_invalidate_if() {
    let remove = |fixture: &Fixture| fixture.cache.invalidate_if(|_, value| value.number() == 1);
    holder_against(2, add_ten, remove, AGAINST_A_CONDITION);
}

#[test]
fn permit_outlasts_conditions_that_fail() {
    let keep = |fixture: &Fixture| {
        fixture.cache.remove_if(&Tracked::new(A), |_| false);
        fixture.cache.invalidate_if(|_, _| false);
    };
    holder_against(1, add_ten, keep, &[((Some(1), true), Some(11))]);
}

/// The short cut of a cache with no service must notice the mark.
#[test]
fn permit_against_a_plain_replace() {
    assert_outcomes(2, AGAINST_A_REPLACE.iter().copied(), || {
        let setup = Setup {
            lacks_listener: true,
            ..Setup::ways(1)
        };
        let fixture = setup.build();
        fixture.insert(A, 1);
        let holder = spawn(&fixture, add_ten);
        fixture.insert(A, 2);
        let turn = holder.join();
        fixture.finish();
        (turn, fixture.get(A))
    });
}

/// An eviction voids nothing, so the holder stores whether or not it saw the old value.
#[test]
fn permit_against_eviction() {
    let expected = [
        ((Some(1), true), None),
        ((Some(1), true), Some(11)),
        ((None, true), Some(10)),
    ];
    holder_against(2, add_ten, |fixture| fixture.insert(B, 2), &expected);
}

#[test]
fn permit_that_removes_against_replace() {
    let remove = |fixture: &Fixture| {
        let permit = fixture.permit(A);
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
        let permit = fixture.permit(A);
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

/// `A` has a deadline that an update has sealed before it failed, so `set_ttl` must copy the entry.
fn with_a_sealed_deadline() -> Arc<Fixture> {
    let setup = Setup {
        max_weight: Some(8),
        ..Setup::ways(1)
    };
    let fixture = setup.build();
    (fixture.cache).insert_with_ttl(Tracked::new(A), Tracked::new(1), SHORT);
    let update = || {
        fixture
            .cache
            .compute(Tracked::new(A), |_| Op::Update(Tracked::new(UNWEIGHABLE)))
    };
    assert!(catch_unwind(AssertUnwindSafe(update)).is_err());
    fixture
}

/// A value that was seen to expire must not return.
#[test]
fn copy_for_set_ttl_against_expiry() {
    let expected = [(true, [Some(1); 2]), (false, [None; 2])];
    assert_outcomes(3, expected, || {
        let (fixture, key) = (with_a_sealed_deadline(), || Tracked::new(A));
        let setter = spawn(&fixture, move |fixture| {
            fixture.cache.set_ttl(&key(), Duration::MAX)
        });
        fixture.advance(SHORT.as_secs());
        let (seen, was_live) = (fixture.get(A), setter.join());
        fixture.finish();
        (was_live, [seen, fixture.get(A)])
    });
}

/// The copy must be marked like its original, or a later write would not look for the load.
#[test]
fn write_after_a_copy_for_set_ttl() {
    assert_outcomes(2, [(false, Some(3)), (true, Some(3))], || {
        let (fixture, key) = (with_a_sealed_deadline(), || Tracked::new(A));
        let permit = fixture.permit(A);
        let writer = spawn(&fixture, move |fixture| {
            fixture.cache.set_ttl(&key(), LONG);
            fixture.insert(A, 3);
        });
        let has_counted = permit.insert(Tracked::new(2));
        writer.join();
        fixture.finish();
        (has_counted, fixture.get(A))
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
        let first = fixture.permit(A);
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
        let first = fixture.permit(A);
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

/// `get_or_load_all` loads `B` at once, and `A` in a second round if the other holder gives no value.
fn bulk_load_against_a_holder(
    give_back: fn(Permit<'_, Tracked, Tracked>),
    expected: &[(Vec<Vec<Key>>, Value)],
) {
    assert_outcomes(2, expected.to_vec(), move || {
        let fixture = Setup::growing(2).build();
        let permit = fixture.permit(A);
        let bulk = spawn(&fixture, |fixture| {
            let mut rounds = Vec::new();
            let load = |missing: Vec<Tracked>| {
                rounds.push(missing.iter().map(Tracked::number).collect());
                Ok::<_, ()>(missing.into_iter().map(|key| (key, Tracked::new(2))))
            };
            let values = fixture
                .cache
                .get_or_load_all(&[A, B].map(Tracked::new), load);
            let number =
                |value: &Option<Tracked>| value.as_ref().expect("a key has no value").number();
            (
                rounds,
                values.unwrap().iter().map(number).collect::<Vec<_>>(),
            )
        });
        give_back(permit);
        let (rounds, values) = bulk.join();
        assert_eq!(fixture.finish().entries, [(A, values[0]), (B, values[1])]);
        (rounds, values[0])
    });
}

#[test]
fn bulk_load_against_a_holder_who_stores() {
    let store = |permit: Permit<'_, _, _>| assert!(permit.insert(Tracked::new(1)));
    bulk_load_against_a_holder(store, &[(vec![vec![B]], 1)]);
}

#[test]
fn bulk_load_against_a_holder_who_gives_up() {
    let expected = [(vec![vec![A, B]], 2), (vec![vec![B], vec![A]], 2)];
    bulk_load_against_a_holder(|permit| drop(permit), &expected);
}
