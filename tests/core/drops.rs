//! Every key and value is dropped exactly once, neither early nor late.

use waycache::Cache;

use crate::common::{Tracker, check_invariants, on_threads};

#[test]
fn all_is_dropped_once_by_the_time_the_cache_is() {
    let tracker = Tracker::new();
    let cache = Cache::new(16);
    on_threads(4, |thread| {
        for step in 0..5_000 {
            cache.insert(tracker.track(step % 24), tracker.track(thread));
            cache.remove(&(step % 7));
        }
    });
    check_invariants(&cache);
    drop(cache);
    tracker.assert_all_dropped();
}
