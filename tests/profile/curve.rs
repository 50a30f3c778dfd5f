//! The curve against real caches of each size.

use std::convert::Infallible;

use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};
use waycache::{Claim, ManualClock};

use crate::fixture::*;

/// Gives the same `traffic` to a profiled cache of `size`, and to a real one of each size on its curve.
#[track_caller]
fn compare<P: Policy<u64, u64>>(
    size: usize,
    settings: impl Fn(usize) -> Settings<P>,
    traffic: impl Fn(&Numbers<P>, &ManualClock),
) {
    let run = |settings: Settings<P>| {
        let clock = ManualClock::new();
        let cache = settings.clock(clock.clone()).build().unwrap();
        traffic(&cache, &clock);
        cache
    };
    let real = |quarters| {
        run(settings(size * quarters / 4).record_stats())
            .stats()
            .hit_ratio()
    };
    assert_curve(
        &run(settings(size).record_profile()),
        [1, 2, 4, 8, 16].map(real),
    );
}

fn counted(capacity: usize) -> Settings {
    settings().capacity(capacity)
}

#[test]
fn a_key_that_has_hit_in_a_burst_can_still_miss_later() {
    let bursts = || uniform(48, 3_000, 3).flat_map(|key| [key; 3]);
    compare(64, counted, |cache, _| serve(cache, bursts()));
}

/// Makes one request a second, for keys that would fill a cache of 600.
fn each_second(clock: &ManualClock, request: impl Fn(u64)) {
    for key in uniform(600, 10_000, 2) {
        request(key);
        clock.advance(SECOND);
    }
}

#[test]
fn a_sample_stands_for_all_keys() {
    compare(4_096, counted, |cache, _| {
        serve(cache, skewed(200_000, 120_000))
    });
}

#[test]
fn it_follows_the_caches_own_policy() {
    // A loop that does not fit sets the policies far apart.
    fn on_a_loop<P: Policy<u64, u64>>(policy: fn() -> P) {
        let settings = |capacity| counted(capacity).policy(policy());
        compare(32, settings, |cache, _| {
            serve(cache, (0..100).cycle().take(6_000))
        });
    }
    on_a_loop(Adaptive::default);
    on_a_loop(|| Lru);
    on_a_loop(|| Fifo);
    on_a_loop(|| Lfu);
    on_a_loop(|| Mru);
}

#[test]
fn it_follows_the_ways_of_a_strict_cache() {
    let settings = |capacity| counted(capacity).ways(1).policy(Lru);
    compare(1_000, settings, |cache, _| {
        serve(cache, uniform(1_500, 20_000, 1))
    });
}

#[test]
fn it_follows_the_weights() {
    fn weighed(budget: usize) -> Settings {
        let settings = settings().max_weight(budget as u64);
        settings.weigher(|key, _| 1 << (key % 8))
    }
    compare(100_000, weighed, |cache, _| {
        serve(cache, skewed(100_000, 80_000))
    });
    let with_both = |budget| weighed(budget).capacity(budget).policy(Lru);
    compare(8_000, with_both, |cache, _| {
        serve(cache, uniform(800, 10_000, 1))
    });
}

#[test]
fn a_value_that_is_too_heavy_may_fit_a_larger_size() {
    let cache = profiled(settings().max_weight(100).weigher(|_, _| 150));
    warm(&cache, 0..1);
    serve(&cache, [0; 100]);
    assert_curve(&cache, [0.0, 0.0, 0.0, 1.0, 1.0]);
    assert_causes(&cache, EVICTED);
}

#[test]
fn each_size_keeps_its_own_deadlines() {
    let traffic = |cache: &Numbers, clock: &_| each_second(clock, |key| serve(cache, [key]));
    let life = 500 * SECOND;
    compare(200, |size| counted(size).time_to_live(life), traffic);
    compare(200, |size| counted(size).time_to_idle(life), traffic);
    let by_key = move |key: &u64, _: &u64| (key % 2 == 0).then_some(life / 4);
    compare(200, |size| counted(size).expire_after(by_key), traffic);
}

#[test]
fn a_reload_does_not_renew_the_value_of_a_size_that_had_it() {
    let settings = |size| counted(size).time_to_live(15 * SECOND).policy(Lru);
    compare(4, settings, |cache, clock| {
        for key in (0..6).cycle().take(600) {
            serve(cache, [key]);
            clock.advance(SECOND);
        }
    });
}

#[test]
fn it_follows_lifetimes_that_are_given_by_a_call() {
    let ways: [fn(&Numbers, u64); 2] = [
        |cache, key| cache.insert_with_ttl(key, key, 500 * SECOND),
        |cache, key| {
            cache.insert(key, key);
            cache.set_ttl(&key, 500 * SECOND);
        },
    ];
    for fill in ways {
        compare(200, counted, |cache, clock| {
            each_second(clock, |key| {
                _ = cache.get(&key).ok_or_else(|| fill(cache, key))
            });
        });
    }
}

#[test]
fn a_refresh_keeps_a_value_from_expiring_at_each_size() {
    let settings = |size| {
        counted(size)
            .time_to_live(1_200 * SECOND)
            .refresh_after(300 * SECOND)
    };
    compare(200, settings, |cache, clock| {
        each_second(clock, |key| _ = cache.get_or_insert_with(&key, || key));
    });
}

#[test]
fn loaders_and_permits_fill_each_size() {
    let loads: [fn(&Numbers, u64); 3] = [
        |cache, key| _ = cache.get_or_insert_with(&key, || key),
        |cache, key| {
            let load = |keys: Vec<u64>| Ok::<_, Infallible>(keys.into_iter().map(|key| (key, key)));
            cache
                .get_or_load_many(&[key, (key + 300) % 600], load)
                .unwrap();
        },
        |cache, key| {
            if let Claim::Permit(permit) = cache.claim(&key, |_| true) {
                permit.insert(key);
            }
        },
    ];
    for load in loads {
        compare(200, counted, |cache, clock| {
            each_second(clock, |key| load(cache, key))
        });
    }
}

#[test]
fn a_miss_that_is_not_filled_is_a_miss_at_each_size() {
    let cache = profiled(counted(200));
    warm(&cache, 0..20);
    for key in (0..40).cycle().take(4_000) {
        _ = cache.try_get_or_insert_with(&key, || Err(()));
        cache.get(&key);
    }
    assert_curve(&cache, [0.5; 5]);
    assert_causes(&cache, NEW);
}

#[test]
fn writes_and_removals_reach_each_size() {
    let changes: [fn(&Numbers, u64); 4] = [
        |cache, key| cache.insert(key * 7 % 1_200, 0),
        |cache, key| _ = cache.invalidate(&(key * 7 % 600)),
        |cache, key| _ = (key == 0).then(|| cache.clear()),
        |cache, key| _ = (key % 200 == 0).then(|| cache.retain(|it, _| it % 3 != key / 200)),
    ];
    for change in changes {
        compare(200, counted, |cache, clock| {
            each_second(clock, |key| {
                serve(cache, [key]);
                change(cache, key);
            });
        });
    }
}

#[test]
fn a_cache_that_never_misses_still_knows_what_less_would_cost() {
    let cache = profiled(counted(4_000));
    warm(&cache, 0..4_000);
    serve(&cache, uniform(4_000, 40_000, 1));
    assert_curve(&cache, [0.25, 0.5, 1.0, 1.0, 1.0]);
}
