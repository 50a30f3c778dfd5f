//! Collecting and checking a cache's settings.

use std::fmt;
use std::hash::BuildHasher;
use std::time::Duration;

use crate::error::Problem;
use crate::expiry::{Expiry, ExpirySettings};
use crate::geometry::Geometry;
use crate::listener::Listener;
use crate::load::Flights;
use crate::policy::{Adaptive, Policy, States};
use crate::stats::Counters;
use crate::terms::Table;
use crate::weight::{Budget, Weigher};
use crate::{BuildError, ByHash, Cache, Clock, FnMapper, RandomState, RemovalCause, SetMapper};

/// The settings of a [`Cache`], from [`Cache::builder`].
///
/// Give a [`capacity`](Self::capacity), or any two of `capacity`, [`sets`](Self::sets) and
/// [`ways`](Self::ways). All else is optional, and combines freely. Name the key and value types
/// first, as here, and closures need no annotations.
///
/// ```
/// use std::time::Duration;
/// use waycache::Cache;
///
/// let pages = Cache::<String, Vec<u8>>::builder()
///     .capacity(100_000)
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
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder<K, V, P = Adaptive, M = ByHash, S = RandomState> {
    settings: Settings<K, V>,
    policy: P,
    mapper: M,
    hasher: S,
}

/// The settings that do not show in the cache's type.
struct Settings<K, V> {
    capacity: Option<usize>,
    sets: Option<usize>,
    ways: Option<usize>,
    expiry: ExpirySettings<K, V>,
    max_weight: Option<u64>,
    weigher: Option<Weigher<K, V>>,
    listener: Option<Listener<K, V>>,
    record_stats: bool,
}

impl<K, V> Default for Builder<K, V> {
    fn default() -> Self {
        Self {
            settings: Settings {
                capacity: None,
                sets: None,
                ways: None,
                expiry: ExpirySettings::default(),
                max_weight: None,
                weigher: None,
                listener: None,
                record_stats: false,
            },
            policy: Adaptive::default(),
            mapper: ByHash,
            hasher: RandomState::default(),
        }
    }
}

impl<K, V, P, M, S> Builder<K, V, P, M, S> {
    /// The most entries that the cache holds. A capacity of 0 stores nothing.
    #[doc(alias = "max_capacity")]
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.settings.capacity = Some(capacity);
        self
    }

    /// The number of sets, from 1. A key lives in one set, and evicts only from that.
    pub fn sets(mut self, sets: usize) -> Self {
        self.settings.sets = Some(sets);
        self
    }

    /// The entries per set, from 1 to 1,024. More ways lose fewer keys to full sets, and make each
    /// eviction scan more.
    pub fn ways(mut self, ways: usize) -> Self {
        self.settings.ways = Some(ways);
        self
    }

    /// The eviction policy, in place of [`Adaptive`]. It shows in the cache's type, as in
    /// `Cache<K, V, Lru>`. See [`Policy`] for an example.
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

    /// Places keys with a mapper of your own type. See [`SetMapper`] for an example.
    pub fn mapper<N: SetMapper<K>>(self, mapper: N) -> Builder<K, V, P, N, S> {
        Builder {
            settings: self.settings,
            policy: self.policy,
            mapper,
            hasher: self.hasher,
        }
    }

    /// The hasher, in place of [`RandomState`]. Its output is mixed, so even an identity hasher
    /// fills every set.
    ///
    /// ```
    /// let builder = waycache::Cache::<String, u64>::builder().capacity(64);
    /// let cache = builder.hasher(std::hash::RandomState::new()).build()?;
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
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
        self.settings.expiry.time_to_live = Some(ttl);
        self
    }

    /// Each value expires this long after it was last written or used.
    ///
    /// With the default clock it may expire early by 0.1% of `tti` or by a millisecond, whichever
    /// is less, which spares most hits a write.
    pub fn time_to_idle(mut self, tti: Duration) -> Self {
        self.settings.expiry.time_to_idle = Some(tti);
        self
    }

    /// Gives each value a lifetime of its own when it is written, or `None`. With a
    /// [`time_to_live`](Self::time_to_live) as well, the shorter one applies.
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.expiry.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Once a value is this old, the next [loading call](Cache::get_or_insert_with) reloads it,
    /// while all other callers get the old value at once. It must be less than any time to live.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.settings.expiry.refresh_after = Some(age);
        self
    }

    /// The source of time for expiry and refresh. See [`ManualClock`](crate::ManualClock) for an
    /// example.
    ///
    /// The default is monotonic and counts nanoseconds. The first cache of a process that has
    /// expiry calibrates it when built, which usually takes a millisecond and at most 200.
    pub fn clock(mut self, clock: impl Clock + 'static) -> Self {
        self.settings.expiry.clock = Some(Box::new(clock));
        self
    }

    /// A budget for the total weight of the entries, beside the capacity. It needs a
    /// [`weigher`](Self::weigher), and holds whenever no call is in progress.
    ///
    /// An entry heavier than the whole budget is not stored, but still removes its key's old value.
    pub fn max_weight(mut self, max_weight: u64) -> Self {
        self.settings.max_weight = Some(max_weight);
        self
    }

    /// Weighs each entry once, when it is written. Without a [`max_weight`](Self::max_weight) the
    /// budget starts at `u64::MAX`.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.settings.weigher = Some(Box::new(weigh));
        self
    }

    /// Is called once for each value that leaves the cache, by the call that took it out and before
    /// that returns. It may use the cache. Dropping the cache calls it for nothing.
    ///
    /// See [`RemovalCause`] for an example.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.settings.listener = Some(Box::new(listener));
        self
    }

    /// Turns on the counts of [`Cache::stats`].
    pub fn record_stats(mut self) -> Self {
        self.settings.record_stats = true;
        self
    }

    /// Builds the cache.
    ///
    /// # Errors
    ///
    /// If a setting is missing, out of range or at odds with another, or if the table cannot be
    /// allocated.
    pub fn build(mut self) -> Result<Cache<K, V, P, M, S>, BuildError>
    where
        P: Policy<K, V>,
    {
        let settings = self.settings;
        let geometry = Geometry::resolve(settings.capacity, settings.sets, settings.ways)?;
        let budget = match (settings.weigher, settings.max_weight) {
            (Some(weigher), limit) => {
                Some(Box::new(Budget::new(weigher, limit.unwrap_or(u64::MAX))))
            }
            (None, Some(_)) => return Err(Problem::NoWeigher.into()),
            (None, None) => None,
        };
        let expiry = Expiry::new(settings.expiry)?;

        let table = Table::new(geometry).ok_or_else(|| geometry.too_large())?;
        let states = States::new(&geometry).map_err(|_| geometry.too_large())?;
        (self.policy.prepare(geometry.sets(), geometry.ways()))
            .map_err(|_| geometry.too_large())?;

        Ok(Cache {
            table,
            hasher: self.hasher,
            mapper: self.mapper,
            policy: self.policy,
            states,
            has_services: expiry.is_configured()
                || budget.is_some()
                || settings.listener.is_some()
                || settings.record_stats
                || geometry.capacity() == 0,
            expiry,
            budget,
            listener: settings.listener,
            counters: Counters::new(settings.record_stats, geometry.capacity()),
            flights: Flights::new(),
        })
    }
}

impl<K, V, P, M, S> fmt::Debug for Builder<K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("capacity", &self.settings.capacity)
            .field("sets", &self.settings.sets)
            .field("ways", &self.settings.ways)
            .finish_non_exhaustive()
    }
}
