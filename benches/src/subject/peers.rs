//! The caches that waycache is compared with.

use std::convert::Infallible;
use std::sync::Mutex;

use super::{FastHash, Key, Subject, Value};
use crate::locked::{Locked, Locks};

impl<K: Key, V: Value, L> Subject<K, V> for Locked<L, FastHash>
where
    L: Locks<Key = K, Value = V> + Send + Sync + 'static,
{
    own_get_and_insert!();

    #[inline]
    fn read<R>(&self, key: &K, reader: impl FnOnce(&V) -> R) -> Option<R> {
        self.read(key, reader)
    }
}

impl<K: Key, V: Value> Subject<K, V> for Mutex<lru::LruCache<K, V, FastHash>> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.read(key, V::clone)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.lock().unwrap().put(key, value);
    }

    #[inline]
    fn read<R>(&self, key: &K, reader: impl FnOnce(&V) -> R) -> Option<R> {
        self.lock().unwrap().get(key).map(reader)
    }
}

impl<K: Key, V: Value, W> Subject<K, V> for quick_cache::sync::Cache<K, V, W>
where
    W: quick_cache::Weighter<K, V> + Value,
{
    own_get_and_insert!();

    #[inline]
    fn get_or_load(&self, key: &K, load: impl FnOnce() -> V) -> V {
        let Ok(value) = self.get_or_insert_with(key, || Ok::<_, Infallible>(load()));
        value
    }
}

impl<K: Key, V: Value> Subject<K, V> for moka::sync::Cache<K, V, FastHash> {
    own_get_and_insert!();

    #[inline]
    fn get_or_load(&self, key: &K, load: impl FnOnce() -> V) -> V {
        self.get_with_by_ref(key, load)
    }

    fn settle(&self) {
        self.run_pending_tasks();
    }
}

/// `scc::HashCache`. Its `get_sync` records a use under an exclusive lock; its `read_sync` shares
/// the lock, and leaves the eviction order as it was.
pub struct Scc<K, V, const RECORDS_USE: bool = true>(scc::HashCache<K, V, FastHash>);

/// `scc::HashCache`, looked up through `read_sync`.
pub type SccRead<K, V> = Scc<K, V, false>;

impl<K, V, const RECORDS_USE: bool> Scc<K, V, RECORDS_USE> {
    /// A cache that has its full size from the start. scc rounds it up to a power of two.
    pub fn new(capacity: usize) -> Self {
        let hasher = FastHash::default();
        Self(scc::HashCache::with_capacity_and_hasher(
            capacity, capacity, hasher,
        ))
    }
}

impl<K: Key, V: Value, const RECORDS_USE: bool> Subject<K, V> for Scc<K, V, RECORDS_USE> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.read(key, V::clone)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.0.entry_sync(key).put_entry(value);
    }

    #[inline]
    fn read<R>(&self, key: &K, reader: impl FnOnce(&V) -> R) -> Option<R> {
        if RECORDS_USE {
            self.0.get_sync(key).map(|entry| reader(entry.get()))
        } else {
            self.0.read_sync(key, |_, value| reader(value))
        }
    }
}

/// TinyUFO takes no hasher: it always uses ahash.
impl<K: Key, V: Value> Subject<K, V> for tinyufo::TinyUfo<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.put(key, value, 1);
    }
}

/// In its default configuration. Its lock-free reads need `unsafe` from the caller.
impl<K: Key, V: Value> Subject<K, V> for fixed_cache::Cache<K, V, FastHash> {
    own_get_and_insert!();
}
