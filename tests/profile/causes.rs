//! Misses whose causes are known.

use std::time::Duration;

use waycache::{Claim, ManualClock, Op};

use crate::fixture::*;

#[test]
fn a_key_beyond_the_reach_of_the_largest_size_is_new() {
    for (keys, expected) in [(3_000, EVICTED), (6_000, NEW)] {
        let cache = profiled(settings().capacity(1_000).policy(waycache::policy::Lru));
        warm(&cache, 0..keys);
        serve(&cache, 0..keys);
        assert_causes(&cache, expected);
    }
}

#[test]
fn an_evicted_value_counts_as_expired_once_it_would_have() {
    let lifetimes: [fn(Settings) -> Settings; 4] = [
        |settings| settings.time_to_live(SECOND),
        |settings| settings.time_to_idle(SECOND),
        |settings| settings.expire_after(|_, _| Some(SECOND)),
        |settings| settings.time_to_live(SECOND).release_promptly(),
    ];
    for lifetime in lifetimes {
        let clock = ManualClock::new();
        let cache = profiled(lifetime(settings().capacity(100).clock(clock.clone())));
        warm(&cache, 0..200);
        serve(&cache, 0..200);
        assert_causes(&cache, EVICTED);
        cache.reset_profile();
        clock.advance(SECOND);
        serve(&cache, 0..200);
        assert_causes(&cache, EXPIRED);
    }
}

#[test]
fn a_lifetime_of_zero_is_an_expiry() {
    let cache = profiled(settings().capacity(100));
    warm(&cache, 1..3);
    cache.set_ttl(&1, Duration::ZERO);
    cache.insert_with_ttl(2, 2, Duration::ZERO);
    serve(&cache, 1..3);
    assert_causes(&cache, EXPIRED);
    assert_curve(&cache, [0.0; 5]);
}

#[test]
fn each_kind_of_removal_counts_also_for_a_key_that_was_evicted() {
    let removals: [fn(&Numbers); 7] = [
        |cache| (0..200).for_each(|key| _ = cache.invalidate(&key)),
        |cache| (0..200).for_each(|key| _ = cache.pin().remove(&key)),
        |cache| (0..200).for_each(|key| _ = cache.compute(key, |_| Op::Remove)),
        |cache| {
            for key in 0..200 {
                if let Claim::Permit(permit) = cache.claim(&key, |_| false) {
                    permit.remove();
                }
            }
        },
        |cache| cache.clear(),
        |cache| cache.invalidate_if(|_, _| true),
        |cache| cache.invalidate_keys(|_| true),
    ];
    for remove in removals {
        let cache = profiled(settings().capacity(100));
        serve(&cache, 0..200);
        remove(&cache);
        cache.reset_profile();
        serve(&cache, 0..200);
        assert_causes(&cache, REMOVED);
        assert_curve(&cache, [0.0; 5]);
    }
}

#[test]
fn causes_that_mix_get_their_shares_in_a_sample() {
    let clock = ManualClock::new();
    let cache = profiled(settings().capacity(4_000).clock(clock.clone()));
    for first in (0..20_000).step_by(2_000) {
        (first..first + 1_000).for_each(|key| cache.insert_with_ttl(key, key, SECOND));
        for key in first + 1_000..first + 1_500 {
            cache.insert(key, key);
            cache.invalidate(&key);
        }
        clock.advance(SECOND);
        serve(&cache, first..first + 2_000);
    }
    assert_causes(&cache, [0.25, 0.0, 0.5, 0.25]);
}

#[test]
fn an_unbounded_cache_remembers_far_more_keys_than_it_holds() {
    let clock = ManualClock::new();
    let settings = settings().unbounded().time_to_live(100 * SECOND);
    let cache = profiled(settings.clock(clock.clone()));
    for expected in [NEW, EXPIRED] {
        cache.reset_profile();
        for key in 0..30_000 {
            serve(&cache, [key]);
            clock.advance(SECOND);
        }
        assert_causes(&cache, expected);
    }
    assert!(profile_of(&cache).curve.is_empty());
}
