//! Which entries pay for the weight budget.

use crate::common::{Tracker, check_invariants};
use crate::fixture::weighted;

#[test]
fn weightless_entries_are_never_evicted_for_weight() {
    let strict = weighted(100).sets(4).ways(1_024);
    for builder in [weighted(100), weighted(100).capacity(10_000), strict] {
        let (cache, values) = (builder.build().unwrap(), Tracker::new());
        (0..300).for_each(|key| cache.insert(key, values.track(0)));
        (300..3_000).for_each(|key| cache.insert(key, values.track(key % 120)));
        cache.set_max_weight(0);
        cache.insert(3_000, values.track(0));
        assert!((0..300).chain([3_000]).all(|key| cache.contains_key(&key)));
        assert_eq!(cache.weight(), 0);
        check_invariants(&cache);
    }
}

#[test]
fn weightless_entries_still_count_against_a_capacity() {
    let (cache, values) = (weighted(100).capacity(200).build().unwrap(), Tracker::new());
    (0..1_000).for_each(|key| cache.insert(key, values.track(0)));
    assert_eq!(cache.iter().count(), 200);
}

#[test]
fn a_weight_budget_alone_is_used_to_the_full_by_values_of_any_size() {
    const BUDGET: u64 = 1 << 20;
    let (cache, values) = (weighted(BUDGET).build().unwrap(), Tracker::new());
    let mut keys = 0..;
    for weight in [1 << 16, 1 << 7, 1 << 12] {
        for key in keys.by_ref().take((3 * BUDGET / weight) as usize) {
            cache.insert(key, values.track(weight));
        }
        assert!(
            (BUDGET - (1 << 16)..=BUDGET).contains(&cache.weight()),
            "{}",
            cache.weight()
        );
    }
}

#[test]
fn large_values_that_are_used_once_do_not_flush_small_hot_ones() {
    const HOT: u64 = 2_000;
    const BUDGET: u64 = 20 * HOT;
    for large in [BUDGET / 100, BUDGET / 20, BUDGET / 5] {
        let (cache, values) = (weighted(BUDGET).build().unwrap(), Tracker::new());
        let mut one_time_keys = HOT..;
        let mut misses = 0;
        for round in 0..24 {
            for key in 0..HOT {
                if cache.read(&key, |_| ()).is_none() {
                    cache.insert(key, values.track(10));
                    misses += u64::from(round >= 4);
                }
                // Each round brings as much one-time weight as the whole budget.
                if key % (HOT * large / BUDGET) == 0 {
                    cache.insert(one_time_keys.next().unwrap(), values.track(large));
                }
            }
        }
        println!("{misses} misses of {} beside values of {large}", 20 * HOT);
        assert!(
            misses <= 20 * HOT / 20,
            "{misses} misses beside values of {large}"
        );
    }
}
