//! Runs a billion mixed operations on 16 threads, and checks that nothing drifts or piles up.
//! A third each go to a strict cache, one whose capacity falls and rises, and one whose weight
//! budget does.
//!
//! ```text
//! cargo run --release --example soak
//! ```

use std::collections::HashSet;
use std::process::ExitCode;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use clap::{Parser, value_parser};
use crossbeam_utils::CachePadded;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use waycache::{Cache, Op};

/// For each kind of cache. The limit falls in the second of every four, and rises in the third.
/// The fourth has views, which may hold back everything, so its peak is not judged.
const INTERVALS: u64 = 8;

/// How far the limit falls, which is enough to make a table shrink.
const FALL: u64 = 32;

/// The most that may be alive, as a multiple of the limit.
const TOLERANCE: f64 = 2.0;

/// Values that each running call may keep beside that.
const FEW: u64 = 4;

const HEAVIEST: u64 = 16;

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
    /// Entries in the cache at its largest. There are four times as many keys.
    #[arg(long, default_value_t = 65_536, value_parser = value_parser!(u64).range(4_096..=1 << 28))]
    capacity: u64,
}

/// Values that exist, by key modulo the number of counters.
static LIVE: [CachePadded<AtomicI64>; 64] = [const { CachePadded::new(AtomicI64::new(0)) }; 64];

/// What limits a cache.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    /// A capacity that never changes.
    Strict,
    Capacity,
    Weight,
}

impl Kind {
    /// What a key's value takes of the limit. It is the same for all keys of one counter.
    fn cost(self, key: u64) -> u64 {
        if self == Self::Weight {
            1 + key % HEAVIEST
        } else {
            1
        }
    }

    fn live(self) -> i64 {
        let costs = (0..).map(|key| self.cost(key) as i64);
        (LIVE.iter().zip(costs))
            .map(|(count, cost)| count.load(Relaxed) * cost)
            .sum()
    }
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

fn random_operation(cache: &Cache<u64, Value>, keys: u64, has_views: bool, rng: &mut SmallRng) {
    // Small keys are far more likely, so that threads meet on them.
    let key = rng.random_range(0..keys) >> rng.random_range(0..16);
    let check = |value: &Value| value.assert_belongs_to(key);
    match rng.random_range(0..100) {
        0..45 => drop(cache.read(&key, check)),
        45..50 => cache.get(&key).iter().for_each(check),
        50..55 if has_views => cache.pin().get(&key).into_iter().for_each(check),
        50..55 => cache.peek(&key).iter().for_each(check),
        55..75 => cache.insert(key, Value::new(key)),
        75..77 => cache.insert_with_ttl(key, Value::new(key), Duration::from_secs(3600)),
        77..84 => drop(cache.insert_if_absent(key, Value::new(key))),
        84..90 => cache.remove(&key).iter().for_each(check),
        90 => drop(cache.set_ttl(&key, Duration::from_secs(3600))),
        91..98 => drop(cache.compute(key, |old| {
            old.into_iter().for_each(check);
            Op::Put(Value::new(key))
        })),
        _ => check(&cache.get_or_insert_with(&key, || Value::new(key))),
    }
}

struct Soak {
    kind: Kind,
    cache: Cache<u64, Value>,
    keys: u64,
    highest_limit: u64,
    /// It rises before the cache's own limit does, and falls after.
    limit: AtomicU64,
}

impl Soak {
    fn new(kind: Kind, capacity: u64) -> Self {
        let (builder, mut limit) = (Cache::builder(), capacity);
        let builder = match kind {
            Kind::Strict => builder.capacity(capacity as usize).ways(32),
            Kind::Capacity => builder.capacity(capacity as usize),
            Kind::Weight => {
                limit *= HEAVIEST / 2;
                builder
                    .max_weight(limit)
                    .weigher(move |key, _| kind.cost(*key))
            }
        };
        let soak = Self {
            kind,
            cache: builder.build().expect("the cache fits in memory"),
            keys: 4 * capacity,
            highest_limit: limit,
            limit: AtomicU64::new(limit),
        };
        soak.fill();
        soak
    }

    fn fill(&self) {
        (0..self.keys).for_each(|key| self.cache.insert(key, Value::new(key)));
    }

    fn set_limit(&self, limit: u64) {
        self.limit.fetch_max(limit, SeqCst);
        match self.kind {
            Kind::Weight => self.cache.set_max_weight(limit),
            _ => self
                .cache
                .set_capacity(limit as usize)
                .expect("it is not strict"),
        }
        self.limit.store(limit, SeqCst);
    }

    /// Runs beside the operations of an interval.
    fn resize(&self, interval: u64) {
        let sets = self.cache.sets();
        match interval % 4 {
            _ if self.kind == Kind::Strict => {}
            1 => self.set_limit(self.highest_limit / FALL),
            2 => {
                self.set_limit(self.highest_limit);
                self.fill();
                assert!(self.cache.sets() > sets, "the table has not grown");
            }
            _ => {}
        }
    }

    /// What is alive over the limit, without what that many threads may have in their hands.
    fn load(&self, threads: u64) -> f64 {
        // The limit changes once in an interval, so one of the two readings is high enough.
        let (before, live) = (self.limit.load(SeqCst), self.kind.live());
        let in_hands = threads * FEW * self.kind.cost(HEAVIEST - 1);
        (live - in_hands as i64) as f64 / before.max(self.limit.load(SeqCst)) as f64
    }

    /// Runs `operations` or a few more, and returns the highest load seen.
    fn run_interval(&self, interval: u64, rngs: &mut [SmallRng], operations: u64) -> f64 {
        let (taken, threads) = (AtomicU64::new(0), rngs.len() as u64);
        let work = |rng: &mut SmallRng| {
            let mut peak = 0.0;
            while taken.fetch_add(CHUNK, Relaxed) < operations {
                (0..CHUNK).for_each(|_| {
                    random_operation(&self.cache, self.keys, has_views(interval), rng)
                });
                peak = self.load(threads).max(peak);
            }
            peak
        };
        thread::scope(|scope| {
            let workers = Vec::from_iter(rngs.iter_mut().map(|rng| scope.spawn(|| work(rng))));
            self.resize(interval);
            let peaks = workers.into_iter().map(|worker| worker.join().unwrap());
            peaks.fold(0.0, f64::max)
        })
    }

    /// It must not run the pending tasks, which would hide a backlog that writes fail to clear.
    fn check_invariants(&self) {
        let pinned = self.cache.pin();
        let mut keys = HashSet::new();
        for (key, value) in &pinned {
            value.assert_belongs_to(*key);
            assert!(keys.insert(*key), "a key is in two ways");
            assert!(pinned.contains_key(key), "a lookup misses a stored key");
        }
        assert_eq!(
            self.cache.len(),
            keys.len(),
            "len differs from what is stored"
        );
        let stored: u64 = keys.iter().map(|key| self.kind.cost(*key)).sum();
        assert!(stored <= self.limit.load(SeqCst), "more than the limit");
        if self.kind == Kind::Weight {
            assert_eq!(
                self.cache.weight(),
                stored,
                "the weight differs from what is stored"
            );
        }
    }

    fn assert_no_garbage(&self) {
        self.cache.run_pending_tasks();
        assert_eq!(
            Kind::Capacity.live(),
            self.cache.len() as i64,
            "garbage is left over"
        );
    }
}

fn has_views(interval: u64) -> bool {
    interval % 4 == 3
}

fn main() -> ExitCode {
    let options = Options::parse();
    let kinds = [Kind::Strict, Kind::Capacity, Kind::Weight];
    let mut rngs: Vec<_> = (0..options.threads).map(SmallRng::seed_from_u64).collect();
    let per_interval = options.operations.div_ceil(kinds.len() as u64 * INTERVALS);

    println!(
        "{:8} {:>8} {:>10} {:>8}  peak alive / limit",
        "cache", "seconds", "limit", "sets"
    );
    let (start, mut highest) = (Instant::now(), 0.0_f64);
    for kind in kinds {
        let soak = Soak::new(kind, options.capacity);
        for interval in 0..INTERVALS {
            let earlier_sets = soak.cache.sets();
            let peak = soak.run_interval(interval, &mut rngs, per_interval);
            if soak.limit.load(SeqCst) < soak.highest_limit {
                // Writes that raced with the fall may have hidden it from the table.
                soak.cache.run_pending_tasks();
                assert!(soak.cache.sets() < earlier_sets, "the table has not shrunk");
            }
            soak.check_invariants();
            let (name, seconds) = (format!("{kind:?}"), start.elapsed().as_secs_f64());
            let (limit, sets) = (soak.limit.load(SeqCst), soak.cache.sets());
            let note = if has_views(interval) {
                " with views"
            } else {
                ""
            };
            println!("{name:8} {seconds:>8.1} {limit:>10} {sets:>8}  {peak:.2}{note}");
            if has_views(interval) {
                soak.assert_no_garbage();
            } else {
                highest = highest.max(peak);
            }
        }
        drop(soak);
        let is_balanced = LIVE.iter().all(|count| count.load(Relaxed) == 0);
        assert!(is_balanced, "a value was not dropped exactly once");
    }

    if highest > TOLERANCE {
        eprintln!("{highest:.2} times the limit was alive, which is more than {TOLERANCE}");
        return ExitCode::FAILURE;
    }
    println!(
        "the invariants held, and without views at most {highest:.2} times the limit was alive"
    );
    ExitCode::SUCCESS
}
