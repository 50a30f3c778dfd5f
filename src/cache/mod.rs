//! The public faces: signatures and their documentation. The engine does the work.

mod builder;
#[cfg(doctest)]
mod compile_fail;
mod get_many;
mod iter;
mod keyed;
mod loading;
mod loading_many;
mod loading_permits;
mod permit;
mod pinned;
mod profile;
mod snapshot;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use crate::engine::Engine;
use crate::policy::{Adaptive, Policy};
use crate::reclaim::Handle;
use crate::{BuildError, ByHash, RandomState, SetMapper, Stats};

pub use builder::Builder;
pub use get_many::GetMany;
pub use iter::{Iter, PinnedIter};
pub use permit::{Claim, Permit};
pub use pinned::Pinned;
pub use snapshot::Snapshot;

/// A lock-free cache. Share it by [cloning](Clone) it, by reference or in a `static`.
///
/// `P` is the [eviction policy](crate::policy), `M` the [`SetMapper`] and `S` the hasher. Expiry,
/// weights, a listener and statistics do not show in the type.
///
/// ```
/// use std::sync::LazyLock;
/// use waycache::Cache;
///
/// static NAMES: LazyLock<Cache<u64, String>> = LazyLock::new(|| Cache::new(10_000));
///
/// std::thread::spawn(|| NAMES.insert(7, "seven".to_string())).join().unwrap();
/// assert_eq!(NAMES.get(&7).as_deref(), Some("seven"));
/// ```
///
/// # Panics
///
/// A call that takes a key panics if the mapper returns a set that is out of range, and a write
/// does if the policy returns such a way. A panic in user code goes on to the caller, and the cache
/// stays usable. A removed value is dropped by a later write, which then gets its destructor's
/// panic.
#[doc(alias = "SegmentedCache")]
pub struct Cache<K, V, P: Policy<K, V> = Adaptive, M = ByHash, S = RandomState> {
    engine: Handle<Engine<K, V, P, M, S>>,
}

/// Makes another handle to the same cache, as an `Arc` would. The entries are dropped with the last.
///
/// Keys and values must be `Send + Sync`. A cache of values that are only `Send` may move to another thread,
/// and so must leave no clone behind. To share such a cache within one thread, put it in an `Rc`.
///
/// ```
/// let cache = waycache::Cache::new(8);
/// let twin = cache.clone();
/// std::thread::spawn(move || twin.insert("a", 1)).join().unwrap();
/// assert_eq!(cache.get("a"), Some(1));
/// ```
// These bounds amount to `Self: Send + Sync`. Spelled out, they make the compiler name the type at fault.
impl<K, V, P, M, S> Clone for Cache<K, V, P, M, S>
where
    K: Send + Sync,
    V: Send + Sync,
    P: Policy<K, V, SetState: Send + Sync, SlotState: Send + Sync> + Send + Sync,
    M: Send + Sync,
    S: Send + Sync,
{
    fn clone(&self) -> Self {
        self.share()
    }
}

impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    /// [`Clone`], for the calls whose public bound is this one.
    fn share(&self) -> Self
    where
        Self: Send + Sync,
    {
        Self {
            engine: self.engine.clone_in(self),
        }
    }
}

impl<K, V> Cache<K, V> {
    /// A cache of `capacity` entries, with the default policy. Its memory follows the entries.
    ///
    /// It holds any `capacity` keys, and evicts only when it is full.
    ///
    /// # Panics
    ///
    /// If no address space has room for that many. [`Builder::build`] returns that as an error, and
    /// [`Builder::unbounded`] makes a cache with no bound.
    ///
    /// # Examples
    ///
    /// ```
    /// let cache: waycache::Cache<u64, u64> = waycache::Cache::new(1_000);
    /// assert_eq!(cache.capacity(), 1_000);
    /// ```
    #[track_caller]
    #[must_use]
    pub fn new(capacity: usize) -> Self {
        match Self::builder().capacity(capacity).build() {
            Ok(cache) => cache,
            Err(error) => panic!("{error}"),
        }
    }

    /// Starts on a cache with other settings. See [`Builder`] for an example.
    #[doc(alias = "with", alias = "with_options")]
    pub fn builder() -> Builder<K, V> {
        Builder::default()
    }
}

/// The whole cache.
impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    /// Takes one guard for many operations, which then return references. See [`Pinned`].
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V, P, M, S> {
        Pinned::new(self)
    }

    /// Iterates over clones of the entries, in no particular order. It is not a use.
    ///
    /// A key that stays throughout is yielded once, and no key twice. The iterator holds no guard
    /// between items.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.iter().collect::<Vec<_>>(), [("a", 1)]);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, P, M, S>
    where
        K: Clone,
        V: Clone,
    {
        Iter::new(self)
    }

    /// Removes the entries for which `keep` returns `false`, and voids every load in flight.
    ///
    /// It judges all that was there before the call. Entries written meanwhile may be missed. If the
    /// table is growing, `keep` may see an entry twice. To spare the loads of other keys, use
    /// [`invalidate_if`](Self::invalidate_if) or [`invalidate_keys`](Self::invalidate_keys).
    ///
    /// ```
    /// let mut cache = waycache::Cache::new(8);
    /// cache.extend([(1, 'a'), (2, 'b')]);
    /// cache.retain(|key, _| key % 2 == 0);
    /// assert!(!cache.contains_key(&1) && cache.contains_key(&2));
    /// ```
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool)
    where
        K: Eq,
    {
        self.engine.retain(keep);
    }

    /// Removes the entries for which `is_doomed` returns `true`, and voids the loads of those keys alone.
    ///
    /// It judges all that was there before the call. Entries written meanwhile may be missed, and so is a
    /// key that is being loaded and has no value yet. If the table is growing, `is_doomed` may see an entry
    /// twice.
    ///
    /// ```
    /// let mut cache = waycache::Cache::new(8);
    /// cache.extend([(1, 'a'), (2, 'b')]);
    /// cache.invalidate_if(|_, value| *value == 'a');
    /// assert!(!cache.contains_key(&1) && cache.contains_key(&2));
    /// ```
    #[doc(alias = "invalidate_entries_if")]
    pub fn invalidate_if(&self, is_doomed: impl FnMut(&K, &V) -> bool)
    where
        K: Eq,
    {
        self.engine.invalidate_if(is_doomed);
    }

    /// Removes the keys for which `is_doomed` returns `true`, and voids their loads alone.
    ///
    /// It judges all that was there or being loaded before the call. Keys written meanwhile may be
    /// missed.
    ///
    /// ```
    /// let mut cache = waycache::Cache::new(8);
    /// cache.extend([("ada/name", 1), ("ada/mail", 2), ("alan/name", 3)]);
    /// cache.invalidate_keys(|key| key.starts_with("ada/"));
    /// assert_eq!(cache.len(), 1);
    /// ```
    pub fn invalidate_keys(&self, is_doomed: impl FnMut(&K) -> bool)
    where
        K: Eq,
    {
        self.engine.invalidate_keys(is_doomed);
    }

    /// Removes all that was there before the call, and voids every load in flight. It walks the whole
    /// table, and tells the listener of each entry.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// cache.clear();
    /// assert!(cache.is_empty());
    /// ```
    #[doc(alias = "invalidate_all")]
    pub fn clear(&self)
    where
        K: Eq,
    {
        self.retain(|_, _| false);
    }

    /// Removes what has expired, and drops all removed entries that no guard can still see.
    ///
    /// Writes do all of this as they go, so it is needed only when they have stopped. With
    /// [`release_promptly`](Builder::release_promptly), lookups do it too.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let (cache, value) = (waycache::Cache::new(8), Arc::new(()));
    /// cache.insert("a", Arc::clone(&value));
    /// cache.invalidate("a");
    /// cache.run_pending_tasks();
    /// assert_eq!(Arc::strong_count(&value), 1);
    /// ```
    pub fn run_pending_tasks(&self) {
        self.engine.raw().run_pending_tasks();
    }

    /// The number of entries, with any that have expired but are not yet removed. It is exact when
    /// no call is in progress, and never above the capacity.
    ///
    /// ```
    /// let cache = waycache::Cache::new(8);
    /// cache.insert("a", 1);
    /// assert_eq!((cache.len(), cache.is_empty()), (1, false));
    /// ```
    #[doc(alias = "entry_count")]
    #[must_use]
    pub fn len(&self) -> usize {
        self.engine.parts.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most entries that it can hold: exactly what was asked for, or `usize::MAX` if it has
    /// no bound on their number.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, u64>::builder().capacity(100).ways(8).build()?;
    /// assert_eq!((cache.capacity(), cache.sets(), cache.ways()), (100, 13, 8));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[doc(alias = "max_capacity")]
    #[inline]
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.engine.parts.capacity()
    }

    /// Changes the capacity, and evicts until it holds. It stops no other thread, and gives memory
    /// back if the cache has shrunk a lot. It also gives a capacity to a cache that had none, which
    /// cannot be taken away again.
    ///
    /// It counts entries also if there is a weigher: see [`set_max_weight`](Self::set_max_weight).
    ///
    /// # Errors
    ///
    /// If the cache is [strict](Builder#size), or if no address space has room for that many.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut cache = waycache::Cache::new(1_000);
    /// cache.extend((0..1_000).map(|key| (key, ())));
    /// cache.set_capacity(100)?;
    /// assert_eq!((cache.capacity(), cache.len()), (100, 100));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn set_capacity(&self, capacity: usize) -> Result<(), BuildError> {
        self.engine.raw().set_capacity(capacity)
    }

    /// The number of sets. Unless the cache is [strict](Builder#size), it follows the entries. See
    /// [`capacity`](Self::capacity) for an example.
    #[inline]
    #[must_use]
    pub fn sets(&self) -> usize {
        self.engine.parts.geometry().sets()
    }

    /// The ways of one set. Where the capacity does not divide evenly, strict sets use fewer. Other sets
    /// overflow if they must.
    #[inline]
    #[must_use]
    pub fn ways(&self) -> usize {
        self.engine.parts.geometry().ways()
    }

    /// The total weight of the entries, or 0 without a [weigher](Builder::weigher). It is exact
    /// when no call is in progress. See [`set_max_weight`](Self::set_max_weight) for an example.
    #[doc(alias = "weighted_size")]
    #[must_use]
    pub fn weight(&self) -> u64 {
        self.engine.parts.weight()
    }

    /// The weight budget, or `None` without a [weigher](Builder::weigher). See
    /// [`set_max_weight`](Self::set_max_weight) for an example.
    #[doc(alias = "max_capacity", alias = "capacity")]
    #[must_use]
    pub fn max_weight(&self) -> Option<u64> {
        self.engine.parts.max_weight()
    }

    /// Changes the weight budget, and evicts until it holds.
    ///
    /// # Panics
    ///
    /// If the cache has no [weigher](Builder::weigher).
    ///
    /// # Examples
    ///
    /// ```
    /// let cache = waycache::Cache::builder()
    ///     .capacity(8)
    ///     .weigher(|_: &u32, value: &&str| value.len() as u64)
    ///     .build()?;
    /// cache.insert(1, "four");
    /// cache.insert(2, "five");
    /// cache.set_max_weight(5);
    /// assert_eq!((cache.weight(), cache.max_weight()), (4, Some(5)));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[doc(alias = "set_capacity")]
    #[track_caller]
    pub fn set_max_weight(&self, max_weight: u64) {
        assert!(
            self.max_weight().is_some(),
            "set_max_weight needs a cache that was built with a weigher"
        );
        self.engine.raw().set_max_weight(max_weight);
    }

    /// The [`time_to_live`](Builder::time_to_live) that it was built with.
    ///
    /// ```
    /// let minute = std::time::Duration::from_secs(60);
    /// let cache = waycache::Cache::<u64, u64>::builder().capacity(8).time_to_live(minute).build()?;
    /// assert_eq!((cache.time_to_live(), cache.time_to_idle()), (Some(minute), None));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[must_use]
    pub fn time_to_live(&self) -> Option<Duration> {
        self.engine.parts.expiry.settings.time_to_live
    }

    /// The [`time_to_idle`](Builder::time_to_idle) that it was built with.
    #[must_use]
    pub fn time_to_idle(&self) -> Option<Duration> {
        self.engine.parts.expiry.settings.time_to_idle
    }

    /// The [`refresh_after`](Builder::refresh_after) that it was built with.
    #[must_use]
    pub fn refresh_after(&self) -> Option<Duration> {
        self.engine.parts.expiry.settings.refresh_after
    }

    /// The counts so far, all 0 without [`record_stats`](Builder::record_stats). See [`Stats`].
    #[doc(alias = "hits", alias = "misses")]
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.engine.parts.stats()
    }
}

/// Shows the size, and not the entries: they may be many, or secret.
impl<K, V, P: Policy<K, V>, M, S> fmt::Debug for Cache<K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache")
            .field("len", &self.len())
            .field("capacity", &self.capacity())
            .field("sets", &self.sets())
            .field("ways", &self.ways())
            .finish_non_exhaustive()
    }
}

impl<K, V, P, M, S> Extend<(K, V)> for &Cache<K, V, P, M, S>
where
    K: Hash + Eq,
    P: Policy<K, V>,
    M: SetMapper<K>,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K, V, P, M, S> Extend<(K, V)> for Cache<K, V, P, M, S>
where
    K: Hash + Eq,
    P: Policy<K, V>,
    M: SetMapper<K>,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

/// Makes an [unbounded](Builder::unbounded) cache of the pairs.
///
/// ```
/// let squares: waycache::Cache<u32, u32> = (0..1_000).map(|n| (n, n * n)).collect();
/// assert_eq!((squares.len(), squares.get(&12)), (1_000, Some(144)));
/// ```
impl<K: Hash + Eq, V> FromIterator<(K, V)> for Cache<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut cache = Self::builder()
            .unbounded()
            .build()
            .expect("these settings are valid");
        cache.extend(entries);
        cache
    }
}

impl<'c, K: Clone, V: Clone, P: Policy<K, V>, M, S> IntoIterator for &'c Cache<K, V, P, M, S> {
    type Item = (K, V);
    type IntoIter = Iter<'c, K, V, P, M, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

// No panic leaves the cache in a broken state, as with a `Mutex`.
impl<K, V, P: Policy<K, V>, M, S> UnwindSafe for Cache<K, V, P, M, S> {}
impl<K, V, P: Policy<K, V>, M, S> RefUnwindSafe for Cache<K, V, P, M, S> {}
