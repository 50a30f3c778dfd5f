//! Warm restarts.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use crate::policy::Policy;
use crate::services::snapshot::Contents;
use crate::{Cache, SetMapper};

/// A copy of a cache's entries, the most valuable first, with their deadlines and what the policy knew.
///
/// [`Cache::snapshot`] takes one, and [`Cache::restore`] puts it into a cache of any size, policy or
/// hasher. See there for examples.
///
/// With the feature `serde` it is `Serialize` and `Deserialize`, in self-describing formats and others.
/// Every later release reads what this one writes. Input that is cut off or of a newer format is an error,
/// and so is damage to anything but keys and values.
///
/// **Damage that turns a key or value into another valid one is not found.** Give the file a checksum of its
/// own, as gzip does. `docs/restarts.md` in the package shows how, and describes the format.
#[derive(Clone)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(transparent)
)]
pub struct Snapshot<K, V> {
    contents: Contents<K, V>,
}

impl<K, V> Snapshot<K, V> {
    /// The number of entries, with any that have expired since it was taken.
    #[must_use]
    pub fn len(&self) -> usize {
        self.contents.entries.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entries, the most valuable first. Where values may change while the service is down, save only
    /// the keys and load them again.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("ada", 36);
    /// let keys: Vec<_> = cache.snapshot(100).iter().map(|(key, _)| *key).collect();
    /// assert_eq!(keys, ["ada"]);
    /// ```
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> + ExactSizeIterator + Clone {
        self.contents
            .entries
            .iter()
            .map(|saved| (&saved.key, &saved.value))
    }
}

/// Shows the size, and not the entries: they may be many, or secret.
impl<K, V> fmt::Debug for Snapshot<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

/// Warm restarts.
impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    /// Clones at most `limit` entries, those that the policy values most. `usize::MAX` takes all.
    ///
    /// It is not a use, and stops no other thread. As with [`iter`](Self::iter), a key that stays
    /// throughout is seen once, and no key twice. It visits every entry, but needs memory only in
    /// proportion to `limit`.
    ///
    /// A policy of your own orders the entries by its [`rank`](Policy::rank), and then by their
    /// [`age`](crate::policy::Way::age) within their sets.
    ///
    /// ```
    /// let mut cache = waycache::Cache::new(1_000);
    /// cache.extend((0..100).map(|key| (key, ())));
    /// cache.get(&7);
    /// assert_eq!(cache.snapshot(1).iter().next(), Some((&7, &())));
    /// ```
    #[must_use]
    pub fn snapshot(&self, limit: usize) -> Snapshot<K, V>
    where
        K: Clone,
        V: Clone,
    {
        Snapshot {
            contents: self.engine.snapshot(limit),
        }
    }

    /// Stores the entries of a snapshot, and returns how many it has stored.
    ///
    /// **The source of the values may have changed since the snapshot,** and no invalidation has reached
    /// it. If that matters, load [its keys](Snapshot::iter) again instead.
    ///
    /// Each entry is stored as by [`insert_if_absent`](Self::insert_if_absent), and weighed by this
    /// cache's weigher. But it takes only free room, the most valuable entries first, and the listener
    /// does not hear of those that are left out. It stops no other thread. If one takes the last room in
    /// the same instant, one of the two writes evicts.
    ///
    /// An entry keeps its worth to the policy, its deadlines and its age for a refresh. The wall-clock
    /// time since the snapshot counts against them, whichever [`Clock`](crate::Clock) the caches have, and
    /// never as less than zero. No entry gets more than this cache's time to live or time to idle.
    /// [`expire_after`](crate::Builder::expire_after) is asked only about those without a deadline.
    ///
    /// ```
    /// use std::time::Duration;
    /// use waycache::Cache;
    ///
    /// let (old, new) = (Cache::new(1_000), Cache::new(100));
    /// old.insert_with_ttl("token", 1, Duration::from_secs(600));
    /// assert_eq!(new.restore(old.snapshot(usize::MAX)), 1);
    /// assert!(new.remaining_ttl("token") <= Some(Duration::from_secs(600)));
    /// ```
    pub fn restore(&self, snapshot: Snapshot<K, V>) -> usize
    where
        K: Hash + Eq,
        M: SetMapper<K>,
        S: BuildHasher,
    {
        self.engine.restore(snapshot.contents)
    }
}
