//! A time to live for a cache that has none, as its users write one: an `Instant` in each value.

use std::time::{Duration, Instant};

use super::{FastHash, Key, Subject, Value};
use crate::locked::MutexPerSet;

/// A cache that returns no value past its deadline.
pub struct WithDeadlines<C> {
    cache: C,
    time_to_live: Duration,
}

impl<C> WithDeadlines<C> {
    /// Gives each value that is put into `cache` this long to live.
    pub fn new(cache: C, time_to_live: Duration) -> Self {
        Self {
            cache,
            time_to_live,
        }
    }

    #[inline]
    fn with_deadline<V>(&self, value: V) -> (V, Instant) {
        (value, Instant::now() + self.time_to_live)
    }
}

macro_rules! get_and_insert {
    () => {
        #[inline]
        fn get(&self, key: &K) -> Option<V> {
            let (value, deadline) = self.cache.get(key)?;
            (Instant::now() < deadline).then_some(value)
        }

        #[inline]
        fn insert(&self, key: K, value: V) {
            self.cache.insert(key, self.with_deadline(value));
        }
    };
}

/// It has no loader, so two threads may load the same key.
impl<K: Key, V: Value> Subject<K, V> for WithDeadlines<MutexPerSet<K, (V, Instant), FastHash>> {
    get_and_insert!();
}

impl<K: Key, V: Value> Subject<K, V> for WithDeadlines<quick_cache::sync::Cache<K, (V, Instant)>> {
    get_and_insert!();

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
