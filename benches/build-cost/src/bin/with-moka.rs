//! A program with one type of moka. Its async calls belong to another type, and are left out.

use moka::sync::Cache;
use waycache_build_cost::{Value, keep, key, value};

fn main() {
    let cache = Cache::<String, Value>::new(1_000);
    common(&cache);
    #[cfg(feature = "nearly-all")]
    the_rest();
}

fn common(cache: &Cache<String, Value>) {
    cache.insert(key(), value());
    keep(cache.get(&key()));
    keep(cache.get_with_by_ref(&key(), value));
    cache.iter().for_each(keep);
    keep(cache.remove(&key()));
}

#[cfg(feature = "nearly-all")]
fn the_rest() {
    use std::time::Duration;

    use moka::ops::compute::Op;
    use waycache_build_cost::try_value;

    let hour = Duration::from_secs(3600);
    let cache = Cache::<String, Value>::builder()
        .max_capacity(1_000)
        .weigher(|_, value| value.len() as u32)
        .time_to_live(hour)
        .time_to_idle(hour)
        .eviction_listener(|key, value, cause| keep((key, value, cause)))
        .support_invalidation_closures()
        .build();
    common(&cache);

    keep(cache.contains_key(&key()));
    keep(cache.entry(key()).or_insert(value()));
    keep(cache.entry(key()).and_compute_with(|_| Op::Put(value())));
    keep(cache.entry(key()).and_upsert_with(|_| value()));
    cache.invalidate(&key());

    keep(cache.try_get_with_by_ref(&key(), try_value));
    keep(cache.optionally_get_with_by_ref(&key(), || try_value().ok()));
    keep(
        cache
            .entry(key())
            .or_insert_with_if(value, |old| old.is_empty()),
    );

    keep(cache.invalidate_entries_if(|_, value| value.is_empty()));
    cache.run_pending_tasks();
    keep((cache.entry_count(), cache.weighted_size()));
    cache.invalidate_all();
}
