//! Seeded streams of requests, generated before any timing starts.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::driver::Driver;
use crate::subject::Key;

/// The requests that a thread makes between two looks at the harness, and under one guard.
pub const BATCH: usize = 512;

/// The capacity of the standard workloads.
pub const CAPACITY: usize = 65_536;

const ZIPF_EXPONENT: f64 = 0.99;

/// A key that workloads can generate.
pub trait Ranked: Key {
    /// The `rank`-th most popular key. Ranks give distinct keys, in no useful order.
    fn of_rank(rank: usize) -> Self;
}

impl Ranked for u64 {
    fn of_rank(rank: usize) -> Self {
        let spread = (rank as u64 + 1).wrapping_mul(0xd6e8_feb8_6659_fd93);
        spread ^ (spread >> 32)
    }
}

impl Ranked for String {
    fn of_rank(rank: usize) -> Self {
        format!("session:{:016x}", u64::of_rank(rank))
    }
}

/// How requests are spread over the keys.
#[derive(Clone, Copy)]
pub enum Popularity {
    /// Zipf's law with exponent 0.99.
    Zipf,
    /// All keys alike.
    Uniform,
    /// Every request is for the same key.
    OneKey,
}

/// A cache's size and its traffic.
#[derive(Clone, Copy)]
pub struct Workload {
    /// The entries that the cache may hold.
    pub capacity: usize,
    /// The number of distinct keys.
    pub keys: usize,
    /// Which keys are asked for.
    pub popularity: Popularity,
    /// The share of the requests that are inserts.
    pub write_percent: u32,
}

impl Workload {
    /// Zipf requests over keys that fill half of the cache.
    pub const fn resident(write_percent: u32) -> Self {
        Self {
            capacity: CAPACITY,
            keys: CAPACITY / 2,
            popularity: Popularity::Zipf,
            write_percent,
        }
    }

    /// Zipf reads over 16 times the keys that fit.
    pub const fn overflowing() -> Self {
        Self {
            keys: 16 * CAPACITY,
            ..Self::resident(0)
        }
    }

    /// The same proportions in a cache of at most `capacity` entries.
    pub fn limited_to(self, capacity: usize) -> Self {
        let capacity = capacity.min(self.capacity);
        let keys = (self.keys as u128 * capacity as u128 / self.capacity as u128) as usize;
        Self {
            capacity,
            keys,
            ..self
        }
    }

    /// Brings caches to their steady state: filled, and after the same traffic as will be timed.
    pub fn warm<'d, K: Ranked, A: Copy + 'd>(
        &self,
        caches: impl IntoIterator<Item = (&'d dyn Driver<K, Access = A>, A)>,
    ) {
        // Half as many again as fit, so that every set is full. Shuffled, or else the popular
        // entries would be neighbours on the heap.
        let fill = self.keys.min(self.capacity * 3 / 2);
        let mut keys: Vec<K> = (0..fill).map(K::of_rank).collect();
        keys.shuffle(&mut SmallRng::seed_from_u64(u64::MAX));
        let traffic = self.stream(u64::MAX, (8 * self.capacity).min(1 << 20));
        for (cache, access) in caches {
            cache.fill(&keys);
            cache.settle();
            for batch in traffic.batches() {
                cache.serve(access, batch);
            }
            cache.settle();
        }
    }

    /// A stream of its own for each thread. Streams repeat, so together they are several times as
    /// long as there are keys; else the keys that they leave out would shrink the working set.
    pub fn streams<K: Ranked>(&self, threads: usize) -> Vec<Stream<K>> {
        let share = (4 * self.keys / threads).min(1 << 24);
        let length = share.max(4 * self.capacity.min(CAPACITY));
        let seeds = 0..threads as u64;
        seeds.map(|seed| self.stream(seed, length)).collect()
    }

    fn stream<K: Ranked>(&self, seed: u64, length: usize) -> Stream<K> {
        let mut random = SmallRng::seed_from_u64(seed);
        let zipf = rand_distr::Zipf::new(self.keys as f64, ZIPF_EXPONENT).expect("there are keys");
        let request = |_| {
            let rank = match self.popularity {
                Popularity::Zipf => random.sample(zipf) as usize - 1,
                Popularity::Uniform => random.random_range(0..self.keys),
                Popularity::OneKey => 0,
            };
            (
                K::of_rank(rank),
                random.random_ratio(self.write_percent, 100),
            )
        };
        let (keys, writes) = (0..length.next_multiple_of(BATCH)).map(request).unzip();
        Stream { keys, writes }
    }
}

/// One thread's requests.
pub struct Stream<K> {
    keys: Vec<K>,
    writes: Vec<bool>,
}

impl<K> Stream<K> {
    /// The `number`-th batch. The stream starts again when it runs out.
    pub fn batch(&self, number: usize) -> Batch<'_, K> {
        let start = number * BATCH % self.keys.len();
        Batch {
            keys: &self.keys[start..][..BATCH],
            writes: &self.writes[start..][..BATCH],
        }
    }

    /// The key of the `number`-th request.
    pub fn key(&self, number: usize) -> &K {
        &self.keys[number % self.keys.len()]
    }

    fn batches(&self) -> impl Iterator<Item = Batch<'_, K>> {
        (0..self.keys.len() / BATCH).map(|number| self.batch(number))
    }
}

/// Consecutive requests.
pub struct Batch<'s, K> {
    /// The key of each request.
    pub keys: &'s [K],
    /// Whether each request is an insert.
    pub writes: &'s [bool],
}

impl<'s, K> Batch<'s, K> {
    /// Each request as a batch of one.
    pub fn singly(self) -> impl Iterator<Item = Batch<'s, K>> {
        let requests = self.keys.chunks(1).zip(self.writes.chunks(1));
        requests.map(|(keys, writes)| Batch { keys, writes })
    }
}
