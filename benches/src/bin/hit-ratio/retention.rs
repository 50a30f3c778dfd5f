//! Whether a cache of n entries keeps n keys, and how soon it takes in n others.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Write;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use waycache_benches::subject::Subject;
use waycache_benches::table::thousands;

use crate::replay::{Threads, deal};
use crate::{Failure, Options, report};

const CAPACITIES: [usize; 10] = [
    129, 200, 500, 1000, 4096, 10_000, 50_000, 200_000, 1_000_000, 3_000_000,
];
const FILLING_THREADS: usize = 8;

/// The first keys are in use before the traffic moves, so that the policy has cause to keep them.
const PASSES_BEFORE_MOVE: usize = 4;
const REPORTED_PASSES: [usize; 4] = [2, 5, 10, PASSES];
const PASSES: usize = 30;

/// One key is most of a percent of a small cache, so it is run until this many have been tried.
const LEAST_KEYS: usize = 20_000;

/// How each pass goes through the keys. A loop is the worst case of some policies, so both are run.
#[derive(Clone, Copy, PartialEq, Debug)]
enum Order {
    Loop,
    Shuffled,
}

/// Percentages of the keys.
struct Trial {
    kept: f64,
    hits_by_pass: [f64; PASSES],
}

pub fn print(options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let capacities = match &options.capacity[..] {
        [] => CAPACITIES.to_vec(),
        asked => asked.iter().map(|capacity| capacity.get()).collect(),
    };
    writeln!(
        out,
        "Percent of n keys that a cache of n keeps when {} threads fill it, and that hit in each\n\
         pass after the traffic moves to n other keys. Small caches are run many times.\n",
        options.threads_or(FILLING_THREADS)
    )?;
    let titles = ["cache and order", "n", "kept", "in the worst run"].map(String::from);
    let passes = REPORTED_PASSES.map(|pass| format!("pass {pass}"));
    report::header(out, titles.into_iter().chain(passes))?;

    let (mut least_kept, mut least_hits) = (f64::MAX, f64::MAX);
    for capacity in capacities {
        for order in [Order::Loop, Order::Shuffled] {
            let trials = repeat(waycache::Cache::new, capacity, order, options);
            print_row(out, &format!("waycache, {order:?}"), capacity, &trials)?;
            least_kept = least_kept.min(mean_kept(&trials));
            least_hits = least_hits.min(mean_hits(&trials, PASSES));
            if !options.only_default {
                let trials = repeat(quick_cache::sync::Cache::new, capacity, order, options);
                print_row(out, &format!("quick_cache, {order:?}"), capacity, &trials)?;
            }
        }
    }
    report::check_floor("the least share kept", least_kept, options.floor)?;
    report::check_floor("the worst last pass", least_hits, options.moved_floor)
}

fn print_row(
    out: &mut impl Write,
    name: &str,
    capacity: usize,
    trials: &[Trial],
) -> std::io::Result<()> {
    let worst = trials.iter().map(|trial| trial.kept).fold(100.0, f64::min);
    let hits = REPORTED_PASSES.map(|pass| mean_hits(trials, pass));
    let figures = [mean_kept(trials), worst].into_iter().chain(hits);
    report::row(out, name, thousands(capacity), figures)
}

fn mean_kept(trials: &[Trial]) -> f64 {
    report::mean(trials.iter().map(|trial| trial.kept))
}

fn mean_hits(trials: &[Trial], pass: usize) -> f64 {
    report::mean(trials.iter().map(|trial| trial.hits_by_pass[pass - 1]))
}

fn repeat<C: Subject<u64, ()>>(
    build: impl Fn(usize) -> C,
    capacity: usize,
    order: Order,
    options: &Options,
) -> Vec<Trial> {
    let runs = options.runs.get().max(LEAST_KEYS.div_ceil(capacity));
    let run = |seed| trial(&build(capacity), capacity, order, seed, options);
    (0..runs as u64).map(run).collect()
}

fn trial(
    cache: &impl Subject<u64, ()>,
    capacity: usize,
    order: Order,
    seed: u64,
    options: &Options,
) -> Trial {
    // A fast hasher may spread consecutive integers more evenly than real keys.
    let scatter = |rank| BuildHasherDefault::<DefaultHasher>::new().hash_one((seed, rank));
    let mut keys: Vec<u64> = (0..2 * capacity).map(scatter).collect();
    let (first, second) = keys.split_at_mut(capacity);
    let percentage = |count: usize| 100.0 * count as f64 / capacity as f64;

    let threads = Threads::Racing(options.threads_or(FILLING_THREADS));
    deal(first, threads, |_, key| {
        cache.insert(key, ());
        0_usize
    });
    let kept = percentage(first.iter().filter_map(|key| cache.get(key)).count());

    let mut random = SmallRng::seed_from_u64(seed);
    let mut pass = |keys: &mut [u64]| {
        if order == Order::Shuffled {
            keys.shuffle(&mut random);
        }
        let mut hits = 0;
        for &mut key in keys {
            match cache.get(&key) {
                Some(()) => hits += 1,
                None => cache.insert(key, ()),
            }
        }
        percentage(hits)
    };
    for _ in 0..PASSES_BEFORE_MOVE {
        pass(first);
    }
    let hits_by_pass = std::array::from_fn(|_| pass(second));
    Trial { kept, hits_by_pass }
}
