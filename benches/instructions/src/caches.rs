//! The two caches whose instructions are counted, behind one interface.

use std::convert::Infallible;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use quick_cache::Weighter;
use quick_cache::sync::Cache as QuickCache;
use waycache::ByHash;
use waycache::policy::Adaptive;

/// Nothing expires during a run, so a count is that of the bookkeeping.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(3600);

pub const MEAN_WEIGHT: u64 = 1_000;

/// From 500 to 1,500.
pub fn weight_of(value: u64) -> u64 {
    MEAN_WEIGHT / 2 + value % (MEAN_WEIGHT + 1)
}

/// A cache that maps each key to itself. The methods are always inlined, or each cache would pay
/// for a call that its users do not make.
pub trait Counted {
    fn get(&self, key: u64) -> Option<u64>;

    fn insert(&self, key: u64);

    /// Whether it holds the key. This is no use of the entry.
    fn holds(&self, key: u64) -> bool;

    fn get_or_load(&self, key: u64, load: impl FnOnce() -> u64) -> u64;

    /// Looks up each key under one guard, if the cache has guards.
    #[inline(always)]
    fn get_pinned(&self, keys: &[u64], on_hit: impl FnMut(u64)) {
        keys.iter()
            .filter_map(|&key| self.get(key))
            .for_each(on_hit);
    }
}

/// For a cache whose own methods have these names and shapes.
macro_rules! own_calls {
    () => {
        #[inline(always)]
        fn get(&self, key: u64) -> Option<u64> {
            self.get(&key)
        }

        #[inline(always)]
        fn insert(&self, key: u64) {
            self.insert(key, key);
        }

        fn holds(&self, key: u64) -> bool {
            self.contains_key(&key)
        }
    };
}

impl<S: BuildHasher> Counted for waycache::Cache<u64, u64, Adaptive, ByHash, S> {
    own_calls!();

    #[inline(always)]
    fn get_or_load(&self, key: u64, load: impl FnOnce() -> u64) -> u64 {
        self.get_or_insert_with(&key, load)
    }

    #[inline(always)]
    fn get_pinned(&self, keys: &[u64], on_hit: impl FnMut(u64)) {
        let pinned = self.pin();
        keys.iter()
            .filter_map(|key| pinned.get(key).copied())
            .for_each(on_hit);
    }
}

impl<W: Weighter<u64, u64> + Clone> Counted for QuickCache<u64, u64, W> {
    own_calls!();

    #[inline(always)]
    fn get_or_load(&self, key: u64, load: impl FnOnce() -> u64) -> u64 {
        let Ok(value) = self.get_or_insert_with(&key, || Ok::<_, Infallible>(load()));
        value
    }
}

/// Makes quick_cache use [`weight_of`].
#[derive(Clone)]
pub struct ByValue;

impl Weighter<u64, u64> for ByValue {
    fn weight(&self, _: &u64, value: &u64) -> u64 {
        weight_of(*value)
    }
}

/// A time to live for quick_cache, as its users write one: an `Instant` in each value.
pub struct WithDeadlines(pub QuickCache<u64, (u64, Instant)>);

impl Counted for WithDeadlines {
    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        let (value, deadline) = self.0.get(&key)?;
        (Instant::now() < deadline).then_some(value)
    }

    #[inline(always)]
    fn insert(&self, key: u64) {
        self.0.insert(key, (key, Instant::now() + TIME_TO_LIVE));
    }

    fn holds(&self, key: u64) -> bool {
        self.0.contains_key(&key)
    }

    fn get_or_load(&self, _: u64, _: impl FnOnce() -> u64) -> u64 {
        unimplemented!("no row loads with a time to live")
    }
}
