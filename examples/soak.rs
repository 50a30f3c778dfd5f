//! Runs a billion mixed operations on 16 threads, and checks that nothing drifts or piles up.
//!
//! ```text
//! cargo run --release --example soak
//! ```

use std::collections::HashSet;
use std::process::ExitCode;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use clap::{Parser, value_parser};
use crossbeam_utils::CachePadded;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use waycache::{Cache, Op};

const INTERVALS: usize = 20;

/// How far the second half's typical peak may be above the first's. Peaks follow the scheduler: a
/// thread that is preempted inside a call holds garbage back. Steady growth would give about 3.
const TOLERANCE: f64 = 1.5;

/// Operations that a thread takes on at a time, after which it notes the live values.
const CHUNK: u64 = 1024;

/// Checks a cache's invariants and its backlog of removed values over a long run.
#[derive(Parser)]
struct Options {
    /// Operations in all.
    #[arg(long, default_value_t = 1_000_000_000, value_parser = value_parser!(u64).range(1_000_000..))]
    operations: u64,
    /// Threads that share them.
    #[arg(long, default_value_t = 16, value_parser = value_parser!(u64).range(1..=1024))]
    threads: u64,
    /// Entries in the cache. There are four times as many keys.
    #[arg(long, default_value_t = 65_536, value_parser = value_parser!(u64).range(1..=1 << 28))]
    capacity: u64,
}

/// Values that exist, by key modulo the number of counters.
static LIVE: [CachePadded<AtomicI64>; 64] = [const { CachePadded::new(AtomicI64::new(0)) }; 64];

fn live_values() -> i64 {
    LIVE.iter().map(|count| count.load(Relaxed)).sum()
}

/// Counts itself, and keeps its key on the heap, where a use after free would garble it.
struct Value(Box<u64>);

impl Value {
    fn new(key: u64) -> Self {
        LIVE[key as usize % LIVE.len()].fetch_add(1, Relaxed);
        Self(Box::new(key))
    }

    fn assert_belongs_to(&self, key: u64) {
        assert_eq!(*self.0, key, "a key has another's value");
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self::new(*self.0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        LIVE[*self.0 as usize % LIVE.len()].fetch_sub(1, Relaxed);
    }
}

fn random_operation(cache: &Cache<u64, Value>, rng: &mut SmallRng) {
    // Small keys are far more likely, so that threads meet on them.
    let key = rng.random_range(0..4 * cache.capacity() as u64) >> rng.random_range(0..16);
    let check = |value: &Value| value.assert_belongs_to(key);
    match rng.random_range(0..100) {
        0..45 => drop(cache.read(&key, check)),
        45..50 => cache.get(&key).iter().for_each(check),
        50..55 => cache.pin().get(&key).into_iter().for_each(check),
        55..75 => cache.insert(key, Value::new(key)),
        75..77 => cache.insert_with_ttl(key, Value::new(key), Duration::from_secs(3600)),
        77..84 => drop(cache.insert_if_absent(key, Value::new(key))),
        84..90 => cache.remove(&key).iter().for_each(check),
        90..98 => drop(cache.compute(key, |old| {
            old.into_iter().for_each(check);
            Op::Put(Value::new(key))
        })),
        _ => check(&cache.get_or_insert_with(&key, || Value::new(key))),
    }
}

/// Runs `operations` or a few more, and returns the most live values seen.
fn run_interval(cache: &Cache<u64, Value>, rngs: &mut [SmallRng], operations: u64) -> i64 {
    let (taken, peak) = (AtomicU64::new(0), AtomicI64::new(0));
    thread::scope(|scope| {
        for rng in rngs {
            scope.spawn(|| {
                while taken.fetch_add(CHUNK, Relaxed) < operations {
                    (0..CHUNK).for_each(|_| random_operation(cache, rng));
                    peak.fetch_max(live_values(), Relaxed);
                }
            });
        }
    });
    peak.into_inner()
}

/// It must not run the pending tasks, which would hide a backlog that writes fail to clear.
fn check_invariants(cache: &Cache<u64, Value>) {
    let pinned = cache.pin();
    let mut keys = HashSet::new();
    for (key, value) in &pinned {
        value.assert_belongs_to(*key);
        assert!(keys.insert(key), "a key is in two ways");
        assert!(pinned.contains_key(key), "a lookup misses a stored key");
    }
    assert_eq!(cache.len(), keys.len(), "len differs from what is stored");
    assert!(keys.len() <= cache.capacity(), "more than the capacity");
}

fn median(peaks: &[f64]) -> f64 {
    let mut sorted = peaks.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

fn main() -> ExitCode {
    let options = Options::parse();
    let cache = Cache::new(options.capacity as usize);
    // Full from the start, so that filling up does not look like growth.
    (0..4 * options.capacity).for_each(|key| cache.insert(key, Value::new(key)));
    let mut rngs: Vec<_> = (0..options.threads).map(SmallRng::seed_from_u64).collect();
    let per_interval = options.operations.div_ceil(INTERVALS as u64);

    println!(
        "{:>14} {:>8}  peak live values / capacity",
        "operations", "seconds"
    );
    let start = Instant::now();
    let mut peaks = Vec::new();
    for interval in 1..=INTERVALS as u64 {
        let peak = run_interval(&cache, &mut rngs, per_interval) as f64 / options.capacity as f64;
        check_invariants(&cache);
        let seconds = start.elapsed().as_secs_f64();
        println!("{:>14} {seconds:>8.1}  {peak:.2}", interval * per_interval);
        peaks.push(peak);
    }

    cache.run_pending_tasks();
    assert_eq!(live_values(), cache.len() as i64, "garbage is left over");
    drop(cache);
    let is_balanced = LIVE.iter().all(|count| count.load(Relaxed) == 0);
    assert!(is_balanced, "a value was not dropped exactly once");

    let (first, second) = peaks.split_at(INTERVALS / 2);
    let (first, second) = (median(first), median(second));
    println!("median peak: {first:.2} in the first half, {second:.2} in the second");
    if second > first * TOLERANCE {
        eprintln!("the live values did not level off");
        return ExitCode::FAILURE;
    }
    println!("the invariants held, and the live values levelled off");
    ExitCode::SUCCESS
}
