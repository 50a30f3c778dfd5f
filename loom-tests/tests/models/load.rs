//! Loads against writes, and leaders against their waiters.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Waker};

use shim::sync::{AtomicBool, AtomicU8, AtomicU64};
use shim::thread::block_on;
use waycache_loom::Op;

use crate::harness::{
    A, B, C, D, Fixture, LIFETIME, Setup, Tracked, Value, assert_outcomes, spawn,
};

const OLD: Value = 1;
const STALE: Value = 2;
const CURRENT: Value = 3;

fn load(fixture: &Fixture, loader: impl FnOnce() -> Value) -> Value {
    let loader = || Tracked::new(loader());
    (fixture.cache.get_or_insert_with(&Tracked::new(A), loader)).number()
}

fn cached(fixture: &Fixture) -> Option<Value> {
    fixture.finish();
    fixture.get(A)
}

/// One more key splits the table.
fn about_to_split() -> Arc<Fixture> {
    let fixture = Setup::growing(4).build();
    fixture.fill(&[B, D]);
    fixture
}

fn empty() -> Arc<Fixture> {
    Setup::ways(1).build()
}

fn due_for_refresh() -> Arc<Fixture> {
    let setup = Setup {
        refreshes: true,
        ..Setup::ways(1)
    };
    let fixture = setup.build();
    fixture.insert(A, OLD);
    fixture.advance(LIFETIME);
    fixture
}

/// One thread loads from a source. The other changes that source, and then tells the cache by
/// `write`. The outcome is what the first loaded, and what stays cached.
fn load_against(
    preemptions: usize,
    start: fn() -> Arc<Fixture>,
    write: fn(&Fixture),
    expected: &[(Value, Option<Value>)],
) {
    assert_outcomes(preemptions, expected.iter().copied(), move || {
        let (fixture, source) = (start(), Arc::new(AtomicU8::new(STALE)));
        let read_source = Arc::clone(&source);
        let leader = spawn(&fixture, move |fixture| {
            load(fixture, || read_source.load(SeqCst))
        });
        let writer = spawn(&fixture, move |fixture| {
            source.store(CURRENT, SeqCst);
            write(fixture);
            assert_ne!(fixture.get(A), Some(STALE), "a stale load was cached");
        });
        let loaded = leader.join();
        writer.join();
        (loaded, cached(&fixture))
    });
}

const AFTER_REMOVAL: &[(Value, Option<Value>)] =
    &[(STALE, None), (CURRENT, None), (CURRENT, Some(CURRENT))];

#[test]
fn load_against_remove() {
    load_against(2, empty, |fixture| _ = fixture.remove(A), AFTER_REMOVAL);
}

#[test]
fn load_against_a_compute_that_removes() {
    let remove = |fixture: &Fixture| _ = fixture.cache.compute(Tracked::new(A), |_| Op::Remove);
    load_against(2, empty, remove, AFTER_REMOVAL);
}

#[test]
fn load_against_clear() {
    load_against(2, empty, |fixture| fixture.cache.clear(), AFTER_REMOVAL);
}

#[test]
fn load_against_invalidate_keys() {
    let invalidate = |fixture: &Fixture| fixture.cache.invalidate_keys(|key| key.number() == A);
    load_against(2, empty, invalidate, AFTER_REMOVAL);
}

/// The load's own store splits the table, under the removal that voids it.
#[test]
fn load_that_splits_against_remove() {
    load_against(
        2,
        about_to_split,
        |fixture| _ = fixture.remove(A),
        AFTER_REMOVAL,
    );
}

/// A move is no write to the key, so the load stores.
#[test]
fn load_against_a_split() {
    let split = |fixture: &Fixture| fixture.insert(C, OLD);
    assert_outcomes(2, [(CURRENT, Some(CURRENT), 2)], move || {
        let fixture = about_to_split();
        let mut splitter = None;
        let loaded = load(&fixture, || {
            splitter = Some(spawn(&fixture, split));
            CURRENT
        });
        splitter.unwrap().join();
        (loaded, cached(&fixture), fixture.cache.sets())
    });
}

#[test]
fn load_against_insert() {
    const WRITTEN: Value = 4;
    let expected = [STALE, CURRENT, WRITTEN].map(|loaded| (loaded, Some(WRITTEN)));
    load_against(2, empty, |fixture| fixture.insert(A, WRITTEN), &expected);
}

/// The insert looks for a flight too early, and its value is evicted before the load publishes.
#[test]
fn load_that_begins_during_an_insert() {
    assert_outcomes(2, [false, true], || {
        let (fixture, is_written) = (empty(), Arc::new(AtomicBool::new(false)));
        let written = Arc::clone(&is_written);
        let writer = spawn(&fixture, move |fixture| {
            fixture.insert(A, CURRENT);
            written.store(true, SeqCst);
        });
        let leader = spawn(&fixture, move |fixture| {
            let mut was_overtaken = false;
            load(fixture, || {
                was_overtaken = is_written.load(SeqCst);
                fixture.insert(B, OLD);
                STALE
            });
            was_overtaken
        });
        let was_overtaken = leader.join();
        writer.join();
        let entries = fixture.finish().entries;
        assert!(!was_overtaken || entries == [(B, OLD)], "the write lost");
        was_overtaken
    });
}

#[test]
fn refresh_against_remove() {
    load_against(
        2,
        due_for_refresh,
        |fixture| _ = fixture.remove(A),
        AFTER_REMOVAL,
    );
}

/// The predicate keeps the old value, so the key ends up empty only if the stale one had replaced that.
#[test]
fn refresh_against_retain() {
    let retain = |fixture: &Fixture| fixture.cache.retain(|_, value| value.number() != STALE);
    let expected = [
        (STALE, None),
        (STALE, Some(OLD)),
        (CURRENT, Some(OLD)),
        (CURRENT, Some(CURRENT)),
    ];
    load_against(2, due_for_refresh, retain, &expected);
}

/// A caller that comes after a removal must not be handed the removed value by its flight.
fn caller_after(write: fn(&Fixture)) {
    assert_outcomes(
        2,
        [(false, STALE), (false, CURRENT), (true, CURRENT)],
        move || {
            let fixture = empty();
            let leader = spawn(&fixture, |fixture| load(fixture, || STALE));
            let writer = spawn(&fixture, move |fixture| {
                write(fixture);
                (fixture.has_notices(), load(fixture, || CURRENT))
            });
            leader.join();
            let outcome = writer.join();
            fixture.finish();
            outcome
        },
    );
}

#[test]
fn caller_after_remove() {
    caller_after(|fixture| _ = fixture.remove(A));
}

#[test]
fn caller_after_clear() {
    caller_after(|fixture| fixture.cache.clear());
}

/// The removal happens inside the loader, so the second caller surely comes after it.
#[test]
fn caller_after_a_write_loads_again() {
    assert_outcomes(3, [(STALE, CURRENT, Some(CURRENT))], || {
        let fixture = empty();
        let mut latecomer = None;
        let loaded = load(&fixture, || {
            fixture.remove(A);
            latecomer = Some(spawn(&fixture, |fixture| load(fixture, || CURRENT)));
            STALE
        });
        (loaded, latecomer.unwrap().join(), cached(&fixture))
    });
}

/// The outcome is each caller's value, and how many loaders ran.
fn two_callers(start: fn() -> Arc<Fixture>, expected: &[([Value; 2], u64)]) {
    assert_outcomes(2, expected.iter().copied(), move || {
        let (fixture, loads) = (start(), Arc::new(AtomicU64::new(0)));
        let callers = [4, 5].map(|value| {
            let loads = Arc::clone(&loads);
            let loader = move || {
                loads.fetch_add(1, SeqCst);
                value
            };
            spawn(&fixture, |fixture| load(fixture, loader))
        });
        let values = callers.map(|caller| caller.join());
        assert_eq!(cached(&fixture), values.into_iter().max());
        (values, loads.load(SeqCst))
    });
}

#[test]
fn two_callers_share_one_load() {
    two_callers(empty, &[([4, 4], 1), ([5, 5], 1)]);
}

#[test]
fn two_callers_share_one_refresh() {
    let values = [[4, 4], [5, 5], [4, OLD], [OLD, 5]];
    two_callers(due_for_refresh, &values.map(|values| (values, 1)));
}

/// `fail` starts a load that gives no value, and returns whether it led. A lost wake-up would be
/// a deadlock.
fn failure_against_a_waiter(fail: fn(&Fixture) -> bool, wait: fn(&Fixture) -> Value) {
    assert_outcomes(2, [true, false], move || {
        let fixture = empty();
        let (failing, waiter) = (spawn(&fixture, fail), spawn(&fixture, wait));
        let led = failing.join();
        assert_eq!(waiter.join(), CURRENT);
        assert_eq!(cached(&fixture), Some(CURRENT));
        led
    });
}

fn wait_in_a_thread(fixture: &Fixture) -> Value {
    load(fixture, || CURRENT)
}

fn wait_in_a_task(fixture: &Fixture) -> Value {
    let loader = async { Tracked::new(CURRENT) };
    block_on(fixture.cache.get_or_insert_async(&Tracked::new(A), loader)).number()
}

#[test]
fn failed_leader_against_a_waiter() {
    let fail = |fixture: &Fixture| {
        let result = (fixture.cache).try_get_or_insert_with(&Tracked::new(A), || Err(()));
        result.is_err()
    };
    failure_against_a_waiter(fail, wait_in_a_thread);
}

#[test]
fn panicking_leader_against_a_waiter() {
    let fail = |fixture: &Fixture| {
        // Unlike `panic!`, it prints nothing.
        let call = || load(fixture, || resume_unwind(Box::new(())));
        catch_unwind(AssertUnwindSafe(call)).is_err()
    };
    failure_against_a_waiter(fail, wait_in_a_thread);
}

#[test]
fn cancelled_leader_against_a_waiting_task() {
    let cancel = |fixture: &Fixture| {
        let key = Tracked::new(A);
        let call = pin!(fixture.cache.get_or_insert_async(&key, pending()));
        call.poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
    };
    failure_against_a_waiter(cancel, wait_in_a_task);
}
