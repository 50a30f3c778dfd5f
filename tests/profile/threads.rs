//! Profiles of caches that many threads use.

use waycache::ManualClock;

use crate::common::{check_invariants, on_threads};
use crate::fixture::*;

#[test]
fn threads_that_load_get_the_curve_of_one() {
    let cache = profiled(settings().capacity(2_000));
    warm(&cache, 0..6_000);
    on_threads(8, |thread| {
        for key in uniform(6_000, 6_000, thread) {
            cache.get_or_insert_with(&key, || key);
        }
    });
    assert_curve(
        &cache,
        [1.0, 2.0, 4.0, 8.0, 12.0].map(|twelfths| twelfths / 12.0),
    );
    assert_causes(&cache, EVICTED);
}

#[test]
fn it_is_right_again_after_everything_has_happened_at_once() {
    let clock = ManualClock::new();
    let settings = settings()
        .capacity(1_000)
        .max_weight(1 << 20)
        .weigher(|_, _| 8);
    let settings = settings
        .time_to_live(900 * SECOND)
        .refresh_after(500 * SECOND);
    let cache = profiled(
        settings
            .clock(clock.clone())
            .eviction_listener(|_, _, _| ()),
    );
    on_threads(6, |thread| {
        for (step, key) in uniform(6_000, 3_000, thread).enumerate() {
            cache.get_or_insert_with(&key, || key);
            match (thread, step % 100) {
                (0, 0) => cache.set_capacity(100 + key as usize).unwrap(),
                (1, 0) => cache.set_max_weight(8 * key),
                (2, 0) => cache.retain(|other, _| other % 8 != key % 8),
                (3, 0) => cache.reset_profile(),
                (3, _) => _ = profile_of(&cache),
                (4, _) => clock.advance(SECOND),
                (5, _) => _ = cache.invalidate(&(key / 2)),
                _ => {}
            }
        }
    });
    check_invariants(&cache);
    cache.set_capacity(10_000).unwrap();
    cache.set_max_weight(8 * 400);
    cache.clear();
    warm(&cache, 10_000..11_600);
    warm(&cache, 10_000..11_600);
    serve(&cache, uniform(1_600, 10_000, 9).map(|key| key + 10_000));
    assert_curve(&cache, [0.0625, 0.125, 0.25, 0.5, 1.0]);
}
