//! The cache that one would write with locks: 16-way sets with tag matching and LRU, behind one
//! `Mutex`, a `Mutex` per set or an `RwLock` per set.
//!
//! Keys are hashed before the lock is taken, and what leaves the cache is dropped after it is
//! released. This file needs std and crossbeam-utils alone, so that tests can include it.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, RwLock};

use crossbeam_utils::CachePadded;

/// All sets behind one `Mutex`.
pub type OneMutex<K, V, S = RandomState> = Locked<Mutex<Box<[Set<K, V>]>>, S>;
/// Each set behind its own `Mutex`.
pub type MutexPerSet<K, V, S = RandomState> = Locked<Box<[CachePadded<Mutex<Set<K, V>>>]>, S>;
/// Each set behind its own `RwLock`. Hits share the lock.
pub type RwLockPerSet<K, V, S = RandomState> = Locked<Box<[CachePadded<RwLock<Set<K, V>>>]>, S>;

const WAYS: usize = 16;
/// Set in the tag of every way that holds an entry.
const OCCUPIED: u8 = 0x80;

/// A set-associative LRU cache whose sets are guarded by `L`.
pub struct Locked<L, S> {
    locks: L,
    sets: usize,
    hasher: S,
}

impl<L: Locks, S: BuildHasher> Locked<L, S> {
    /// A cache of at least `capacity` entries, in whole sets. Up to 16 entries make one set.
    pub fn new(capacity: usize) -> Self
    where
        S: Default,
    {
        Self::with_hasher(capacity, S::default())
    }

    /// As [`new`](Self::new), with the given hasher.
    pub fn with_hasher(capacity: usize, hasher: S) -> Self {
        let sets = capacity.div_ceil(WAYS).max(1);
        Self {
            locks: L::guard((0..sets).map(|_| Set::empty())),
            sets,
            hasher,
        }
    }

    /// A clone of the key's value. Counts as a use.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<L::Value>
    where
        L::Key: Borrow<Q>,
        L::Value: Clone,
    {
        self.read(key, Clone::clone)
    }

    /// Lends the key's value to `reader`, under the lock. Counts as a use.
    #[inline]
    pub fn read<Q, R>(&self, key: &Q, reader: impl FnOnce(&L::Value) -> R) -> Option<R>
    where
        Q: Hash + Eq + ?Sized,
        L::Key: Borrow<Q>,
    {
        let (index, tag) = self.place(key);
        self.locks.read(index, |set| {
            let (way, value) = set.find(tag, key)?;
            set.touch(way);
            Some(reader(value))
        })
    }

    /// Adds or replaces an entry.
    #[inline]
    pub fn insert(&self, key: L::Key, value: L::Value)
    where
        L::Key: Hash + Eq,
    {
        let (index, tag) = self.place(&key);
        let displaced = self.locks.write(index, |set| {
            let way = set
                .find(tag, &key)
                .map_or_else(|| set.victim(), |hit| hit.0);
            set.tags[way] = tag;
            set.touch(way);
            set.entries[way].replace((key, value))
        });
        drop(displaced);
    }

    /// Takes the key's value out.
    #[inline]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<L::Value>
    where
        L::Key: Borrow<Q>,
    {
        let (index, tag) = self.place(key);
        let removed = self.locks.write(index, |set| {
            let (way, _) = set.find(tag, key)?;
            set.tags[way] = 0;
            set.entries[way].take()
        });
        removed.map(|(_, value)| value)
    }

    /// The set from the top of the hash, and the tag from its bottom.
    #[inline]
    fn place<Q: Hash + ?Sized>(&self, key: &Q) -> (usize, u8) {
        let hash = self.hasher.hash_one(key);
        let index = (u128::from(hash) * self.sets as u128) >> 64;
        (index as usize, hash as u8 | OCCUPIED)
    }
}

/// Sixteen entries, stored inline. Stamps are atomic so that a hit needs only shared access; they
/// order nothing but eviction, hence `Relaxed`.
#[repr(C)]
pub struct Set<K, V> {
    tags: [u8; WAYS],
    clock: AtomicU32,
    stamps: [AtomicU32; WAYS],
    entries: [Option<(K, V)>; WAYS],
}

impl<K, V> Set<K, V> {
    fn empty() -> Self {
        Self {
            tags: [0; WAYS],
            clock: AtomicU32::new(0),
            stamps: Default::default(),
            entries: Default::default(),
        }
    }

    /// The ways that carry `tag`, found by comparing all tags as one word.
    #[inline]
    fn ways_tagged(&self, tag: u8) -> impl Iterator<Item = usize> {
        const LOW_BITS: u128 = u128::from_le_bytes([0x7f; WAYS]);
        let difference = u128::from_le_bytes(self.tags) ^ u128::from_le_bytes([tag; WAYS]);
        let mut matches = !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
        std::iter::from_fn(move || {
            let way = (matches != 0).then(|| matches.trailing_zeros() as usize / 8)?;
            matches &= matches - 1;
            Some(way)
        })
    }

    #[inline]
    fn find<Q: Eq + ?Sized>(&self, tag: u8, key: &Q) -> Option<(usize, &V)>
    where
        K: Borrow<Q>,
    {
        self.ways_tagged(tag).find_map(|way| {
            let (stored, value) = self.entries[way].as_ref()?;
            (stored.borrow() == key).then_some((way, value))
        })
    }

    /// Makes `way` the most recently used, and writes nothing if it already is.
    #[inline]
    fn touch(&self, way: usize) {
        let now = self.clock.load(Relaxed);
        if self.stamps[way].load(Relaxed) != now || now == 0 {
            self.clock.store(now.wrapping_add(1), Relaxed);
            self.stamps[way].store(now.wrapping_add(1), Relaxed);
        }
    }

    /// An empty way, or else the least recently used.
    #[inline]
    fn victim(&self) -> usize {
        let now = self.clock.load(Relaxed);
        let age = |&way: &usize| now.wrapping_sub(self.stamps[way].load(Relaxed));
        let empty = self.ways_tagged(0).next();
        empty.or_else(|| (0..WAYS).max_by_key(age)).unwrap_or(0)
    }
}

/// A way to guard sets.
pub trait Locks {
    /// The type of the keys in the sets.
    type Key;
    /// The type of their values.
    type Value;

    /// Puts `sets` behind locks.
    fn guard(sets: impl Iterator<Item = Set<Self::Key, Self::Value>>) -> Self;

    /// Runs `action` with exclusive access to a set.
    fn write<R>(&self, index: usize, action: impl FnOnce(&mut SetOf<Self>) -> R) -> R;

    /// Runs `action` with shared access to a set.
    #[inline]
    fn read<R>(&self, index: usize, action: impl FnOnce(&SetOf<Self>) -> R) -> R {
        self.write(index, |set| action(set))
    }
}

type SetOf<L> = Set<<L as Locks>::Key, <L as Locks>::Value>;

impl<K, V> Locks for Mutex<Box<[Set<K, V>]>> {
    type Key = K;
    type Value = V;

    fn guard(sets: impl Iterator<Item = Set<K, V>>) -> Self {
        Mutex::new(sets.collect())
    }

    #[inline]
    fn write<R>(&self, index: usize, action: impl FnOnce(&mut Set<K, V>) -> R) -> R {
        action(&mut self.lock().unwrap()[index])
    }
}

impl<K, V> Locks for Box<[CachePadded<Mutex<Set<K, V>>>]> {
    type Key = K;
    type Value = V;

    fn guard(sets: impl Iterator<Item = Set<K, V>>) -> Self {
        sets.map(|set| Mutex::new(set).into()).collect()
    }

    #[inline]
    fn write<R>(&self, index: usize, action: impl FnOnce(&mut Set<K, V>) -> R) -> R {
        action(&mut self[index].lock().unwrap())
    }
}

impl<K, V> Locks for Box<[CachePadded<RwLock<Set<K, V>>>]> {
    type Key = K;
    type Value = V;

    fn guard(sets: impl Iterator<Item = Set<K, V>>) -> Self {
        sets.map(|set| RwLock::new(set).into()).collect()
    }

    #[inline]
    fn write<R>(&self, index: usize, action: impl FnOnce(&mut Set<K, V>) -> R) -> R {
        action(&mut self[index].write().unwrap())
    }

    #[inline]
    fn read<R>(&self, index: usize, action: impl FnOnce(&Set<K, V>) -> R) -> R {
        action(&self[index].read().unwrap())
    }
}
