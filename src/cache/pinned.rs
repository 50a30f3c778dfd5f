//! Many operations under one guard.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use crate::engine::Access;
use crate::policy::{Adaptive, Policy};
use crate::reclaim::View;
use crate::{ByHash, Cache, Computed, GetMany, Op, PinnedIter, RandomState, SetMapper};

/// A view of a cache under one guard, from [`Cache::pin`]. Its lookups are faster, and return
/// references that stay valid while it lives, even if the entry is removed.
///
/// It blocks nobody, but nothing that is removed from the cache meanwhile can be freed. Keep it
/// for a request or a batch, not for the life of a thread. It is not `Send`, so a task that moves
/// between threads cannot hold it across an `await`.
///
/// Each method does what the [`Cache`] method of the same name does.
///
/// ```
/// let cache = waycache::Cache::new(8);
/// let pinned = cache.pin();
/// pinned.insert("a", String::from("one"));
///
/// let value: &String = pinned.get("a").unwrap();
/// cache.clear();
/// assert_eq!(value, "one");
/// ```
#[must_use = "a pinned view does nothing by itself"]
pub struct Pinned<'c, K, V, P: Policy<K, V> = Adaptive, M = ByHash, S = RandomState> {
    pub(super) cache: &'c Cache<K, V, P, M, S>,
    pub(super) view: View,
}

impl<'c, K, V, P: Policy<K, V>, M, S> Pinned<'c, K, V, P, M, S> {
    #[inline]
    pub(super) fn new(cache: &'c Cache<K, V, P, M, S>) -> Self {
        Self {
            cache,
            view: cache.engine.parts.view(),
        }
    }

    /// Iterates over the entries by reference, as [`Cache::iter`] does by value.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.pin().iter().next(), Some((&"a", &1)));
    /// ```
    pub fn iter(&self) -> PinnedIter<'_, K, V, P, M, S> {
        PinnedIter::new(self)
    }
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Pinned<'_, K, V, P, M, S> {
    /// Borrows the key's value. It counts as a use.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.cache
            .engine
            .borrow_at(&self.view, self.cache.engine.place(key), key, Access::Use)
    }

    /// Looks up each key in order, with their cache misses overlapped. That pays in a table which
    /// is larger than the processor's caches.
    ///
    /// The iterator reads a little ahead in `keys`, but each lookup takes effect when its result
    /// is yielded.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert(2, "two");
    /// let pinned = cache.pin();
    /// assert!(pinned.get_many(&[1, 2]).eq([None, Some(&"two")]));
    /// ```
    pub fn get_many<'k, Q, I>(&self, keys: I) -> GetMany<'_, 'k, Q, I::IntoIter, K, V, P, M, S>
    where
        I: IntoIterator<Item = &'k Q>,
        Q: Hash + Equivalent<K> + ?Sized + 'k,
        M: SetMapper<Q>,
    {
        GetMany::new(self, keys.into_iter())
    }

    /// Borrows the key's value. It is not a use.
    #[inline]
    #[must_use]
    pub fn peek<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.cache
            .engine
            .borrow_at(&self.view, self.cache.engine.place(key), key, Access::Peek)
    }

    /// Whether the key has a value. It is not a use.
    #[inline]
    #[must_use]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.peek(key).is_some()
    }

    /// Adds the key, or replaces its value.
    pub fn insert(&self, key: K, value: V)
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.cache.insert(key, value);
    }

    /// Adds the key or replaces its value, which expires after `ttl`.
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration)
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.cache.insert_with_ttl(key, value, ttl);
    }

    /// Adds the key unless it has a value, and returns whether it did.
    pub fn insert_if_absent(&self, key: K, value: V) -> bool
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.cache.insert_if_absent(key, value)
    }

    /// Removes the key, and borrows the value that it had.
    pub fn remove<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.cache.engine.remove_and_borrow(&self.view, key)
    }

    /// Removes the key, and returns whether it had a value.
    pub fn invalidate<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.cache.invalidate(key)
    }

    /// Changes the key atomically, as `decide` says when shown its value. `decide` may run again.
    pub fn compute(&self, key: K, decide: impl FnMut(Option<&V>) -> Op<V>) -> Computed
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.cache.compute(key, decide)
    }

    /// How long the key's value has left, or `None` if it has none. It is [`Duration::MAX`] for a
    /// value that never expires. A time to idle counts too, and this is not a use.
    #[must_use]
    pub fn remaining_ttl<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.cache.remaining_ttl(key)
    }

    /// Makes the key's value expire after `ttl` from now, and returns whether it had one.
    /// [`Duration::MAX`] removes the deadline. A time to idle still applies.
    pub fn set_ttl<Q>(&self, key: &Q, ttl: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        K: Clone,
        V: Clone,
    {
        self.cache.set_ttl(key, ttl)
    }
}

impl<'p, K, V, P: Policy<K, V>, M, S> IntoIterator for &'p Pinned<'_, K, V, P, M, S> {
    type Item = (&'p K, &'p V);
    type IntoIter = PinnedIter<'p, K, V, P, M, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V, P: Policy<K, V>, M, S> fmt::Debug for Pinned<'_, K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pinned").field(self.cache).finish()
    }
}
