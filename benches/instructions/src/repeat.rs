//! The program that runs under callgrind: it fills a cache, and repeats one row's call.

use std::hint::black_box;

use foldhash::fast::FixedState;
use quick_cache::sync::Cache as QuickCache;
use waycache::{BuildError, Builder, Cache};

use crate::caches::{ByValue, Counted, MEAN_WEIGHT, TIME_TO_LIVE, WithDeadlines, weight_of};
use crate::rows::{Call, Keys, Row, Setup};

pub const CAPACITY: usize = 65_536;
const BUDGET: u64 = CAPACITY as u64 * MEAN_WEIGHT;

/// The calls that are counted.
pub const CALLS: usize = CAPACITY / 2;

/// A profile does some of its work only once in thousands of requests, so more of those are counted.
const REQUESTS: usize = 4 * CAPACITY;

/// Which keys a profile samples depends on the hasher's seed, and its work on how hot those are. So skewed
/// requests are counted in several caches, whose seeds are 0, 1 and so on.
pub const USUAL_SEEDS: usize = 4;

pub fn calls_of(row: &Row, seeds: usize) -> usize {
    match row.keys {
        Keys::Skewed => seeds * REQUESTS,
        _ => CALLS,
    }
}

/// A cache has been given this many keys beforehand. An eviction by weight is cheaper in a cache
/// that has only just filled up, so a shorter history would flatter it.
const EARLIER_KEYS: usize = 8 * CAPACITY;

/// Held keys are asked for this many times beforehand, as those of a working set have been.
const EARLIER_PASSES: usize = 3;

const SKEWED_KEYS: usize = 16 * CAPACITY;

/// Enough skewed requests to fill a cache of four times the capacity, which a profile simulates.
const EARLIER_REQUESTS: usize = 32 * CAPACITY;

const CALLS_TO_A_GUARD: usize = 512;

pub fn on_waycache(row: &Row, seeds: usize) -> Result<(), BuildError> {
    if row.keys != Keys::Skewed {
        repeat(&builder(row).build()?, row);
        return Ok(());
    }
    let keys = skewed_keys();
    for seed in 0..seeds as u64 {
        let hasher = FixedState::with_seed(seed);
        repeat_skewed(&builder(row).hasher(hasher).build()?, row, &keys);
    }
    Ok(())
}

fn builder(row: &Row) -> Builder<u64, u64> {
    let builder = Cache::<u64, u64>::builder();
    match row.setup {
        Setup::Default | Setup::HasLoaded => builder.capacity(CAPACITY),
        Setup::ByteBudget => builder
            .max_weight(BUDGET)
            .weigher(|_, &value| weight_of(value)),
        Setup::TimeToLive => builder.capacity(CAPACITY).time_to_live(TIME_TO_LIVE),
        Setup::Stats => builder.capacity(CAPACITY).record_stats(),
        Setup::Profile => builder.capacity(CAPACITY).record_profile(),
    }
}

pub fn on_quick_cache(row: &Row, seeds: usize) {
    if row.keys == Keys::Skewed {
        let keys = skewed_keys();
        return (0..seeds)
            .for_each(|_| repeat_skewed(&QuickCache::<u64, u64>::new(CAPACITY), row, &keys));
    }
    match row.setup {
        Setup::Default | Setup::HasLoaded | Setup::Stats | Setup::Profile => {
            repeat(&QuickCache::<u64, u64>::new(CAPACITY), row)
        }
        Setup::ByteBudget => repeat(&QuickCache::with_weighter(CAPACITY, BUDGET, ByValue), row),
        Setup::TimeToLive => repeat(&WithDeadlines(QuickCache::new(CAPACITY)), row),
    }
}

/// Distinct keys, in no useful order.
fn key(number: usize) -> u64 {
    let spread = (number as u64 + 1).wrapping_mul(0xd6e8_feb8_6659_fd93);
    spread ^ (spread >> 32)
}

/// The key of the request with this number. Its rank is log-uniform, which is Zipf's law.
fn skewed_key(number: usize) -> u64 {
    let lot = key(key(number) as usize) as f64 / u64::MAX as f64;
    key((SKEWED_KEYS as f64).powf(lot) as usize)
}

fn skewed_keys() -> Vec<u64> {
    (0..EARLIER_REQUESTS + REQUESTS).map(skewed_key).collect()
}

fn repeat_skewed(cache: &impl Counted, row: &Row, keys: &[u64]) {
    let (earlier, counted) = keys.split_at(EARLIER_REQUESTS);
    serve(cache, row.call, earlier);
    counted_section(cache, row.call, counted);
}

fn repeat(cache: &impl Counted, row: &Row) {
    let all: Vec<_> = (0..EARLIER_KEYS + CALLS).map(key).collect();
    let (earlier, new) = all.split_at(EARLIER_KEYS);
    // A cache that is read through a loader has also been filled through it.
    let filling = match row.call {
        Call::Load => Call::Load,
        _ => Call::Insert,
    };
    serve(cache, filling, earlier);
    if row.setup == Setup::HasLoaded {
        load(cache, new[0]);
    }
    let mut keys = new.to_vec();
    if row.keys == Keys::Held {
        let held = earlier.iter().copied().filter(|&key| cache.holds(key));
        keys = held.rev().take(CALLS).collect();
        for _ in 0..EARLIER_PASSES {
            serve(cache, row.call, &keys);
        }
    }
    // A row that met other keys than it says would count another path.
    let count_held = || keys.iter().filter(|&&key| cache.holds(key)).count();
    let expected = if row.keys == Keys::Held { CALLS } else { 0 };
    assert_eq!(count_held(), expected, "keys held before the count");
    counted_section(cache, row.call, &keys);
    assert!(count_held() >= expected, "the row lost keys that it held");
}

/// callgrind knows this function by its name, and counts inside it alone.
#[inline(never)]
fn counted_section(cache: &impl Counted, call: Call, keys: &[u64]) {
    serve(cache, call, keys);
    // This keeps the function from being merged with `serve`, or from ending in a jump to it.
    black_box(keys);
}

fn serve(cache: &impl Counted, call: Call, keys: &[u64]) {
    match call {
        Call::Get => gets(cache, keys),
        Call::PinnedGet => pinned_gets(cache, keys),
        Call::Insert => keys.iter().for_each(|&key| insert(cache, key)),
        Call::Load => keys.iter().for_each(|&key| load(cache, key)),
        Call::Request => keys.iter().for_each(|&key| request(cache, key)),
    }
}

#[inline(never)]
fn gets(cache: &impl Counted, keys: &[u64]) {
    for &key in keys {
        black_box(cache.get(key));
    }
}

#[inline(never)]
fn pinned_gets(cache: &impl Counted, keys: &[u64]) {
    for keys in keys.chunks(CALLS_TO_A_GUARD) {
        cache.get_pinned(keys, |value| _ = black_box(value));
    }
}

/// A write is a call of its own, as in a service, so that it cannot leave its set-up to the loop.
#[inline(never)]
fn insert(cache: &impl Counted, key: u64) {
    cache.insert(key);
}

#[inline(never)]
fn load(cache: &impl Counted, key: u64) {
    black_box(cache.get_or_load(key, || key));
}

#[inline(never)]
fn request(cache: &impl Counted, key: u64) {
    if black_box(cache.get(key)).is_none() {
        insert(cache, key);
    }
}
