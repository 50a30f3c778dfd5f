//! The list of caches under test, and how each is built.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Mutex;

#[cfg(feature = "all-loops")]
use crate::driver::{Drive, NumberCache, TextCache};
use crate::locked::{MutexPerSet, OneMutex, RwLockPerSet};
use crate::setup::Settings;
use crate::subject::{FastHash, Key, Scc, SccRead, Subject, Value};

/// A cache under test.
#[derive(Clone, Copy, PartialEq, Eq, Debug, clap::ValueEnum)]
pub enum Contender {
    /// waycache on crossbeam-epoch
    Waycache,
    /// waycache with the `seize` feature
    Seize,
    /// waycache as released in commit e0985c0
    #[cfg(feature = "released")]
    Released,
    /// quick_cache, the reference of the ratios
    QuickCache,
    /// quick_cache with 256 shards, as on a large machine
    #[value(name = "quick-cache-256")]
    QuickCache256,
    /// moka's sync cache
    Moka,
    /// scc::HashCache, through `get_sync`
    Scc,
    /// scc::HashCache, through `read_sync`, which records no use
    SccRead,
    /// TinyUFO
    Tinyufo,
    /// 16-way LRU sets behind one Mutex
    OneMutex,
    /// 16-way LRU sets, each behind a Mutex
    MutexPerSet,
    /// 16-way LRU sets, each behind an RwLock
    RwlockPerSet,
    /// lru::LruCache behind a Mutex
    Lru,
    /// fixed-cache, a ceiling: it has one way, and gives up under contention
    FixedCache,
}

/// Takes a cache by its concrete type, so that the loops over it are monomorphized.
pub trait Visitor<K: Key, V: Value> {
    /// What becomes of the cache.
    type Output;

    /// Receives an empty cache.
    fn visit(self, cache: impl Subject<K, V>) -> Self::Output;
}

impl Contender {
    /// Builds an empty cache with its default settings and hands it to `to`.
    pub fn build<K: Key, V: Value, T: Visitor<K, V>>(self, capacity: usize, to: T) -> T::Output {
        let hasher = FastHash::default();
        match self {
            Self::Waycache => to.visit(waycache::Cache::new(capacity)),
            Self::Seize => to.visit(waycache_seize::Cache::new(capacity)),
            #[cfg(feature = "released")]
            Self::Released => to.visit(waycache_released::Cache::new(capacity)),
            Self::QuickCache => to.visit(quick_cache::sync::Cache::new(capacity)),
            Self::QuickCache256 => to.visit(Settings::bounded(capacity).quick_cache(self)),
            Self::Moka => to.visit(
                moka::sync::CacheBuilder::new(capacity as u64)
                    .initial_capacity(capacity)
                    .build_with_hasher(hasher),
            ),
            Self::Scc => to.visit(Scc::<K, V>::new(capacity)),
            Self::SccRead => to.visit(SccRead::new(capacity)),
            Self::Tinyufo => to.visit(tinyufo::TinyUfo::new(capacity, capacity)),
            Self::OneMutex => to.visit(OneMutex::with_hasher(capacity, hasher)),
            Self::MutexPerSet => to.visit(MutexPerSet::with_hasher(capacity, hasher)),
            Self::RwlockPerSet => to.visit(RwLockPerSet::with_hasher(capacity, hasher)),
            Self::Lru => {
                let capacity = NonZeroUsize::new(capacity).unwrap_or(NonZeroUsize::MIN);
                to.visit(Mutex::new(lru::LruCache::with_hasher(capacity, hasher)))
            }
            Self::FixedCache => {
                let buckets = capacity.next_power_of_two();
                to.visit(fixed_cache::Cache::<K, V, _>::new(buckets, hasher))
            }
        }
    }

    /// Its name in tables and charts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Waycache => "waycache",
            Self::Seize => "waycache (seize)",
            #[cfg(feature = "released")]
            Self::Released => "e0985c0",
            Self::QuickCache => "quick_cache",
            Self::QuickCache256 => "quick_cache (256 shards)",
            Self::Moka => "moka",
            Self::Scc => "scc",
            Self::SccRead => "scc (no use recorded)",
            Self::Tinyufo => "TinyUFO",
            Self::OneMutex => "one Mutex",
            Self::MutexPerSet => "Mutex per set",
            Self::RwlockPerSet => "RwLock per set",
            Self::Lru => "lru in a Mutex",
            Self::FixedCache => "fixed-cache",
        }
    }
}

#[cfg(feature = "all-loops")]
impl Contender {
    /// An empty cache from `u64` to `u64`, with its loops.
    pub fn numbers(self, capacity: usize) -> NumberCache {
        self.build::<u64, u64, _>(capacity, Drive)
    }

    /// An empty cache from `String` to `Arc<[u8]>`, with its loops.
    pub fn texts(self, capacity: usize) -> TextCache {
        self.build::<String, _, _>(capacity, Drive)
    }

    /// As [`texts`](Self::texts) with a time to live and statistics, if it can expire entries.
    pub fn service(self, capacity: usize) -> Option<TextCache> {
        Settings::service(capacity).build::<String, _, _>(self, Drive)
    }

    /// As [`numbers`](Self::numbers) with other settings, if it has them.
    pub fn numbers_with(self, settings: Settings) -> Option<NumberCache> {
        settings.build::<u64, u64, _>(self, Drive)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
