//! The cache type: its parts, its size and its standard traits.

mod keyed;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::expiry::Expiry;
use crate::listener::Listener;
use crate::load::Flights;
use crate::ops::{Place, Write};
use crate::policy::{Adaptive, Policy, States};
use crate::stats::Counters;
use crate::terms::Table;
use crate::weight::Budget;
use crate::{Builder, ByHash, Iter, Pinned, RandomState, SetMapper, Stats};

/// A lock-free cache of bounded size. Share it by reference, in an `Arc` or in a `static`.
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
pub struct Cache<K, V, P: Policy<K, V> = Adaptive, M = ByHash, S = RandomState> {
    pub(crate) table: Table<K, V>,
    pub(crate) hasher: S,
    pub(crate) mapper: M,
    pub(crate) policy: P,
    pub(crate) states: States<P::SetState, P::SlotState>,
    /// Whether a write must do more than change the table and tell the policy. One flag for all
    /// the services keeps them off the path of a cache that has none.
    pub(crate) has_services: bool,
    pub(crate) expiry: Expiry<K, V>,
    pub(crate) budget: Option<Box<Budget<K, V>>>,
    pub(crate) listener: Option<Listener<K, V>>,
    pub(crate) counters: Counters,
    pub(crate) flights: Flights<K, V>,
}

impl<K, V> Cache<K, V> {
    /// A cache of `capacity` entries, with the default geometry and policy.
    ///
    /// Up to 128 entries it is one set, and holds any keys that fit. Above that, one set can fill
    /// before the others do, so give it 1.5 times the number of keys that must all stay.
    ///
    /// # Panics
    ///
    /// If the table cannot be allocated. [`Builder::build`] returns that as an error.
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
    /// It judges all that was there before the call. Entries written meanwhile may be missed. If a
    /// refresh is storing its value just then, that key may go whatever `keep` says.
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
        self.remove_unless(keep);
    }

    /// Removes all that was there before the call, and voids every load in flight.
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
        self.remove_unless(|_, _| false);
    }

    /// Removes what has expired, and drops all removed entries that no guard can still see.
    ///
    /// It is never needed for correctness. It gives memory back when writes have stopped.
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
        self.clean_up();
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
        self.table.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most entries that it can hold: exactly what was asked for.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, u64>::builder().capacity(100).ways(8).build()?;
    /// assert_eq!((cache.capacity(), cache.sets(), cache.ways()), (100, 13, 8));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[inline]
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.table.geometry().capacity()
    }

    /// The number of sets. See [`capacity`](Self::capacity) for an example.
    #[inline]
    #[must_use]
    pub fn sets(&self) -> usize {
        self.table.geometry().sets()
    }

    /// The most entries in one set. Where the capacity does not divide evenly, sets use fewer.
    #[inline]
    #[must_use]
    pub fn ways(&self) -> usize {
        self.table.geometry().ways()
    }

    /// The total weight of the entries, or 0 without a [weigher](Builder::weigher). It is exact
    /// when no call is in progress. See [`set_max_weight`](Self::set_max_weight) for an example.
    #[doc(alias = "weighted_size")]
    #[must_use]
    pub fn weight(&self) -> u64 {
        self.budget.as_ref().map_or(0, |budget| budget.total())
    }

    /// The weight budget, or `None` without a [weigher](Builder::weigher). See
    /// [`set_max_weight`](Self::set_max_weight) for an example.
    #[must_use]
    pub fn max_weight(&self) -> Option<u64> {
        self.budget.as_ref().map(|budget| budget.limit())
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
    #[track_caller]
    pub fn set_max_weight(&self, max_weight: u64) {
        let Some(budget) = &self.budget else {
            panic!("set_max_weight needs a cache that was built with a weigher");
        };
        budget.set_limit(max_weight);
        let guard = self.table.pin();
        let mut write = Write::new(self, &guard, Place::default());
        write.restore_budget(budget, None);
        write.finish();
    }

    /// The counts so far, all 0 without [`record_stats`](Builder::record_stats). See [`Stats`].
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.counters.snapshot()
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
