//! A thread that stops while a table of several sets grows or shrinks holds up nobody.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, mpsc};

use waycache_stepped::Cache;

use crate::alone;
use crate::coverage::Coverage;
use crate::recorded::Request::{self, *};
use crate::recorded::{Services, Shape, Size, Subject};
use crate::scenario::{KEY, Run};
use crate::stopped::{PATIENCE, Stopped, nth, others_finish};

/// One key more than this many for each set makes a table grow.
const CROWDED: u64 = 16;

/// More than the ways of two sets, and enough to make a table of four grow.
const KEYS: u64 = 4 * CROWDED + 4;

/// A cache with the keys below `len`.
fn filled(size: Size, services: Services, len: u64) -> Run {
    let shape = Shape {
        size,
        keys: KEYS,
        hashes: KEYS,
        services,
    };
    Run::with_shape(shape, &Vec::from_iter(0..len))
}

/// Checks that `request`, when nothing stops it, changes the number of sets as the test assumes.
#[track_caller]
fn assert_moves(run: Run, request: Request, sets: [usize; 2]) {
    let before = run.subject.sets();
    run.subject.perform(request);
    assert_eq!([before, run.subject.sets()], sets);
}

/// The history shows any key that is lost.
fn outgrow(subject: &Subject) {
    (1..KEYS).for_each(|key| subject.perform(Insert(KEYS - key)));
    subject.perform(Iterate);
    assert!(subject.sets() > 4, "the table has stopped growing");
}

/// Fills the table's next stage and takes from it, so that a late mover finds its slots changed.
fn stir(subject: &Subject, len: u64) {
    for key in 0..len {
        subject.perform([Remove(key), ComputeUpdate(key), Get(key)][key as usize % 3]);
    }
    subject.perform(Iterate);
}

#[test]
fn an_unbounded_cache_grows_past_a_stopped_mover_and_loses_no_key() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    // With two sets there are two units, so the table is half moved at some steps.
    let (len, request) = (2 * CROWDED, Insert(2 * CROWDED));
    let prepare = || filled(Size::Unbounded, Services::None, len);
    assert_moves(prepare(), request, [2, 4]);
    coverage.every_step_with(request, prepare, |run, _| {
        run.finish_after(move |subject| stir(subject, len));
    });
    coverage.every_step_with(request, prepare, |run, _| run.finish_after(outgrow));
    coverage.assert_reached("on_move");
}

#[test]
fn a_mover_stopped_in_a_weighted_cache_that_grows_holds_up_nobody() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let request = Insert(CROWDED);
    // The insert takes the last of the budget, so the others must evict from a table on the move.
    let prepare = || filled(Size::Weight(CROWDED * 3 / 2 + 1), Services::All, CROWDED);
    assert_moves(prepare(), request, [1, 2]);
    coverage.every_step_with(request, prepare, Run::finish);
    coverage.every_step_with(request, prepare, |run, _| {
        run.finish_after(|subject| stir(subject, CROWDED));
    });
    coverage.assert_reached("on_move weigher");
}

#[test]
fn a_mover_stopped_in_a_table_that_shrinks_holds_up_nobody() {
    const LEFT: u64 = 6;
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let request = SetCapacity(LEFT as usize - 1);
    let prepare = || {
        let run = filled(Size::Shared(1_000), Services::Listener, CROWDED + 1);
        (LEFT..=CROWDED).for_each(|key| run.subject.perform(Remove(key)));
        run
    };
    assert_moves(prepare(), request, [2, 1]);
    coverage.every_step_with(request, prepare, Run::finish);
    // New keys may then be more than the smaller table has ways for.
    coverage.every_step_with(request, prepare, |run, _| {
        run.finish_after(|subject| {
            subject.perform(SetCapacity(1_000));
            stir(subject, CROWDED);
        });
    });
    coverage.assert_reached("on_move victim rank listener");
}

/// All keys have one hash, so the key after the last way of their set needs an overflow block.
#[test]
fn a_call_stopped_while_its_set_overflows_holds_up_nobody_and_loses_no_key() {
    const FULL: u64 = 32;
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let shape = Shape {
        size: Size::Unbounded,
        keys: FULL + 3,
        hashes: 1,
        services: Services::None,
    };
    let others = |subject: &Subject| {
        let calls = [
            Insert(FULL + 1),
            InsertIfAbsent(FULL),
            Remove(KEY),
            Insert(FULL + 2),
            Get(FULL),
            Iterate,
        ];
        calls.into_iter().for_each(|call| subject.perform(call));
    };
    let prepare = || Run::with_shape(shape, &Vec::from_iter(0..FULL));
    coverage.every_step_with(Insert(FULL), prepare, |run, _| run.finish_after(others));
    coverage.assert_reached("Eq on_insert");
}

#[test]
fn a_call_that_sleeps_through_three_moves_still_finds_its_key() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    for request in [
        Get(KEY),
        Insert(KEY),
        Remove(KEY),
        ComputeUpdate(KEY),
        Iterate,
    ] {
        let prepare = || filled(Size::Unbounded, Services::None, 2);
        coverage.every_step_with(request, prepare, |run, _| run.finish_after(outgrow));
    }
    coverage.assert_reached("Eq Clone closure");
}

/// The table that the stopped call has chosen is too small for what others then insert.
#[test]
fn an_unbounded_cache_that_refills_past_a_stopped_shrinker_loses_no_key() {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let request = Remove(KEY);
    let prepare = || {
        let run = filled(Size::Unbounded, Services::None, KEYS);
        (CROWDED..KEYS).for_each(|key| run.subject.perform(Remove(key)));
        run
    };
    assert_moves(prepare(), request, [8, 2]);
    coverage.every_step_with(request, prepare, |run, _| run.finish_after(outgrow));
    coverage.assert_reached("on_move");
}

/// A marked entry goes only by a commit, which a frozen set refuses while its slots may still look as ever.
/// So whoever picks one as its victim must finish the move.
#[test]
fn an_eviction_of_a_marked_entry_gets_past_a_stopped_mover() {
    const LEN: u64 = 2 * CROWDED;
    let _alone = alone();
    // For some of these the new key's set is not the victim's, so the write's own probe helps no move.
    for victim in 0..4 {
        for index in 0.. {
            let builder = Cache::<u64, u64>::builder().max_weight(1);
            let builder = builder.hasher(BuildHasherDefault::<DefaultHasher>::default());
            let cache = builder.weigher(|_, weight| *weight).build().unwrap();
            (0..LEN).for_each(|key| cache.insert(key, (key == victim).into()));
            drop(cache.claim(&victim, |_| false));
            assert_eq!(cache.sets(), 2);
            let (mover, evictor) = (cache.clone(), cache.clone());
            let stopped = Stopped::at(nth(index), || (), move || mover.insert(LEN, 0));
            if stopped.at.is_none() {
                assert_eq!(cache.sets(), 4, "the insert moves nothing");
                break;
            }
            let evict = move || evictor.insert(LEN + 1 + victim, 1);
            let progress = others_finish(vec![stopped], PATIENCE, evict);
            assert!(progress.is_ok(), "held up by step {index}");
            assert_eq!((cache.peek(&victim), cache.weight()), (None, 1));
        }
    }
}

/// A new set that a stopped mover has filled is not yet the entries' home. Lookups would still find a
/// victim from there in its old set, and read it after it was freed.
#[test]
fn the_default_policy_evicts_nothing_from_a_half_moved_unit() {
    const LEFT: usize = 144;
    let _alone = alone();
    for index in (0..).step_by(5) {
        let (notify, victims) = mpsc::channel();
        let builder = Cache::<u64, u64>::builder().capacity(384);
        let builder = builder.eviction_listener(move |key, _, _| _ = notify.send(*key));
        let cache = Arc::new(builder.build().unwrap());
        (0..400).for_each(|key| cache.insert(key, key));
        (0..400).for_each(|key| _ = cache.len() > LEFT && cache.invalidate(&key));
        let shrunk = Arc::clone(&cache);
        let shrink = move || shrunk.set_capacity(LEFT).unwrap();
        let stopped = Stopped::at(nth(index), || (), shrink);
        victims.try_iter().for_each(drop);
        for key in 1_000..1_003 {
            cache.insert(key, key);
            for victim in victims.try_iter() {
                assert_eq!(cache.peek(&victim), None, "stopped at step {index}");
            }
        }
        let was_stopped = stopped.at.is_some();
        stopped.release();
        assert_eq!((cache.sets(), cache.len()), (12, LEFT));
        if !was_stopped {
            return;
        }
    }
}
