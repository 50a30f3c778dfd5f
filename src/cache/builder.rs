//! Collecting a cache's settings.

use std::fmt;
use std::hash::BuildHasher;
use std::time::Duration;

use crate::engine::{Engine, Profiler, Settings};
use crate::policy::{Adaptive, Policy};
use crate::reclaim::Handle;
use crate::{BuildError, ByHash, Cache, Clock, FnMapper, RandomState, RemovalCause, SetMapper};

/// The settings of a [`Cache`], from [`Cache::builder`].
///
/// Give it a [size](#size). All else is optional, and combines freely. Name the key and value types
/// first, as here, and closures need no annotations.
///
/// ```
/// use std::time::Duration;
/// use waycache::Cache;
///
/// let pages = Cache::<String, Vec<u8>>::builder()
///     .time_to_live(Duration::from_secs(300))
///     .time_to_idle(Duration::from_secs(120))
///     .refresh_after(Duration::from_secs(240))
///     .expire_after(|_, page| page.is_empty().then_some(Duration::from_secs(5)))
///     .max_weight(256 << 20)
///     .weigher(|url, page| (url.len() + page.len()) as u64)
///     .eviction_listener(|url, _, cause| println!("{url} left: {cause:?}"))
///     .record_stats()
///     .build()?;
/// # Ok::<(), waycache::BuildError>(())
/// ```
///
/// # Size
///
/// | Settings | Sets | Table |
/// |---|---|---|
/// | [`capacity`](Self::capacity), with the default policy | share the capacity | follows the entries |
/// | [`max_weight`](Self::max_weight) alone, or [`unbounded`](Self::unbounded), with any built-in policy | evict only for the weight, or never | follows the entries |
/// | [`sets`](Self::sets), [`ways`](Self::ways) or a mapper; `capacity` with another policy | *strict*: each has a fixed part of the capacity | allocated when built |
///
/// A strict cache needs a capacity, or both `sets` and `ways`. A policy of your own can opt in to the
/// first two rows: see [`Sizing`](crate::policy::Sizing).
#[doc(alias = "CacheBuilder", alias = "OptionsBuilder")]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder<K, V, P = Adaptive, M = ByHash, S = RandomState> {
    settings: Settings<K, V>,
    policy: P,
    mapper: M,
    hasher: S,
}

impl<K, V> Default for Builder<K, V> {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            policy: Adaptive::default(),
            mapper: ByHash,
            hasher: RandomState::default(),
        }
    }
}

impl<K, V, P, M, S> Builder<K, V, P, M, S> {
    /// The most entries that the cache holds. A capacity of 0 stores nothing.
    ///
    /// It counts entries also if there is a weigher. For a bound on their weight, give
    /// [`max_weight`](Self::max_weight). To make room in advance, give
    /// [`initial_capacity`](Self::initial_capacity).
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.settings.options.capacity = Some(capacity);
        self
    }

    /// What moka means by this name: the [`max_weight`](Self::max_weight) if there is a
    /// [`weigher`](Self::weigher), and otherwise the [`capacity`](Self::capacity). `u64::MAX` is no bound.
    /// A later call replaces an earlier one, so that can serve as a default.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, Vec<u8>>::builder()
    ///     .max_capacity(1 << 20)
    ///     .weigher(|_, bytes| bytes.len() as u64)
    ///     .build()?;
    /// assert_eq!(cache.max_weight(), Some(1 << 20));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn max_capacity(mut self, limit: u64) -> Self {
        self.settings.options.max_capacity = Some(limit);
        self
    }

    /// No bound on the number of entries. They leave only when they expire or are removed, or for a
    /// [`max_weight`](Self::max_weight) if you give one.
    ///
    /// That holds whatever the hasher. Keys whose hashes collide only make each other slower.
    ///
    /// ```
    /// let ttl = std::time::Duration::from_secs(60);
    /// let sessions = waycache::Cache::<u64, String>::builder().unbounded().time_to_live(ttl).build()?;
    /// assert_eq!(sessions.capacity(), usize::MAX);
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn unbounded(mut self) -> Self {
        self.settings.options.is_unbounded = true;
        self
    }

    /// Room for this many entries at once, so that the table need not grow until it has them. It is no
    /// bound, and the table never shrinks below it. A [strict](Self#size) table has all its room anyway.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, u64>::builder().unbounded().initial_capacity(10_000).build()?;
    /// assert!(cache.sets() * cache.ways() >= 10_000);
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[doc(alias = "estimated_items_capacity", alias = "reserve")]
    pub fn initial_capacity(mut self, entries: usize) -> Self {
        self.settings.options.initial_capacity = entries;
        self
    }

    /// Whether a table of several megabytes may ask Linux for huge pages, once it is dense. They make
    /// lookups in a large cache faster, and are on by default.
    ///
    /// Such a table is a mapping of its own, so that the advice ends with it. With `false` the kernel is
    /// given no advice, and every table comes from the global allocator.
    pub fn huge_pages(mut self, may_use: bool) -> Self {
        self.settings.options.avoids_huge_pages = !may_use;
        self
    }

    /// The number of sets, from 1. It makes the cache [strict](Self#size): a key's set evicts when it
    /// is full, whatever room the others have.
    pub fn sets(mut self, sets: usize) -> Self {
        self.settings.options.sets = Some(sets);
        self
    }

    /// The entries per set, from 1 to 1,024. More ways lose fewer keys to full sets, and make each
    /// eviction scan more. It makes the cache [strict](Self#size).
    pub fn ways(mut self, ways: usize) -> Self {
        self.settings.options.ways = Some(ways);
        self
    }

    /// The eviction policy, in place of [`Adaptive`]. It shows in the cache's type, as in
    /// `Cache<K, V, Lru>`. See [`Policy`] for an example, and [Size](Self#size) for its effect on the table.
    #[doc(alias = "eviction_policy", alias = "EvictionPolicy")]
    pub fn policy<Q: Policy<K, V>>(self, policy: Q) -> Builder<K, V, Q, M, S> {
        Builder {
            settings: self.settings,
            policy,
            mapper: self.mapper,
            hasher: self.hasher,
        }
    }

    /// Places each key in the set that a closure returns, given the key and the number of sets.
    /// See [`FnMapper`] for an example.
    ///
    /// Lookups must then pass a `&K`. For borrowed forms of the key, use [`mapper`](Self::mapper).
    pub fn set_mapper(
        self,
        set_of: impl Fn(&K, usize) -> usize + Send + Sync + 'static,
    ) -> Builder<K, V, P, FnMapper<K>, S> {
        self.mapper(FnMapper(Box::new(set_of)))
    }

    /// Places keys with a mapper of your own type, in a [strict](Self#size) cache. See [`SetMapper`] for an example.
    pub fn mapper<N: SetMapper<K>>(mut self, mapper: N) -> Builder<K, V, P, N, S> {
        self.settings.options.has_mapper = true;
        Builder {
            settings: self.settings,
            policy: self.policy,
            mapper,
            hasher: self.hasher,
        }
    }

    /// The hasher, in place of [`RandomState`]. Its output is mixed, so even an identity hasher
    /// fills every set. The default is not cryptographic, so if untrusted clients choose the keys,
    /// use one that is keyed, as here.
    ///
    /// ```
    /// let builder = waycache::Cache::<String, u64>::builder().capacity(64);
    /// let cache = builder.hasher(std::hash::RandomState::new()).build()?;
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[doc(alias = "build_with_hasher")]
    pub fn hasher<T: BuildHasher>(self, hasher: T) -> Builder<K, V, P, M, T> {
        Builder {
            settings: self.settings,
            policy: self.policy,
            mapper: self.mapper,
            hasher,
        }
    }

    /// Each value expires this long after it was written. [`Duration::MAX`] never expires, and
    /// zero expires at once.
    pub fn time_to_live(mut self, ttl: Duration) -> Self {
        self.settings.options.expiry.time_to_live = Some(ttl);
        self
    }

    /// Each value expires this long after it was last written or used.
    ///
    /// With the default clock it may expire early by 0.1% of `tti` or by a millisecond, whichever
    /// is less, which spares most hits a write.
    #[doc(alias = "expire_after_read")]
    pub fn time_to_idle(mut self, tti: Duration) -> Self {
        self.settings.options.expiry.time_to_idle = Some(tti);
        self
    }

    /// Gives each value a lifetime of its own when it is written, or `None`. With a
    /// [`time_to_live`](Self::time_to_live) as well, the shorter one applies.
    #[doc(alias = "Expiry", alias = "expire_after_create")]
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Once a value is this old, the next [loading call](Cache::get_or_insert_with) reloads it,
    /// while all other callers get the old value at once. It must be less than any time to live.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.settings.options.expiry.refresh_after = Some(age);
        self
    }

    /// A load or [permit](crate::Permit) that is this old, by the cache's [clock](Self::clock), no longer
    /// holds its key. The next caller loads, those who waited get that result, and the late one is not cached.
    ///
    /// A blocked thread wakes up by itself. A task needs no timer, and is woken by the next caller. The late
    /// loader is not cancelled, and its own caller still gets its result.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.options.expiry.load_timeout = Some(timeout);
        self
    }

    /// The source of time for expiry and refresh. See [`ManualClock`](crate::ManualClock) for an
    /// example.
    ///
    /// The default is the system's monotonic clock. `wasm32-unknown-unknown` has none, so expiry needs
    /// one of your own there.
    pub fn clock(mut self, clock: impl Clock + 'static) -> Self {
        self.settings.options.expiry.clock = Some(Box::new(clock));
        self
    }

    /// A budget for the total weight of the entries, alone or beside a capacity. It needs a
    /// [`weigher`](Self::weigher), and holds whenever no call is in progress.
    ///
    /// An entry heavier than the whole budget is not stored, but still removes its key's old value.
    /// One that weighs 0 is never evicted for weight, though it can be for a capacity.
    #[doc(alias = "weight_capacity")]
    pub fn max_weight(mut self, max_weight: u64) -> Self {
        self.settings.options.max_weight = Some(max_weight);
        self
    }

    /// Weighs each entry once, when it is written. Without a [`max_weight`](Self::max_weight) the
    /// budget starts at `u64::MAX`, and the cache needs another [size](Self#size).
    #[doc(alias = "with_weighter", alias = "Weighter")]
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.settings.weigher = Some(Box::new(weigh));
        self
    }

    /// Is called once for each value that leaves the cache, by the call that took it out and before
    /// that returns. It may use the cache. Dropping the cache calls it for nothing.
    ///
    /// Notices from different threads can overlap and arrive in any order, also for one key, which may
    /// have a new value by then.
    ///
    /// Listeners that write nest at most four deep. Deeper notices are delivered after the innermost
    /// has returned, so that the stack does not grow.
    ///
    /// See [`RemovalCause`] for an example.
    #[doc(alias = "async_eviction_listener", alias = "Lifecycle")]
    #[doc(alias = "on_evict")]
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.settings.listener = Some(Box::new(listener));
        self
    }

    /// For values that hold a resource, such as a file, a socket or GPU memory. Without it, a removed value
    /// is dropped by some later write.
    ///
    /// - A call has dropped what it removed, replaced or evicted when it returns. A value that another call
    ///   or a view was still reading goes within 64 lookups or writes after that reader is done.
    /// - Lookups remove expired entries as writes do, and so may call the listener and run destructors.
    /// - A loaded value that is not cached goes to the listener, as if it had been stored and removed at once.
    ///
    /// Each removal then reads a cache line of every thread that uses the cache, and lookups take a slower path.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let (files, file) = (waycache::Cache::builder().capacity(100).release_promptly().build()?, Arc::new(()));
    /// files.insert("a.log", Arc::clone(&file));
    /// files.invalidate("a.log");
    /// assert_eq!(Arc::strong_count(&file), 1);
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn release_promptly(mut self) -> Self {
        self.settings.options.release_promptly = true;
        self
    }

    /// Turns on the counts of [`Cache::stats`].
    pub fn record_stats(mut self) -> Self {
        self.settings.options.record_stats = true;
        self
    }

    /// Turns on [`Cache::profile`], which tells what another size would bring and why the cache misses. It
    /// implies [`record_stats`](Self::record_stats). See [`Profile`](crate::Profile) for an example.
    ///
    /// The cache then simulates four other sizes on a sample of its keys, with its own policy and lifetimes. That
    /// takes no lock, keeps no key or value, and needs at most 1 MiB. A sampled lookup costs as much as four
    /// more, and as a write for each size that misses. The sample is about 1,000 of the keys that fit, so
    /// a large cache hardly notices, while one of 1,000 entries or fewer samples every request.
    ///
    /// [`build`](Self::build) fails with a mapper or a policy of your own, which would need the keys.
    pub fn record_profile(mut self) -> Self {
        self.settings.options.profile = Some(Profiler::start);
        self.record_stats()
    }

    /// Builds the cache.
    ///
    /// # Errors
    ///
    /// If a setting is missing, out of range or at odds with another, or if the table cannot be
    /// allocated.
    pub fn build(self) -> Result<Cache<K, V, P, M, S>, BuildError>
    where
        P: Policy<K, V>,
    {
        let engine = Engine::new(self.settings, self.policy, self.mapper, self.hasher)?;
        Ok(Cache {
            engine: Handle::new(engine),
        })
    }
}

impl<K, V, P, M, S> fmt::Debug for Builder<K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("capacity", &self.settings.options.capacity)
            .field("sets", &self.settings.options.sets)
            .field("ways", &self.settings.options.ways)
            .finish_non_exhaustive()
    }
}
