//! A time to live for quick_cache, as its users write one: an `Instant` in each value.

use std::time::{Duration, Instant};

use super::{Key, Subject, Value};

/// A quick_cache that returns no value past its deadline.
pub struct WithDeadlines<K, V> {
    cache: quick_cache::sync::Cache<K, (V, Instant)>,
    time_to_live: Duration,
}

impl<K, V> WithDeadlines<K, V> {
    /// Gives each value that is put into `cache` this long to live.
    pub fn new(cache: quick_cache::sync::Cache<K, (V, Instant)>, time_to_live: Duration) -> Self {
        Self {
            cache,
            time_to_live,
        }
    }

    #[inline]
    fn with_deadline(&self, value: V) -> (V, Instant) {
        (value, Instant::now() + self.time_to_live)
    }
}

impl<K: Key, V: Value> Subject<K, V> for WithDeadlines<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        let (value, deadline) = self.cache.get(key)?;
        (Instant::now() < deadline).then_some(value)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.cache.insert(key, self.with_deadline(value));
    }

    #[inline]
    fn get_or_load(&self, key: &K, load: impl FnOnce() -> V) -> V {
        let mut unused_load = Some(load);
        loop {
            let (value, deadline) = self.cache.get_or_load(key, || {
                let load = unused_load.take().expect("a load ends the loop");
                self.with_deadline(load())
            });
            // A value that was just loaded needs no second look at the clock.
            if unused_load.is_none() || Instant::now() < deadline {
                return value;
            }
            self.cache.remove_if(key, |held| held.1 == deadline);
        }
    }
}
