//! Which caches can have a profile, and what it leaves as it was.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use waycache::policy::{Policy, Set};
use waycache::{Cache, Clock};

use crate::common::{catch, check_invariants, planted_panic};
use crate::fixture::*;

#[test]
fn there_is_none_unless_it_was_asked_for() {
    let cache = settings().capacity(8).record_stats().build().unwrap();
    cache.reset_profile();
    assert_eq!(cache.profile(), None);
}

#[test]
fn it_implies_the_statistics_and_changes_none_of_them() {
    let plain = settings().capacity(100).record_stats().build().unwrap();
    let cache = profiled(settings().capacity(100));
    for cache in [&plain, &cache] {
        serve(cache, skewed(2_000, 5_000));
    }
    assert_eq!(cache.stats(), plain.stats());
    let own = profile_of(&cache).curve[2].hit_ratio;
    assert!((own - plain.stats().hit_ratio()).abs() < 1e-9);
}

#[test]
fn a_policy_or_mapper_of_ones_own_is_an_error_that_says_why() {
    struct First;
    impl Policy<u64, u64> for First {
        type SetState = ();
        type SlotState = ();
        fn victim(&self, _: Set<'_, u64, u64>, _: Option<u64>) -> Option<usize> {
            Some(0)
        }
    }
    let builder = || settings().record_profile().capacity(64);
    let error = builder().policy(First).build().unwrap_err().to_string();
    assert!(
        error.contains("First`") && error.contains("built-in"),
        "{error}"
    );
    let error = builder().set_mapper(|_, _| 0).build().unwrap_err();
    assert!(
        error.to_string().contains("cannot simulate a mapper"),
        "{error}"
    );
}

#[test]
fn it_keeps_no_key_or_value() {
    let cache = Cache::builder()
        .capacity(4)
        .record_profile()
        .build()
        .unwrap();
    let shared = Arc::new(());
    for key in 0..100 {
        cache.insert((key, Arc::clone(&shared)), Arc::clone(&shared));
    }
    cache.run_pending_tasks();
    assert_eq!(Arc::strong_count(&shared), 1 + 2 * 4);
}

#[test]
fn only_uses_are_samples() {
    let cache = profiled(settings().capacity(8));
    cache.insert(1, 1);
    let _ = (
        cache.peek(&1),
        cache.contains_key(&2),
        cache.remaining_ttl(&1),
    );
    assert_eq!(profile_of(&cache).samples, 0);
    let _ = (cache.get(&1), cache.get(&2), cache.pin().get(&1).copied());
    assert_eq!(profile_of(&cache).samples, 3);
}

#[test]
fn a_clock_that_panics_at_any_reading_leaves_the_cache_whole() {
    struct Fuse(AtomicUsize);
    impl Clock for Fuse {
        fn now(&self) -> Duration {
            if self.0.fetch_sub(1, Relaxed) == 1 {
                planted_panic();
            }
            Duration::ZERO
        }
    }
    let fuse = Arc::new(Fuse(AtomicUsize::new(0)));
    let settings = settings().capacity(8).time_to_idle(SECOND);
    let cache = profiled(settings.clock(Arc::clone(&fuse)));
    for readings in 1..200 {
        fuse.0.store(readings, Relaxed);
        let outcome = catch(|| {
            for key in uniform(40, 1_000, readings as u64) {
                serve(&cache, [key]);
                cache.invalidate(&(key + 20));
            }
        });
        assert!(outcome.is_err());
        check_invariants(&cache);
    }
}
