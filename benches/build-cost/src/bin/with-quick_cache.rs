//! A program with one type of quick_cache. A weigher or a lifecycle would make another type.

use quick_cache::sync::Cache;
use waycache_build_cost::{Value, keep, key, value};

fn main() {
    let cache = Cache::<String, Value>::new(1_000);
    cache.insert(key(), value());
    keep(cache.get(&key()));
    keep(cache.get_or_insert_with(&key(), || Ok::<_, ()>(value())));
    cache.iter().for_each(keep);
    keep(cache.remove(&key()));
    #[cfg(feature = "nearly-all")]
    the_rest(&cache);
}

#[cfg(feature = "nearly-all")]
fn the_rest(cache: &Cache<String, Value>) {
    use quick_cache::sync::{EntryAction, GuardResult};
    use waycache_build_cost::{poll, try_value};

    keep((cache.peek(&key()), cache.contains_key(&key())));
    keep(cache.replace(key(), value(), false));
    keep(cache.entry(&key(), None, |_, old| EntryAction::Retain(old.len())));
    keep(cache.remove_if(&key(), |value| value.is_empty()));

    keep(cache.get_or_insert_with(&key(), try_value));
    poll(cache.get_or_insert_async(&key(), async { try_value() }));
    if let GuardResult::Guard(guard) = cache.get_value_or_guard(&key(), None) {
        keep(guard.insert(value()));
    }

    cache.retain(|_, value| value.is_empty());
    cache.reserve(100);
    cache.set_capacity(100);
    keep((cache.len(), cache.weight()));
    cache.drain().for_each(keep);
    cache.clear();
}
