//! The timed loops. Each is compiled for each cache, and reached by one dynamic call per batch.

use std::hint::black_box;
use std::ops::AddAssign;
use std::sync::Arc;

use crate::contender::Visitor;
use crate::subject::{Key, Subject, Value};
use crate::workload::Batch;

/// The size of the values under `String` keys.
const PAYLOAD_BYTES: usize = 64;

/// What some requests came to.
#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub struct Tally {
    /// Requests served. A lookup and the insert after its miss are one request.
    pub requests: usize,
    /// Requests that looked a key up.
    pub lookups: usize,
    /// Lookups that found it.
    pub hits: usize,
}

impl Tally {
    /// Requests of which none counts as a lookup.
    pub fn of_requests(requests: usize) -> Self {
        Self {
            requests,
            ..Self::default()
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.lookups += other.lookups;
        self.hits += other.hits;
    }
}

/// A cache with its loops.
pub trait Driver<K>: Sync {
    /// Selects the calls that serve a request.
    type Access: Copy;

    /// Inserts every key.
    fn fill(&self, keys: &[K]);

    /// Serves a batch of requests.
    fn serve(&self, access: Self::Access, batch: Batch<'_, K>) -> Tally;

    /// Finishes the cache's deferred work.
    fn settle(&self);
}

/// The calls that serve a request for a `u64` key.
#[derive(Clone, Copy, Debug)]
pub enum Access {
    /// `get`.
    Get,
    /// `get`, with one guard for the batch.
    Pinned,
    /// `get_many` for the batch.
    Many,
    /// `insert`.
    Insert,
    /// `insert` for a write, and `get` for a read.
    Mixed,
    /// `get`, and `insert` on a miss.
    Demand,
    /// `insert` for a write, and the loader for a read.
    Load,
}

/// The call that serves a request for a `String` key.
#[derive(Clone, Copy, Debug)]
pub enum TextAccess {
    /// `read`, which borrows the value.
    Read,
    /// The loader, which allocates a value on a miss. The caller gets a clone of the `Arc`.
    Load,
}

/// A cache from `u64` to `u64`.
pub type NumberCache = Box<dyn Driver<u64, Access = Access>>;

/// A cache from `String` to `Arc<[u8]>`.
pub type TextCache = Box<dyn Driver<String, Access = TextAccess>>;

/// Gives a cache its loops.
pub struct Drive;

impl Visitor<u64, u64> for Drive {
    type Output = NumberCache;

    fn visit(self, cache: impl Subject<u64, u64>) -> NumberCache {
        Box::new(Driven(cache))
    }
}

impl Visitor<String, Arc<[u8]>> for Drive {
    type Output = TextCache;

    fn visit(self, cache: impl Subject<String, Arc<[u8]>>) -> TextCache {
        Box::new(Driven(cache))
    }
}

struct Driven<C>(C);

impl<C: Subject<u64, u64>> Driver<u64> for Driven<C> {
    type Access = Access;

    fn fill(&self, keys: &[u64]) {
        keys.iter().for_each(|&key| self.0.insert(key, key));
    }

    fn serve(&self, access: Access, batch: Batch<'_, u64>) -> Tally {
        let (cache, keys) = (&self.0, batch.keys);
        match access {
            Access::Get => reads(keys, |key| cache.get(key)),
            Access::Pinned => count(keys, |found| {
                cache.get_pinned(keys, |&value| found.add(value))
            }),
            Access::Many => count(keys, |found| {
                cache.get_many(keys, |&value| found.add(value))
            }),
            Access::Insert => {
                self.fill(keys);
                Tally::of_requests(keys.len())
            }
            Access::Mixed => mixed(batch, |key| cache.get(key), |&key| cache.insert(key, key)),
            Access::Demand => reads(keys, |&key| {
                let value = cache.get(&key);
                if value.is_none() {
                    cache.insert(key, key);
                }
                value
            }),
            Access::Load => {
                let hit = |&key: &u64| hit_or_load(cache, &key, || key);
                mixed(batch, hit, |&key| cache.insert(key, key))
            }
        }
    }

    fn settle(&self) {
        self.0.settle();
    }
}

impl<C: Subject<String, Arc<[u8]>>> Driver<String> for Driven<C> {
    type Access = TextAccess;

    fn fill(&self, keys: &[String]) {
        for key in keys {
            self.0.insert(key.clone(), payload());
        }
    }

    fn serve(&self, access: TextAccess, batch: Batch<'_, String>) -> Tally {
        let first_byte = |bytes: &Arc<[u8]>| bytes[0].into();
        match access {
            TextAccess::Read => reads(batch.keys, |key| self.0.read(key, first_byte)),
            TextAccess::Load => reads(batch.keys, |key| {
                hit_or_load(&self.0, key, payload).as_ref().map(first_byte)
            }),
        }
    }

    fn settle(&self) {
        self.0.settle();
    }
}

fn payload() -> Arc<[u8]> {
    Arc::new([1; PAYLOAD_BYTES])
}

/// Asks through the loader, and returns the value unless this call had to load it.
#[inline]
fn hit_or_load<K: Key, V: Value>(
    cache: &impl Subject<K, V>,
    key: &K,
    load: impl FnOnce() -> V,
) -> Option<V> {
    let mut loaded = false;
    let value = cache.get_or_load(key, || {
        loaded = true;
        load()
    });
    (!loaded).then_some(value)
}

/// Serves each request of the batch with `write` or `read`, as it asks.
#[inline(never)]
pub fn mixed<K: Key>(
    batch: Batch<'_, K>,
    read: impl Fn(&K) -> Option<u64>,
    write: impl Fn(&K),
) -> Tally {
    let mut writes = 0;
    let mut tally = count(batch.keys, |found| {
        for (key, &is_write) in batch.keys.iter().zip(batch.writes) {
            if is_write {
                write(key);
                writes += 1;
            } else if let Some(value) = read(key) {
                found.add(value);
            }
        }
    });
    tally.lookups -= writes;
    tally
}

#[inline(never)]
fn reads<K>(keys: &[K], read: impl Fn(&K) -> Option<u64>) -> Tally {
    count(keys, |found| {
        for key in keys {
            if let Some(value) = read(key) {
                found.add(value);
            }
        }
    })
}

/// The values that lookups found. They are summed so that the compiler must load them.
#[derive(Default)]
struct Found {
    hits: usize,
    sum: u64,
}

impl Found {
    #[inline]
    fn add(&mut self, value: u64) {
        self.hits += 1;
        self.sum = self.sum.wrapping_add(value);
    }
}

#[inline]
fn count<K>(keys: &[K], look_up: impl FnOnce(&mut Found)) -> Tally {
    let mut found = Found::default();
    look_up(&mut found);
    black_box(found.sum);
    Tally {
        requests: keys.len(),
        lookups: keys.len(),
        hits: found.hits,
    }
}
