//! The cache's operations on one key, each under a guard of its own.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use crate::engine::Access;
use crate::policy::Policy;
use crate::{Cache, Computed, Op, SetMapper};

/// Operations on one key. Those that take `&Q` accept any borrowed form of it, such as `&str` for
/// `String`.
impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Cache<K, V, P, M, S> {
    /// Returns a clone of the key's value. It counts as a use.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert(String::from("a"), 1);
    /// assert_eq!((cache.get("a"), cache.get("b")), (Some(1), None));
    /// ```
    #[doc(alias = "try_get")]
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        V: Clone,
    {
        self.read(key, V::clone)
    }

    /// Lends the key's value to `reader`, which saves the clone. It counts as a use.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", vec![0_u8; 4096]);
    /// assert_eq!(cache.read("a", |bytes| bytes.len()), Some(4096));
    /// ```
    #[inline(always)]
    pub fn read<Q, R>(&self, key: &Q, reader: impl FnOnce(&V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.engine.read(key, Access::Use, reader)
    }

    /// Like [`get`](Self::get), but not a use: the policy, the time to idle and the statistics do
    /// not see it.
    ///
    /// ```
    /// let cache = waycache::Cache::builder().capacity(8).record_stats().build()?;
    /// cache.insert("a", 1);
    /// assert_eq!((cache.peek("a"), cache.stats().hits), (Some(1), 0));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[doc(alias = "try_peek")]
    #[inline]
    #[must_use]
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        V: Clone,
    {
        self.engine.read(key, Access::Peek, V::clone)
    }

    /// Whether the key has a value. It is not a use.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert!(cache.contains_key("a"));
    /// ```
    #[doc(alias = "try_contains_key")]
    #[inline]
    #[must_use]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.engine.read(key, Access::Peek, |_| ()).is_some()
    }

    /// Adds the key, or replaces its value. A new key evicts another if the cache is full, or in a
    /// [strict](crate::Builder#size) cache if its set is.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// cache.insert("a", 2);
    /// assert_eq!(cache.get("a"), Some(2));
    /// ```
    #[doc(
        alias = "try_insert",
        alias = "insert_with_lifecycle",
        alias = "try_insert_with_lifecycle"
    )]
    pub fn insert(&self, key: K, value: V)
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.engine.insert(key, value, None);
    }

    /// Like [`insert`](Self::insert), but this value expires after `ttl`, whatever the cache's
    /// [`time_to_live`](crate::Builder::time_to_live) and
    /// [`expire_after`](crate::Builder::expire_after) say. A time to idle still applies.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert_with_ttl("token", 1, std::time::Duration::from_secs(300));
    /// assert!(cache.contains_key("token"));
    /// ```
    #[doc(alias = "expire_after_update")]
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration)
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.engine.insert(key, value, Some(ttl));
    }

    /// Adds the key unless it has a value, and returns whether it did. Of racing callers, exactly
    /// one gets `true`.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// assert!(cache.insert_if_absent("a", 1));
    /// assert!(!cache.insert_if_absent("a", 2));
    /// ```
    #[doc(alias = "or_insert")]
    pub fn insert_if_absent(&self, key: K, value: V) -> bool
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.engine.insert_if_absent(key, value)
    }

    /// Removes the key, and returns a clone of its value: other threads may still be reading it.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!((cache.remove("a"), cache.remove("a")), (Some(1), None));
    /// ```
    #[doc(alias = "try_remove")]
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        V: Clone,
    {
        self.engine.remove(key, None, V::clone)
    }

    /// Removes the key if its value meets `condition`, in one atomic step, and returns a clone of that value.
    ///
    /// If another write to the key gets in between, `condition` runs again. If nothing is removed, this is
    /// no write, and a load of the key goes on.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.remove_if("a", |value| *value > 1), None);
    /// assert_eq!(cache.remove_if("a", |value| *value == 1), Some(1));
    /// ```
    pub fn remove_if<Q>(&self, key: &Q, mut condition: impl FnMut(&V) -> bool) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        V: Clone,
    {
        self.engine.remove(key, Some(&mut condition), V::clone)
    }

    /// Removes the key, and returns whether it had a value.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", std::sync::Mutex::new(1));
    /// assert!(cache.invalidate("a"));
    /// ```
    pub fn invalidate<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.engine.remove(key, None, |_| ()).is_some()
    }

    /// Changes the key atomically, as `decide` says when shown its value.
    ///
    /// If another write to the key gets in between, `decide` runs again. So it should have no side
    /// effects, and must not itself write to that key each time.
    ///
    /// ```
    /// use waycache::{Cache, Computed, Op};
    ///
    /// let counts = Cache::new(8);
    /// let increment = |old: Option<&u32>| Op::Put(old.map_or(1, |count| count + 1));
    /// assert_eq!(counts.compute("a", increment), Computed::Inserted);
    /// assert_eq!(counts.compute("a", increment), Computed::Replaced);
    /// assert_eq!(counts.get("a"), Some(2));
    /// ```
    #[doc(alias = "entry", alias = "entry_by_ref")]
    #[doc(alias = "and_compute_with", alias = "and_upsert_with")]
    #[doc(alias = "replace", alias = "replace_with_lifecycle")]
    pub fn compute(&self, key: K, decide: impl FnMut(Option<&V>) -> Op<V>) -> Computed
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        self.engine.compute(key, decide)
    }

    /// How long the key's value has left, or `None` if it has none. It is [`Duration::MAX`] for a
    /// value that never expires. A time to idle counts too, and this is not a use.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!((cache.remaining_ttl("a"), cache.remaining_ttl("b")), (Some(Duration::MAX), None));
    /// ```
    #[doc(alias = "duration_until_expiry")]
    #[must_use]
    pub fn remaining_ttl<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.engine.remaining_ttl(key)
    }

    /// Makes the key's value expire after `ttl` from now, and returns whether it had one.
    /// [`Duration::MAX`] removes the deadline. A time to idle still applies.
    ///
    /// It is not a use, and the listener hears nothing, unless a `ttl` of zero makes the value expire.
    /// If it shortens the lifetime, it wins against a load of the key, and otherwise it leaves that alone.
    /// A deadline is changed in place, but an entry that had none is replaced by a clone.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert!(cache.set_ttl("a", Duration::from_secs(60)));
    /// assert!(cache.remaining_ttl("a") <= Some(Duration::from_secs(60)));
    /// ```
    #[doc(alias = "expire_after_read")]
    pub fn set_ttl<Q>(&self, key: &Q, ttl: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        K: Clone,
        V: Clone,
    {
        self.engine.set_ttl(key, ttl)
    }
}
