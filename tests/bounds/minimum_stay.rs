//! Under the default policy, on one thread, a new key outlives the admission of the next 1/128 of
//! the capacity or weight budget, unless its own set is full.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::mpsc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::{Builder, Cache, RemovalCause};

/// The keys below this are read often, and so are worth more to the policy than any new key.
const HOT: u64 = 2_000;
const CAPACITY: usize = 2_048;
const BUDGET: u64 = 100 * CAPACITY as u64;

fn weighed() -> Builder<u64, u64> {
    Cache::builder().weigher(|_, weight| *weight)
}

#[derive(Clone, Copy, PartialEq)]
enum Meanwhile {
    Nothing,
    Removals,
    /// The cache starts small, and its bounds double a few times.
    Growth,
    /// Some inserts come from a closure that another call runs, as a listener's do.
    NestedCalls,
}

/// A fixed hasher and seed make each run the same. At this size no set is ever full.
fn assert_new_keys_stay(builder: Builder<u64, u64>, meanwhile: Meanwhile) {
    let (notify, evicted) = mpsc::channel();
    let builder = builder.eviction_listener(move |key, _, cause| {
        if cause == RemovalCause::Size {
            notify.send(*key).unwrap();
        }
    });
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let cache = builder.hasher(hasher).build().unwrap();
    let (capacity, budget) = (cache.capacity(), cache.max_weight());
    let scale = |part: u64| {
        if capacity != usize::MAX {
            cache.set_capacity(capacity / part as usize).unwrap();
        }
        budget.inspect(|budget| cache.set_max_weight(budget / part));
    };

    // For each key, the entries and weight that had been admitted with it, and what it may outlive.
    let (mut admitted, mut stays) = ((0, 0), HashMap::new());
    let (mut rng, mut evictions, mut latest) = (StdRng::seed_from_u64(1), 0, 0);
    for step in 0..40_000 {
        if meanwhile == Meanwhile::Growth && step % 10_000 == 0 {
            scale(8 >> (step / 10_000));
        }
        if meanwhile == Meanwhile::Removals && step % 8 == 1 {
            cache.invalidate(&rng.random_range(0..HOT));
            cache.invalidate(&(HOT + step - 1));
        }
        let key = match step % 4 {
            0 => HOT + step,
            _ => rng.random_range(0..HOT),
        };
        if cache.get(&key).is_some() {
            continue;
        }
        let weight = rng.random_range(20..=180);
        let is_nested = meanwhile == Meanwhile::NestedCalls && step % 11 == 0;
        if !is_nested || cache.read(&latest, |_| cache.insert(key, weight)).is_none() {
            cache.insert(key, weight);
        }
        latest = key;
        admitted = (admitted.0 + 1, admitted.1 + weight);
        let budget = cache.max_weight().unwrap_or(u64::MAX);
        stays.insert(key, (admitted, (cache.capacity() / 128, budget / 128)));
        for victim in evicted.try_iter() {
            let (at, stay) = stays[&victim];
            let since = (admitted.0 - at.0, admitted.1 - at.1);
            assert!(
                since.0 > stay.0 || since.1 > stay.1,
                "at step {step}, a key has gone after {since:?} of {stay:?} entries and weight"
            );
            evictions += 1;
        }
    }
    assert!(evictions > CAPACITY, "only {evictions} evictions");
}

fn under_each_bound(meanwhile: Meanwhile) {
    assert_new_keys_stay(Cache::builder().capacity(CAPACITY), meanwhile);
    assert_new_keys_stay(weighed().max_weight(BUDGET), meanwhile);
    // Either limit may be the one that binds.
    assert_new_keys_stay(weighed().max_weight(BUDGET).capacity(CAPACITY), meanwhile);
}

#[test]
fn in_a_full_cache() {
    under_each_bound(Meanwhile::Nothing);
}

#[test]
fn with_removals_in_between() {
    under_each_bound(Meanwhile::Removals);
}

#[test]
fn while_the_table_grows() {
    under_each_bound(Meanwhile::Growth);
}

#[test]
fn with_inserts_from_inside_other_calls() {
    under_each_bound(Meanwhile::NestedCalls);
}

#[test]
fn after_a_restore_that_finds_no_room() {
    let keys = |first: u64| (first..first + CAPACITY as u64).map(|key| (key, key));
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let cache = Cache::builder()
        .capacity(CAPACITY)
        .hasher(hasher)
        .build()
        .unwrap();
    let other = Cache::new(CAPACITY);
    keys(1 << 40).for_each(|(key, value)| other.insert(key, value));
    keys(0).for_each(|(key, value)| cache.insert(key, value));
    assert_eq!(cache.restore(other.snapshot(usize::MAX)), 0);

    let stay = CAPACITY as u64 / 128;
    for (key, value) in keys(CAPACITY as u64) {
        cache.insert(key, value);
        let lost = (key - stay..key).find(|recent| !cache.contains_key(recent));
        assert_eq!(lost, None, "at the admission of {key}");
    }
}
