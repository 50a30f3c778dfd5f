//! A thread that stops for ever, at any step, holds up nobody and spoils nothing.

use std::cell::Cell;
use std::rc::Rc;

use shim::Step;

use crate::alone;
use crate::coverage::Coverage;
use crate::recorded::Request::{self, *};
use crate::recorded::{Services, Size, Subject};
use crate::scenario::{KEY, ONE_SET, Run, TTL, TWIN, WAYS};

const VACANT: &[u64] = &[1];
const FULL: &[u64] = &[1, TWIN];
const PRESENT: &[u64] = &[1, KEY];

/// Each call, with the keys that the set holds before it.
pub const CALLS: [(&[u64], Request); 24] = [
    (VACANT, Insert(KEY)),
    (FULL, Insert(KEY)),
    (PRESENT, Insert(KEY)),
    (FULL, InsertIfAbsent(KEY)),
    (PRESENT, InsertIfAbsent(KEY)),
    (PRESENT, Remove(KEY)),
    (FULL, ComputePut(KEY)),
    (PRESENT, ComputePut(KEY)),
    (PRESENT, ComputeRemove(KEY)),
    (PRESENT, ComputeKeep(KEY)),
    (PRESENT, Reject(KEY)),
    (PRESENT, Clear),
    (&[KEY, KEY, 1], RunPendingTasks),
    (VACANT, Load(KEY)),
    (FULL, Load(KEY)),
    (PRESENT, Get(KEY)),
    (PRESENT, Iterate),
    (PRESENT, ComputeUpdate(KEY)),
    (FULL, ComputePutWithTtl(KEY, TTL)),
    (PRESENT, SetTtl(KEY, TTL)),
    (PRESENT, RemainingTtl(KEY)),
    (PRESENT, PermitInsert(KEY)),
    (PRESENT, PermitRemove(KEY)),
    (PRESENT, InvalidateKeys(KEY)),
];

const CORE_SITES: &str =
    "Hash Eq Clone Drop closure loader victim on_insert on_update on_hit on_remove";

#[test]
fn a_call_stopped_at_any_step_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    for (keys, request) in CALLS {
        coverage.every_step_of(request, || Run::new(ONE_SET, Services::None, keys));
    }
    coverage.assert_reached(CORE_SITES);
}

#[test]
fn a_call_stopped_with_every_service_on_and_a_load_in_flight_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let more = [(PRESENT, InsertTooHeavy(KEY)), (PRESENT, SetMaxWeight(1))];
    for (keys, request) in CALLS.into_iter().chain(more) {
        coverage.every_step_of(request, || {
            let mut run = Run::new(ONE_SET, Services::All, keys);
            // A key that is there is then loaded too, as a refresh.
            run.subject.age();
            let would_wait = matches!(request, Load(_) | PermitInsert(_) | PermitRemove(_));
            run.stop_in_loader(if would_wait { 2 } else { KEY });
            run
        });
    }
    coverage.assert_reached(&format!("{CORE_SITES} weigher listener expire_after"));
}

#[test]
fn a_call_stopped_in_a_refresh_or_among_expired_entries_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let later = |pass_time: fn(&Subject), keys| {
        let run = Run::new(ONE_SET, Services::All, keys);
        pass_time(&run.subject);
        run
    };
    coverage.every_step_of(Load(KEY), || later(Subject::age, PRESENT));
    coverage.every_step_of(Insert(KEY), || later(Subject::expire, PRESENT));
    coverage.every_step_of(Insert(KEY), || later(Subject::expire, FULL));
    coverage.every_step_of(RunPendingTasks, || later(Subject::expire, PRESENT));
    coverage.assert_reached("loader on_update on_remove listener");
}

/// Each change of the capacity moves the table under the stopped call.
#[test]
fn a_call_stopped_in_a_cache_that_is_resized_or_bounded_by_weight_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let more = [(PRESENT, SetCapacity(1)), (PRESENT, SetCapacity(WAYS + 2))];
    for (keys, request) in CALLS.into_iter().chain(more) {
        let prepare = || Run::new(Size::Shared(WAYS), Services::None, keys);
        coverage.every_step_with(request, prepare, Run::finish);
    }
    let weighed = [
        (FULL, Insert(KEY)),
        (PRESENT, InsertTooHeavy(KEY)),
        (PRESENT, SetMaxWeight(1)),
    ];
    for (keys, request) in weighed {
        let prepare = || Run::new(Size::Weight(3), Services::Listener, keys);
        coverage.every_step_with(request, prepare, Run::finish);
    }
    coverage.assert_reached(&format!("{CORE_SITES} on_move rank weigher listener"));
}

/// A later write would hide what the stopped call does when it wakes, so each here is the only one.
#[test]
fn a_permit_or_a_change_of_deadline_stopped_at_any_step_undoes_no_other_write() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let writes = [
        SetTtl(KEY, TTL / 2),
        ComputeUpdate(KEY),
        Remove(KEY),
        InvalidateKeys(KEY),
    ];
    for write in writes {
        for stopped in [
            PermitInsert(KEY),
            PermitRemove(KEY),
            ComputeUpdate(KEY),
            SetTtl(KEY, TTL / 4),
        ] {
            let prepare = || {
                let run = Run::new(ONE_SET, Services::Listener, &[]);
                run.subject.perform(ComputePutWithTtl(KEY, TTL));
                run
            };
            let others = move |subject: &Subject| {
                [write, Get(KEY), RemainingTtl(KEY)]
                    .into_iter()
                    .for_each(|call| subject.perform(call));
            };
            coverage.every_step_with(stopped, prepare, |run, _| run.finish_after(others));
        }
    }
    coverage.assert_reached("loader on_update on_remove");
}

#[test]
fn a_change_of_deadline_stopped_beside_a_permit_takes_effect_once() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let prepare = || {
        let mut run = Run::new(ONE_SET, Services::Listener, PRESENT);
        run.stop_with_permit(KEY);
        run
    };
    coverage.every_step_with(SetTtl(KEY, TTL), prepare, |run, _| {
        run.finish_after(|subject| {
            let calls = [RemainingTtl(KEY), Insert(KEY), RemainingTtl(KEY)];
            calls.into_iter().for_each(|call| subject.perform(call));
        });
    });
    coverage.assert_reached("Clone");
}

/// How many replacements a thread makes before one that frees a batch of earlier ones.
fn replacements_before_a_tidy() -> usize {
    let run = Run::new(ONE_SET, Services::None, PRESENT);
    let drops = || {
        let dropped = Rc::new(Cell::new(false));
        let flag = Rc::clone(&dropped);
        let hook = move |step| flag.set(flag.get() || step == Step::UserCode("Drop"));
        shim::with_hook(hook, || run.subject.perform(Insert(KEY)));
        dropped.get()
    };
    // The second, since a new bag has no share yet and is tidied at once.
    let mut tidies = (0..10_000).filter(|_| drops());
    tidies.nth(1).expect("writes free what they replace")
}

#[test]
fn a_write_stopped_while_it_frees_garbage_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let repeats = replacements_before_a_tidy();
    coverage.every_step(1, |index| {
        let mut run = Run::new(ONE_SET, Services::None, PRESENT);
        let step = run.stop_after_repeats(repeats, Insert(KEY), index);
        (run, step)
    });
    coverage.assert_reached("Drop");
}

/// The first stops before each of its writes, and the second at each step. Wherever the first has
/// announced its entry, the second is its helper.
#[test]
fn two_admissions_stopped_at_once_hold_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    for (keys, rival) in [(VACANT, Insert(KEY)), (FULL, Insert(2))] {
        let run = Run::new(ONE_SET, Services::None, keys);
        for owner_index in run.indices_of_writes(Insert(KEY)) {
            coverage.every_step(1, |index| {
                let mut run = Run::new(ONE_SET, Services::None, keys);
                run.stop(Insert(KEY), owner_index);
                let step = run.stop(rival, index);
                if (owner_index + index) % 2 == 0 {
                    run.reverse();
                }
                (run, step)
            });
        }
    }
    coverage.assert_reached("Eq victim on_remove");
}

#[test]
fn more_stopped_writers_than_ways_hold_up_nobody() {
    let same_key = [Insert(KEY); 2 * WAYS + 1];
    let all_keys = [KEY, 1, 2, 3, TWIN].map(Insert);
    let mixed = [Load(KEY), ComputePut(KEY), Insert(2), Remove(1), Clear];
    let (_alone, mut coverage) = (alone(), Coverage::default());
    for services in [Services::None, Services::All] {
        for requests in [same_key, all_keys, mixed] {
            coverage.every_step(1, |index| {
                let mut run = Run::new(ONE_SET, services, FULL);
                let steps = requests.map(|request| run.stop(request, index));
                (run, steps.into_iter().flatten().next())
            });
        }
    }
    coverage.assert_reached("victim on_insert weigher listener");
}
