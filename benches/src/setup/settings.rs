//! Caches that are bounded by their entries or not at all, with the features that services use.

use std::time::Duration;

use quick_cache::UnitWeighter;

use crate::contender::{Contender, Visitor};
use crate::subject::{FastHash, Key, Value, WithDeadlines};

/// Nothing expires during a run, so a benchmark measures the bookkeeping.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(3600);

/// An unbounded quick_cache still needs an estimate. It allocates nothing for it, but would have
/// fewer shards for a small one.
const UNBOUNDED_ESTIMATE: usize = 1 << 20;

/// What a cache is built with. The default is unbounded, with no feature on.
#[derive(Clone, Copy, Default)]
pub struct Settings {
    /// The most entries. Unlike [`Contender::build`], this tells no cache to allocate for them.
    pub capacity: Option<usize>,
    /// Whether entries expire after [`TIME_TO_LIVE`]. quick_cache keeps a deadline in each value.
    pub expiring: bool,
    /// Whether waycache counts hits and misses. The peers are spared that work.
    pub statistics: bool,
    /// Called for each entry that is evicted for room. quick_cache is not built with one.
    pub on_eviction: Option<fn()>,
}

macro_rules! ours {
    ($name:ident, $settings:expr) => {{
        let mut builder = $name::Cache::<K, V>::builder();
        builder = match $settings.capacity {
            Some(capacity) => builder.capacity(capacity),
            None => builder.unbounded(),
        };
        if $settings.expiring {
            builder = builder.time_to_live(TIME_TO_LIVE);
        }
        if $settings.statistics {
            builder = builder.record_stats();
        }
        if let Some(on_eviction) = $settings.on_eviction {
            builder = builder.eviction_listener(move |_, _, cause| {
                if cause == $name::RemovalCause::Size {
                    on_eviction();
                }
            });
        }
        builder.build().expect("the settings combine")
    }};
}

impl Settings {
    /// Only a capacity.
    pub fn bounded(capacity: usize) -> Self {
        Self {
            capacity: Some(capacity),
            ..Self::default()
        }
    }

    /// A capacity and a time to live.
    pub fn expiring(capacity: usize) -> Self {
        Self {
            expiring: true,
            ..Self::bounded(capacity)
        }
    }

    /// A capacity, a time to live and statistics.
    pub fn service(capacity: usize) -> Self {
        Self {
            statistics: true,
            ..Self::expiring(capacity)
        }
    }

    /// Builds an empty cache and hands it to `to`, if the contender has these settings.
    pub fn build<K: Key, V: Value, T: Visitor<K, V>>(
        self,
        contender: Contender,
        to: T,
    ) -> Option<T::Output> {
        Some(match contender {
            Contender::Waycache => to.visit(self.waycache()),
            Contender::Seize => to.visit(ours!(waycache_seize, self)),
            #[cfg(feature = "released")]
            Contender::Released => to.visit(self.released()),
            Contender::QuickCache | Contender::QuickCache256 if self.on_eviction.is_none() => {
                if self.expiring {
                    let cache = self.quick_cache(contender);
                    to.visit(WithDeadlines::new(cache, TIME_TO_LIVE))
                } else {
                    to.visit(self.quick_cache(contender))
                }
            }
            Contender::Moka => to.visit(self.moka()),
            _ => return None,
        })
    }

    /// A waycache with these settings.
    pub fn waycache<K: Key, V: Value>(self) -> waycache::Cache<K, V> {
        ours!(waycache, self)
    }

    /// The same from the released commit.
    #[cfg(feature = "released")]
    pub fn released<K: Key, V: Value>(self) -> waycache_released::Cache<K, V> {
        ours!(waycache_released, self)
    }

    /// A quick_cache of this capacity, with the contender's number of shards.
    pub fn quick_cache<K: Key, V: Value>(
        self,
        contender: Contender,
    ) -> quick_cache::sync::Cache<K, V> {
        let estimate = self.capacity.unwrap_or(UNBOUNDED_ESTIMATE);
        let bound = self.capacity.map_or(u64::MAX, |capacity| capacity as u64);
        super::quick_cache(contender, estimate, bound, UnitWeighter)
    }

    fn moka<K: Key, V: Value>(self) -> moka::sync::Cache<K, V, FastHash> {
        let mut builder = moka::sync::Cache::builder();
        if let Some(capacity) = self.capacity {
            builder = builder.max_capacity(capacity as u64);
        }
        if self.expiring {
            builder = builder.time_to_live(TIME_TO_LIVE);
        }
        if let Some(on_eviction) = self.on_eviction {
            builder = builder.eviction_listener(move |_, _, cause| {
                if cause == moka::notification::RemovalCause::Size {
                    on_eviction();
                }
            });
        }
        builder.build_with_hasher(FastHash::default())
    }
}
