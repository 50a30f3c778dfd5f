//! A program with one type of waycache.

use waycache::Cache;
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
    keep(cache.get_or_insert_with(&key(), value));
    cache.iter().for_each(keep);
    keep(cache.remove(&key()));
}

#[cfg(feature = "nearly-all")]
fn the_rest() {
    use std::sync::Arc;
    use std::time::Duration;

    use waycache::{Claim, Op};
    use waycache_build_cost::{poll, try_value};

    let hour = Duration::from_secs(3600);
    let builder = Cache::<String, Value>::builder()
        .max_weight(1_000)
        .weigher(|_, value| value.len() as u64)
        .time_to_live(hour)
        .time_to_idle(hour)
        .refresh_after(hour / 2)
        .eviction_listener(|key, value, cause| keep((key, value, cause)))
        .record_stats();
    let cache = Arc::new(builder.build().expect("the settings combine"));
    common(&cache);

    keep(cache.read(&key(), |value| value.len()));
    keep((cache.peek(&key()), cache.contains_key(&key())));
    cache.insert_with_ttl(key(), value(), hour);
    keep(cache.insert_if_absent(key(), value()));
    keep(cache.compute(key(), |_| Op::Put(value())));
    keep((cache.remaining_ttl(&key()), cache.set_ttl(&key(), hour)));
    keep(cache.invalidate(&key()));

    keep(cache.try_get_or_insert_with(&key(), try_value));
    keep(cache.get_or_load(&key(), try_value));
    poll(cache.get_or_insert_async(&key(), async { value() }));
    poll(cache.get_or_load_async(&key(), async { try_value() }));
    keep(cache.get_or_load_many(&[key()], |_| try_value().map(|value| [(key(), value)])));
    if let Claim::Permit(permit) = cache.claim(&key(), |value| value.is_empty()) {
        keep(permit.insert(value()));
    }
    keep(cache.get_and_refresh(&key(), |permit| keep(permit.insert(value()))));

    let pinned = cache.pin();
    keep(pinned.get(&key()));
    pinned.get_many(&[key()]).for_each(keep);
    pinned.iter().for_each(keep);
    drop(pinned);

    cache.retain(|_, value| value.is_empty());
    cache.invalidate_keys(String::is_empty);
    keep(cache.set_capacity(100));
    cache.set_max_weight(100);
    cache.run_pending_tasks();
    keep((cache.len(), cache.weight(), cache.stats()));
    cache.clear();
}
