//! Seeded mixes of every operation on 2 to 16 threads, checked key by key.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::common::{on_threads, watchdog};
use crate::recorded::Request::{self, *};
use crate::recorded::{Services, Shape, Subject, Summary};

const THREADS: [u64; 5] = [2, 3, 4, 8, 16];
const CALLS_PER_HISTORY: u64 = 320;

/// `WAYCACHE_HISTORIES` sets how many histories each test checks for each number of threads.
fn histories() -> u64 {
    std::env::var("WAYCACHE_HISTORIES").map_or(12, |count| {
        count.parse().expect("WAYCACHE_HISTORIES must be a number")
    })
}

fn random_request(rng: &mut StdRng, keys: u64) -> Request {
    let key = rng.random_range(0..keys);
    match rng.random_range(0..100) {
        0..20 => Get(key),
        20..24 => Contains(key),
        24..46 => Insert(key),
        46..56 => InsertIfAbsent(key),
        56..70 => Remove(key),
        70..80 => ComputePut(key),
        80..84 => ComputeRemove(key),
        84..86 => ComputeKeep(key),
        86..94 => Load(key),
        94 => InsertTooHeavy(key),
        95 => Iterate,
        96 => Reject(key),
        97 => Clear,
        98 => SetMaxWeight(rng.random_range(1..8)),
        _ => RunPendingTasks,
    }
}

fn check_history(shape: Shape, threads: u64, seed: u64) -> Summary {
    let subject = Arc::new(Subject::new(shape));
    let shared = Arc::clone(&subject);
    watchdog(move || {
        on_threads(threads, |thread| {
            let mut rng = StdRng::seed_from_u64(seed << 8 | thread);
            for _ in 0..CALLS_PER_HISTORY / threads {
                shared.perform(random_request(&mut rng, shape.keys));
            }
        });
    });
    Arc::into_inner(subject).unwrap().verify()
}

/// Returns the number of evictions.
fn check_histories(sets: usize, ways: usize, keys: u64, services: &[Services]) -> usize {
    let mut total = Summary::default();
    for seed in 0..histories() {
        for threads in THREADS {
            let shape = Shape {
                sets,
                ways,
                keys,
                hashes: [keys, 2, 1][seed as usize % 3],
                services: services[seed as usize % services.len()],
            };
            let summary = check_history(shape, threads, seed);
            total.events += summary.events;
            total.evictions += summary.evictions;
            total.racing_writes += summary.racing_writes;
        }
    }
    println!("{total:?}");
    assert!(total.racing_writes > 0, "no two writes to a key overlapped");
    total.evictions
}

const UNWEIGHED: &[Services] = &[Services::None, Services::Listener];

#[test]
fn with_a_way_for_each_key_nothing_is_evicted() {
    assert_eq!(check_histories(1, 6, 6, UNWEIGHED), 0);
}

#[test]
fn when_all_keys_share_one_way() {
    assert!(check_histories(1, 1, 6, UNWEIGHED) > 0);
}

#[test]
fn when_keys_outnumber_the_ways() {
    assert!(check_histories(2, 2, 8, UNWEIGHED) > 0);
}

#[test]
fn with_every_service_on() {
    assert!(check_histories(2, 3, 8, &[Services::All]) > 0);
}
