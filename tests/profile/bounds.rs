//! Bounds that are tiny or huge, and that change.

use waycache::policy::Lru;

use crate::fixture::*;

#[test]
fn the_sizes_are_multiples_of_any_capacity() {
    let huge = if usize::BITS < 64 { 1 << 26 } else { 1 << 43 };
    for (capacity, expected) in [
        (0, [0; 5]),
        (1, [1, 1, 1, 2, 4]),
        (10, [3, 5, 10, 20, 40]),
        (huge, [1, 2, 4, 8, 16].map(|quarters| huge / 4 * quarters)),
    ] {
        let cache = profiled(settings().capacity(capacity as usize));
        serve(&cache, uniform(50, 500, 1));
        assert_eq!(sizes(&profile_of(&cache)), expected);
    }
    for settings in [
        settings().capacity(0),
        settings().sets(1).ways(1),
        settings().sets(3).ways(1_024),
    ] {
        let cache = profiled(settings.policy(Lru));
        serve(&cache, uniform(50, 500, 1));
        assert_eq!(profile_of(&cache).curve[2].size, cache.capacity() as u64);
    }
}

#[test]
fn the_size_is_the_weight_once_there_is_a_budget() {
    let cache = profiled(settings().capacity(100).weigher(|key, _| key % 2));
    assert_eq!(sizes(&profile_of(&cache)), [25, 50, 100, 200, 400]);
    for (budget, largest) in [(0, 0), (40, 160), (u64::MAX - 1, u64::MAX)] {
        cache.set_max_weight(budget);
        serve(&cache, uniform(500, 500, 1));
        assert_eq!(profile_of(&cache).curve[4].size, largest);
    }
}

#[test]
fn only_a_new_bound_starts_the_counts_afresh() {
    let cache = profiled(settings().capacity(100).weigher(|_, _| 1).max_weight(100));
    let samples_after = |change: fn(&Numbers)| {
        serve(&cache, 0..10);
        change(&cache);
        profile_of(&cache).samples
    };
    assert_eq!(samples_after(|cache| cache.set_capacity(100).unwrap()), 10);
    assert_eq!(samples_after(|cache| cache.set_max_weight(100)), 20);
    assert_eq!(samples_after(|cache| cache.set_capacity(50).unwrap()), 0);
    assert_eq!(samples_after(|cache| cache.set_max_weight(50)), 0);
    assert_eq!(samples_after(Numbers::reset_profile), 0);
    serve(&cache, 0..10);
    assert_curve(&cache, [1.0; 5]);
}

#[test]
fn it_follows_a_capacity_up_and_down() {
    let cache = profiled(settings().capacity(500));
    for capacity in [500, 4_500, 1_800] {
        cache.set_capacity(capacity).unwrap();
        warm(&cache, 0..6_000);
        serve(&cache, uniform(6_000, 15_000, capacity as u64));
        let held = |multiple: f64| (multiple * capacity as f64 / 6_000.0).min(1.0);
        assert_curve(&cache, [0.25, 0.5, 1.0, 2.0, 4.0].map(held));
    }
}

#[test]
fn it_follows_weights_that_grow_a_hundredfold() {
    let cache = profiled(settings().max_weight(100_000).weigher(|_, value| *value));
    (0..20_000).for_each(|key| cache.insert(key + 1_000_000, 5));
    cache.clear();
    for requests in [30_000, 10_000] {
        cache.reset_profile();
        for key in uniform(800, requests, requests as u64) {
            cache.get_or_insert_with(&key, || 500);
        }
    }
    assert_eq!(profile_of(&cache).samples, 10_000);
    assert_curve(&cache, [0.0625, 0.125, 0.25, 0.5, 1.0]);
}

#[test]
fn keys_that_were_there_before_the_bound_are_no_misses() {
    for before in [settings().unbounded(), settings().capacity(100_000)] {
        let cache = profiled(before);
        serve(&cache, 0..100);
        cache.set_capacity(100).unwrap();
        serve(&cache, (0..300).chain(100..300));
        // The largest size misses only the first request for each of the 200 new keys.
        let profile = profile_of(&cache);
        assert!(
            (profile.curve[4].hit_ratio - 0.6).abs() < 0.025,
            "{profile}"
        );
    }
}
