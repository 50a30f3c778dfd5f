//! How many distinct cache lines each operation writes with atomics, and who else writes them.
//!
//! Lines are told apart by experiment, not from the layout: each operation runs in many sets on
//! several threads. The count leaves out the plain stores that fill a new entry and a thread's bag,
//! and the insides of crossbeam-epoch and seize. `--nocapture` prints the tables.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Barrier, Mutex};
use std::time::Duration;

use shim::Step;
use waycache::policy::{Lru, Policy};
use waycache::{Builder, Cache, FnMapper};

use crate::alone;
use crate::common::{catch, on_threads};
use Operation::*;

const LINE: usize = 64;
const CAPACITY: usize = 65_536;
const THREADS: usize = 4;
/// Trials use every fourth set, since a policy's state for neighbours may share a line.
const SPACING: usize = 4;

/// A key is its set and a number.
type Key = (usize, usize);
type TestCache<P> = Cache<Key, u64, P, FnMapper<Key>>;
type Lines = BTreeSet<usize>;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Operation {
    WarmHit,
    ColdHit,
    Miss,
    Replace,
    Admit,
    Evict,
    Remove,
}

impl Operation {
    /// Prepares an unused set, and returns the lines that the operation then writes.
    fn trial<P: Policy<Key, u64>>(self, cache: &TestCache<P>, set: usize) -> Lines {
        let ways = cache.ways();
        let (resident, absent) = ((set, 0), (set, usize::MAX));
        (0..ways - 1).for_each(|key| cache.insert((set, key), 1));
        // Other keys come and go through the last way, and the resident grows cold.
        for key in ways..2 * ways {
            cache.insert((set, key), 1);
            cache.invalidate(&(set, key));
        }
        match self {
            WarmHit | Replace => assert!(cache.get(&resident).is_some()),
            Evict => cache.insert((set, ways - 1), 1),
            ColdHit | Miss | Admit | Remove => {}
        }
        // A thread's first lookup gives its record a place for statistics.
        assert!(cache.get(&absent).is_none());
        // The first removal after this tidies, so the measured write is not the one of its batch.
        cache.run_pending_tasks();
        cache.insert((set + SPACING / 2, 0), 1);
        cache.invalidate(&(set + SPACING / 2, 0));
        lines_written(|| match self {
            WarmHit | ColdHit => assert!(cache.get(&resident).is_some()),
            Miss => assert!(cache.get(&absent).is_none()),
            Replace => cache.insert(resident, 2),
            Admit | Evict => cache.insert(absent, 2),
            Remove => assert!(cache.invalidate(&resident)),
        })
    }
}

fn lines_written(work: impl FnOnce()) -> Lines {
    let lines = Rc::new(RefCell::new(Lines::new()));
    let written = Rc::clone(&lines);
    let hook = move |step| {
        if let Step::Write(address) = step {
            written.borrow_mut().insert(address / LINE);
        }
    };
    shim::with_hook(hook, work);
    lines.take()
}

/// The lines of each trial, with its thread. The threads take turns, so that no race adds a write.
fn in_turns(trials: impl Fn(usize) -> Vec<Lines> + Sync) -> Vec<(usize, Lines)> {
    let (turn, end) = (Mutex::new(()), Barrier::new(THREADS));
    let results = on_threads(THREADS as u64, |thread| {
        let turn = turn.lock();
        // The first call of a thread takes a number from the pool of all threads.
        Cache::new(1).insert(0_u64, 0_u64);
        let lines = catch(|| trials(thread as usize));
        drop(turn);
        // A thread that exits leaves its record to the next.
        end.wait();
        Vec::from_iter(
            lines
                .unwrap()
                .into_iter()
                .map(|lines| (thread as usize, lines)),
        )
    });
    results.concat()
}

/// For each line, the thread of each trial that wrote it.
fn writers_of(trials: &[(usize, Lines)]) -> BTreeMap<usize, Vec<usize>> {
    let mut writers: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (thread, lines) in trials {
        (lines.iter()).for_each(|line| writers.entry(*line).or_default().push(*thread));
    }
    writers
}

/// Lines of the key's set, of the whole cache, and of the thread's own record.
type Counts = [usize; 3];
const SET: usize = 0;
const WHOLE_CACHE: usize = 1;
const OWN_RECORD: usize = 2;

/// The counts of each trial.
fn measure<P>(builder: Builder<Key, u64, P>, operation: Operation) -> Vec<Counts>
where
    P: Policy<Key, u64, SetState: Sync, SlotState: Sync> + Sync,
{
    let builder = builder.capacity(CAPACITY).set_mapper(|key, _| key.0);
    let cache = builder.build().unwrap();
    let trials = in_turns(|thread| {
        let sets = (thread * SPACING..cache.sets()).step_by(THREADS * SPACING);
        sets.map(|set| operation.trial(&cache, set)).collect()
    });

    let writers = writers_of(&trials);
    let kind_of = |line: &usize| match &writers[line][..] {
        [_] => SET,
        threads if threads.iter().all(|thread| *thread == threads[0]) => OWN_RECORD,
        _ => WHOLE_CACHE,
    };
    let count = |lines: &Lines, kind| lines.iter().filter(|line| kind_of(line) == kind).count();
    let counts = |lines| [SET, WHOLE_CACHE, OWN_RECORD].map(|kind| count(lines, kind));
    trials.iter().map(|(_, lines)| counts(lines)).collect()
}

/// Checks the median trial of each operation, and every trial of a warm hit and of a miss.
fn assert_counts<P>(builder: fn() -> Builder<Key, u64, P>, table: [(Operation, Counts); 7])
where
    P: Policy<Key, u64, SetState: Sync, SlotState: Sync> + Sync,
{
    let _alone = alone();
    println!("\noperation  [set, whole cache, own record]: median, mean");
    let medians = table.map(|(operation, _)| {
        let mut trials = measure(builder(), operation);
        trials.sort_unstable();
        let median = trials[trials.len() / 2];
        let sum = |kind: usize| trials.iter().map(|counts| counts[kind]).sum::<usize>();
        let mean =
            [SET, WHOLE_CACHE, OWN_RECORD].map(|kind| sum(kind) as f64 / trials.len() as f64);
        println!("{:10} {median:?} {mean:.2?}", format!("{operation:?}"));

        if matches!(operation, WarmHit | Miss) {
            assert_eq!((sum(SET), sum(WHOLE_CACHE)), (0, 0), "{operation:?}");
        }
        // The default policy samples some operations for its statistics.
        assert!(mean[WHOLE_CACHE] < median[WHOLE_CACHE] as f64 + 0.25);
        (operation, median)
    });
    assert_eq!(medians, table);
}

#[test]
fn under_the_default_policy() {
    let table = [
        (WarmHit, [0, 0, 1]),
        (ColdHit, [1, 0, 1]),
        (Miss, [0, 0, 1]),
        (Replace, [1, 0, 1]),
        (Admit, [3, 0, 2]),
        (Evict, [4, 0, 2]),
        (Remove, [3, 0, 2]),
    ];
    assert_counts(Cache::builder, table);
}

#[test]
fn under_lru() {
    let table = [
        (WarmHit, [0, 0, 1]),
        (ColdHit, [2, 0, 1]),
        (Miss, [0, 0, 1]),
        (Replace, [1, 0, 1]),
        (Admit, [2, 0, 2]),
        (Evict, [3, 0, 2]),
        (Remove, [1, 0, 2]),
    ];
    assert_counts(|| Cache::builder().policy(Lru), table);
}

#[test]
fn with_a_time_to_live_statistics_and_weights() {
    let builder = || {
        let builder = Cache::builder().time_to_live(Duration::from_secs(3600));
        builder.record_stats().weigher(|_, value| *value)
    };
    let table = [
        (WarmHit, [0, 0, 2]),
        (ColdHit, [1, 0, 2]),
        (Miss, [0, 0, 2]),
        (Replace, [3, 0, 2]),
        (Admit, [4, 0, 2]),
        (Evict, [5, 0, 3]),
        (Remove, [3, 0, 2]),
    ];
    assert_counts(builder, table);
}

/// The share of `calls` that write the busiest line which several threads write.
fn busiest_common_line(name: &str, call: impl Fn(u64) + Sync) -> f64 {
    const CALLS: u64 = 4_096;
    let trials = in_turns(|thread| {
        let numbers = thread as u64 * CALLS..(thread as u64 + 1) * CALLS;
        numbers
            .map(|number| lines_written(|| call(number)))
            .collect()
    });
    let writers = writers_of(&trials).into_values();
    // A record is not common just because another thread once takes it off the list. So the thread that
    // writes a line most counts as if it did so only as often as the others.
    let as_if_even = |threads: Vec<usize>| {
        let writes_of = |own| threads.iter().filter(|thread| **thread == own).count();
        (threads.len() - (0..THREADS).map(writes_of).max().unwrap()) * THREADS / (THREADS - 1)
    };
    let share = writers.map(as_if_even).max().unwrap_or(0) as f64 / trials.len() as f64;
    let lines =
        trials.iter().map(|(_, lines)| lines.len()).sum::<usize>() as f64 / trials.len() as f64;
    println!("{name:8} {lines:.2} lines a call, and the busiest common one in {share:.4} of them");
    share
}

/// Victims come from any set, so here a line of the whole cache shows by how often it is written.
#[test]
fn a_full_cache_whose_sets_share_the_capacity_seldom_writes_a_common_line() {
    /// Twice the policy's sample of one event in 32. The clock ticks once in 1,024 admissions.
    const SELDOM: f64 = 1.0 / 16.0;
    let _alone = alone();
    let cache = Cache::new(CAPACITY);
    let insert_from = |first: u64| {
        let cache = &cache;
        move |number| cache.insert(first + number, number)
    };
    // This shows that a common line would be seen.
    let counter = AtomicU64::new(0);
    assert_eq!(
        busiest_common_line("Counter", |_| _ = counter.fetch_add(1, Relaxed)),
        1.0
    );
    // While it fills, admissions pay from leases.
    assert!(busiest_common_line("Admit", insert_from(0)) < SELDOM);

    // The policy learns only after the first turn.
    let filled = CAPACITY as u64 * 5 / 4;
    (0..filled).for_each(insert_from(0));
    assert_eq!(cache.len(), CAPACITY);
    let stored = Vec::from_iter(cache.iter().map(|(key, _)| key));
    let resident = |number: u64| stored[number as usize];
    let hit = |number| assert!(cache.get(&resident(number)).is_some());
    let replace = |number| cache.insert(resident(CAPACITY as u64 / 2 + number), 0);
    let miss = |number| assert!(cache.get(&(filled + number)).is_none());
    assert!(busiest_common_line("ColdHit", hit) < SELDOM);
    assert_eq!(busiest_common_line("WarmHit", hit), 0.0);
    assert_eq!(busiest_common_line("Miss", miss), 0.0);
    assert!(busiest_common_line("Replace", replace) < SELDOM);
    assert!(busiest_common_line("Evict", insert_from(filled)) < SELDOM);
    assert_eq!(cache.len(), CAPACITY);
}
