//! Seeded mixes of every operation on 2 to 16 threads, checked key by key.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::policy::Adaptive;

use crate::common::{on_threads, watchdog};
use crate::recorded::Request::{self, *};
use crate::recorded::{Observed, Services, Shape, Size, Subject, Summary, Witness};

const THREADS: [u64; 5] = [2, 3, 4, 8, 16];
const CALLS_PER_HISTORY: u64 = 320;

/// The clock moves between rounds, so that later calls race over entries that have expired.
const ROUNDS: u64 = 4;
const PAUSE: Duration = Duration::from_millis(400);

/// The keys that most calls are for. Any others are there to make the table grow and shrink.
const HOT_KEYS: u64 = 8;

/// Enough to take a table to eight sets, from where it shrinks by itself when it is emptied.
const MANY_KEYS: u64 = 96;
const ROOMY_CAPACITY: usize = 1_000;

/// `WAYCACHE_HISTORIES` sets how many histories each test checks for each number of threads.
fn histories() -> u64 {
    std::env::var("WAYCACHE_HISTORIES").map_or(12, |count| {
        count.parse().expect("WAYCACHE_HISTORIES must be a number")
    })
}

fn random_request(rng: &mut StdRng, keys: u64) -> Request {
    let key = rng.random_range(0..keys.min(HOT_KEYS));
    let ttl = Duration::from_millis(rng.random_range(1..1_000));
    match rng.random_range(0..144) {
        0..20 => Get(key),
        20..24 => Contains(key),
        24..44 => Insert(key),
        44..54 => InsertIfAbsent(key),
        54..68 => Remove(key),
        68..74 => ComputePut(key),
        74..78 => ComputeRemove(key),
        78..80 => ComputeKeep(key),
        80..88 => ComputeUpdate(key),
        88..96 => ComputePutWithTtl(key, ttl),
        96..104 => SetTtl(key, ttl),
        104 => SetTtl(key, Duration::MAX),
        105..117 => RemainingTtl(key),
        117..123 => Load(key),
        123..126 => LoadOrShareError(key),
        126..128 => FailToLoad(key),
        128..132 => PermitInsert(key),
        132..134 => PermitRemove(key),
        134 => InsertTooHeavy(key),
        135..137 => Iterate,
        137 => Reject(key),
        138 => InvalidateKeys(key),
        139 if keys <= HOT_KEYS => Clear,
        140 if keys <= HOT_KEYS => SetMaxWeight(rng.random_range(1..8)),
        141..143 if keys <= HOT_KEYS => SetCapacity(rng.random_range(1..8)),
        _ => RunPendingTasks,
    }
}

/// Takes a table through all its sizes and back, beside the other threads' calls.
fn tide(size: Size, round: u64) -> Vec<Request> {
    let cold_keys = HOT_KEYS..MANY_KEYS;
    match (size, round % 2) {
        (_, 0) => {
            let room = [SetCapacity(ROOMY_CAPACITY), SetMaxWeight(2 * MANY_KEYS)];
            room.into_iter().chain(cold_keys.map(Insert)).collect()
        }
        (Size::Shared(_), _) => vec![SetCapacity(40), SetCapacity(5), Iterate],
        (Size::Weight(_), _) => vec![SetMaxWeight(40), SetMaxWeight(6), Iterate],
        _ if round == 1 => cold_keys.map(Remove).chain([RunPendingTasks]).collect(),
        _ => vec![Clear],
    }
}

#[derive(Debug, Default)]
struct Totals {
    histories: Summary,
    /// The calls during which the number of sets changed.
    calls_across_growth: AtomicUsize,
    calls_across_shrinking: AtomicUsize,
}

fn run_round(
    subject: &Subject<impl Observed>,
    shape: Shape,
    threads: u64,
    seed: u64,
    round: u64,
    totals: &Totals,
) {
    let has_tide = shape.keys == MANY_KEYS;
    on_threads(threads + u64::from(has_tide), |thread| {
        if thread == threads {
            return tide(shape.size, round)
                .into_iter()
                .for_each(|call| subject.perform(call));
        }
        let mut rng = StdRng::seed_from_u64((seed * ROUNDS + round) << 8 | thread);
        for _ in 0..CALLS_PER_HISTORY / ROUNDS / threads {
            let before = subject.sets();
            subject.perform(random_request(&mut rng, shape.keys));
            let after = subject.sets();
            totals
                .calls_across_growth
                .fetch_add(usize::from(after > before), Relaxed);
            totals
                .calls_across_shrinking
                .fetch_add(usize::from(after < before), Relaxed);
        }
    });
}

fn check_history<P: Observed>(shape: Shape, threads: u64, seed: u64, totals: &mut Arc<Totals>) {
    let subject = Arc::new(Subject::<P>::new(shape));
    let (shared, counts) = (Arc::clone(&subject), Arc::clone(totals));
    watchdog(move || {
        for round in 0..ROUNDS {
            run_round(&shared, shape, threads, seed, round, &counts);
            shared.wait(PAUSE);
        }
    });
    let summary = Arc::into_inner(subject).unwrap().verify();
    let total = &mut Arc::get_mut(totals).unwrap().histories;
    total.events += summary.events;
    total.evictions += summary.evictions;
    total.racing_writes += summary.racing_writes;
}

/// Returns the number of evictions.
fn check_histories<P: Observed>(size: Size, keys: u64, services: &[Services]) -> usize {
    let mut totals = Arc::default();
    // With two hashes, a set of any table has more keys than ways, and overflows.
    let hashes = if keys == MANY_KEYS {
        [keys, 2, keys - 3]
    } else {
        [keys, 2, 1]
    };
    for seed in 0..histories() {
        for threads in THREADS {
            let shape = Shape {
                size,
                keys,
                hashes: hashes[seed as usize % hashes.len()],
                services: services[seed as usize % services.len()],
            };
            check_history::<P>(shape, threads, seed, &mut totals);
        }
    }
    println!("{size:?}: {totals:?}");
    assert!(
        totals.histories.racing_writes > 0,
        "no two writes to a key overlapped"
    );
    if keys == MANY_KEYS {
        assert!(
            totals.calls_across_growth.load(Relaxed) > 0,
            "no call overlapped growth"
        );
        assert!(
            totals.calls_across_shrinking.load(Relaxed) > 0,
            "no call overlapped shrinking"
        );
    }
    totals.histories.evictions
}

const UNWEIGHED: &[Services] = &[Services::None, Services::Listener];

fn strict(sets: usize, ways: usize) -> Size {
    Size::Strict { sets, ways }
}

#[test]
fn with_a_way_for_each_key_nothing_is_evicted() {
    assert_eq!(check_histories::<Witness>(strict(1, 6), 6, UNWEIGHED), 0);
}

#[test]
fn when_all_keys_share_one_way() {
    assert!(check_histories::<Witness>(strict(1, 1), 6, UNWEIGHED) > 0);
}

#[test]
fn when_keys_outnumber_the_ways() {
    assert!(check_histories::<Witness>(strict(2, 2), 8, UNWEIGHED) > 0);
}

#[test]
fn with_every_service_on() {
    assert!(check_histories::<Witness>(strict(2, 3), 8, &[Services::All]) > 0);
}

#[test]
fn when_any_thread_may_resize_a_tiny_cache() {
    let services = [
        Services::None,
        Services::Listener,
        Services::All,
        Services::None,
    ];
    assert!(check_histories::<Witness>(Size::Shared(4), 8, &services) > 0);
}

#[test]
fn while_an_unbounded_cache_grows_and_shrinks() {
    assert_eq!(
        check_histories::<Witness>(Size::Unbounded, MANY_KEYS, UNWEIGHED),
        0
    );
}

#[test]
fn while_the_capacity_rises_and_falls() {
    assert!(check_histories::<Witness>(Size::Shared(ROOMY_CAPACITY), MANY_KEYS, UNWEIGHED) > 0);
}

#[test]
fn while_the_weight_budget_rises_and_falls() {
    let services = [Services::Listener, Services::All];
    assert!(check_histories::<Witness>(Size::Weight(2 * MANY_KEYS), MANY_KEYS, &services) > 0);
}

mod under_the_plain_default_policy {
    use super::*;

    const HEARD: &[Services] = &[Services::Listener, Services::All];

    #[test]
    fn in_a_tiny_cache() {
        assert!(check_histories::<Adaptive>(Size::Shared(4), 8, HEARD) > 0);
    }

    #[test]
    fn while_the_capacity_rises_and_falls() {
        let size = Size::Shared(ROOMY_CAPACITY);
        assert!(check_histories::<Adaptive>(size, MANY_KEYS, &[Services::Listener]) > 0);
    }

    #[test]
    fn while_the_weight_budget_rises_and_falls() {
        assert!(check_histories::<Adaptive>(Size::Weight(2 * MANY_KEYS), MANY_KEYS, HEARD) > 0);
    }
}
