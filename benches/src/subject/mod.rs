//! One interface over every cache under test, each through its best calls.

/// `get` and `insert` for a cache whose own methods have those names and shapes.
macro_rules! own_get_and_insert {
    () => {
        // Always, or each cache would pay for a call that its users do not make.
        #[inline(always)]
        fn get(&self, key: &K) -> Option<V> {
            self.get(key)
        }

        #[inline(always)]
        fn insert(&self, key: K, value: V) {
            self.insert(key, value);
        }
    };
}

mod deadlines;
mod ours;
mod peers;

use std::hash::Hash;

pub use deadlines::WithDeadlines;
pub use peers::{Scc, SccRead};

/// The hasher of every peer that takes one. It is also waycache's default.
pub type FastHash = foldhash::fast::RandomState;

/// What every cache accepts as a key.
pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {}
impl<T: Hash + Eq + Clone + Send + Sync + 'static> Key for T {}

/// What every cache accepts as a value.
pub trait Value: Clone + Send + Sync + 'static {}
impl<T: Clone + Send + Sync + 'static> Value for T {}

/// A cache under test. One that lacks a special call makes do with `get` and `insert`.
pub trait Subject<K: Key, V: Value>: Send + Sync + 'static {
    /// A clone of the key's value.
    fn get(&self, key: &K) -> Option<V>;

    /// Adds or replaces an entry.
    fn insert(&self, key: K, value: V);

    /// Borrows the key's value.
    #[inline]
    fn read<R>(&self, key: &K, reader: impl FnOnce(&V) -> R) -> Option<R> {
        self.get(key).map(|value| reader(&value))
    }

    /// Looks up each key in turn, under one guard.
    #[inline]
    fn get_pinned(&self, keys: &[K], mut on_hit: impl FnMut(&V)) {
        for key in keys {
            self.read(key, &mut on_hit);
        }
    }

    /// Looks up all keys in one call.
    #[inline]
    fn get_many(&self, keys: &[K], on_hit: impl FnMut(&V)) {
        self.get_pinned(keys, on_hit);
    }

    /// The key's value, loaded and cached if it is missing.
    #[inline]
    fn get_or_load(&self, key: &K, load: impl FnOnce() -> V) -> V {
        self.get(key).unwrap_or_else(|| {
            let value = load();
            self.insert(key.clone(), value.clone());
            value
        })
    }

    /// Finishes deferred work, so that a measurement does not pay for its own preparation.
    fn settle(&self) {}
}
