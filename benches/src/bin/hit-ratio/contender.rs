//! The caches under comparison, and the replay that they all get.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};
use waycache::{BuildError, Cache};

use crate::belady;
use crate::replay::{MOKA_UPKEEP_PERIOD, Threads, deal};

#[derive(Clone, Copy)]
pub struct Setup {
    pub capacity: usize,
    /// For our caches only.
    pub ways: Option<usize>,
    pub threads: Threads,
}

#[derive(Clone, Copy)]
pub enum Contender {
    Adaptive,
    Lru,
    Fifo,
    Lfu,
    Mru,
    LruCrate,
    QuickCache,
    Moka,
    Scc,
    Belady,
}

impl Contender {
    /// The default policy comes first.
    pub const ALL: &[Self] = &[
        Self::Adaptive,
        Self::Lru,
        Self::Fifo,
        Self::Lfu,
        Self::Mru,
        Self::LruCrate,
        Self::QuickCache,
        Self::Moka,
        Self::Scc,
        Self::Belady,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "Adaptive",
            Self::Lru => "Lru",
            Self::Fifo => "Fifo",
            Self::Lfu => "Lfu",
            Self::Mru => "Mru",
            Self::LruCrate => "lru crate",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
            Self::Scc => "scc",
            Self::Belady => "Belady",
        }
    }

    pub fn is_peer(self) -> bool {
        matches!(
            self,
            Self::LruCrate | Self::QuickCache | Self::Moka | Self::Scc
        )
    }

    pub fn hit_percentage(self, keys: &[u64], setup: Setup) -> Result<f64, BuildError> {
        let hits = match self {
            Self::Adaptive => waycache_hits(Adaptive::default(), keys, setup)?,
            Self::Lru => waycache_hits(Lru, keys, setup)?,
            Self::Fifo => waycache_hits(Fifo, keys, setup)?,
            Self::Lfu => waycache_hits(Lfu, keys, setup)?,
            Self::Mru => waycache_hits(Mru, keys, setup)?,
            Self::LruCrate => lru_hits(keys, setup),
            Self::QuickCache => quick_cache_hits(keys, setup),
            Self::Moka => moka_hits(keys, setup),
            Self::Scc => scc_hits(keys, setup),
            Self::Belady => belady::hits(keys, setup.capacity),
        };
        Ok(100.0 * hits as f64 / keys.len() as f64)
    }
}

fn waycache_hits<P>(policy: P, keys: &[u64], setup: Setup) -> Result<usize, BuildError>
where
    P: Policy<u64, (), SetState: Send + Sync, SlotState: Send + Sync> + Send + Sync,
{
    let mut builder = Cache::builder().capacity(setup.capacity).policy(policy);
    if let Some(ways) = setup.ways {
        builder = builder.ways(ways);
    }
    let cache = builder.build()?;
    let get = |key| cache.get(&key).is_some();
    Ok(replay(keys, setup, get, |key| cache.insert(key, ())))
}

fn lru_hits(keys: &[u64], setup: Setup) -> usize {
    let capacity = NonZeroUsize::new(setup.capacity).expect("no cell has a capacity of 0");
    let cache = Mutex::new(lru::LruCache::new(capacity));
    let lock = || cache.lock().expect("no replay panics");
    let get = |key| lock().get(&key).is_some();
    replay(keys, setup, get, |key| _ = lock().put(key, ()))
}

fn quick_cache_hits(keys: &[u64], setup: Setup) -> usize {
    let cache = quick_cache::sync::Cache::new(setup.capacity);
    let get = |key| cache.get(&key).is_some();
    replay(keys, setup, get, |key| cache.insert(key, ()))
}

fn moka_hits(keys: &[u64], setup: Setup) -> usize {
    let cache = moka::sync::Cache::new(setup.capacity as u64);
    let requests = AtomicUsize::new(0);
    let get = |key| {
        // Relaxed: only the count matters.
        if requests
            .fetch_add(1, Ordering::Relaxed)
            .is_multiple_of(MOKA_UPKEEP_PERIOD)
        {
            cache.run_pending_tasks();
        }
        cache.get(&key).is_some()
    };
    replay(keys, setup, get, |key| cache.insert(key, ()))
}

fn scc_hits(keys: &[u64], setup: Setup) -> usize {
    let cache = scc::HashCache::with_capacity(setup.capacity, setup.capacity);
    let get = |key| cache.get_sync(&key).is_some();
    replay(keys, setup, get, |key| _ = cache.put_sync(key, ()))
}

/// Gets each key, inserts it on a miss, and returns the hits.
fn replay(
    keys: &[u64],
    setup: Setup,
    get: impl Fn(u64) -> bool + Sync,
    insert: impl Fn(u64) + Sync,
) -> usize {
    deal(keys, setup.threads, |_, key| {
        let hit = get(key);
        if !hit {
            insert(key);
        }
        usize::from(hit)
    })
}
