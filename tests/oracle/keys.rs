//! Which keys there are, how they hash, and in which orders they come.
//!
//! Nothing here knows how the cache mixes a hash or lays out its table. Where keys must lie close
//! together, a second cache is asked through the public API.

use std::fmt;
use std::sync::{Arc, LazyLock, Mutex};

use waycache::Cache;

use crate::bytes::{Bytes, scramble};
use crate::tracked::Verbatim;

/// The number of a key, from which its hash follows.
pub type Id = usize;

/// The first family of keys has random hashes, and the second consecutive ones.
const FAMILY: Id = 8_192;
/// Keys that are this far apart have the same hash. It is odd, so that a predicate on the number
/// tells them apart.
const PERIOD: Id = 2 * FAMILY + 1;
/// More keys share a hash than a set has ways.
const MOST_TO_A_HASH: usize = 100;
/// No order yields keys from here on, unless it reads them from the cache.
pub const SPARE: Id = MOST_TO_A_HASH * PERIOD;

pub fn hash_of(id: Id) -> u64 {
    match id % PERIOD {
        _ if id >= SPARE => scramble(id as u64),
        first @ ..FAMILY => scramble(first as u64),
        second => second as u64,
    }
}

/// The first family, as a large cache with the same hasher yields it.
static ITERATED: LazyLock<Vec<Id>> = LazyLock::new(|| {
    let builder = Cache::builder().unbounded().hasher(Verbatim::default());
    let cache = builder.build().unwrap();
    (0..FAMILY).for_each(|id| cache.insert(hash_of(id), id));
    cache.iter().map(|(_, id)| id).collect()
});

/// The first family, grouped by the set that each key gets among 64. In a set of one way, a key
/// evicts the one before it, and so the listener names its neighbour.
static NEIGHBOURS: LazyLock<Vec<Id>> = LazyLock::new(|| {
    let evicted = Arc::new(Mutex::new(None));
    let heard = Arc::clone(&evicted);
    let builder = Cache::<u64, Id>::builder().sets(64).ways(1);
    let builder = builder.eviction_listener(move |_, &id, _| *heard.lock().unwrap() = Some(id));
    let cache = builder.hasher(Verbatim::default()).build().unwrap();
    let mut group = Vec::new();
    for id in 0..FAMILY {
        cache.insert(hash_of(id), id);
        let neighbour = evicted.lock().unwrap().take();
        group.push(neighbour.map_or(id, |neighbour| group[neighbour]));
    }
    let mut ids = Vec::from_iter(0..FAMILY);
    ids.sort_by_key(|&id| group[id]);
    ids
});

#[derive(Debug, Clone, Copy, Default)]
enum Order {
    #[default]
    Random,
    /// As `iter` yields the keys of a large cache.
    Iterated,
    /// Keys that share a set in any small table.
    Neighbours,
    /// Hashes that differ by one.
    Consecutive,
}

/// Hands out batches of keys.
#[derive(Clone)]
pub struct Keys {
    /// Each comes with the number of keys that share a hash.
    orders: Vec<(Order, usize)>,
    /// How many keys each order has. With few, calls meet on one key all the time.
    span: usize,
    start: usize,
    cursor: Cursor,
}

#[derive(Clone, Default)]
struct Cursor {
    order: (Order, usize),
    index: usize,
    stride: usize,
    salt: usize,
}

impl Keys {
    pub fn new(bytes: &mut Bytes) -> Self {
        use Order::*;
        let count = 1 + bytes.below(2);
        let order = |_| {
            let order = bytes.pick(&[Random, Iterated, Iterated, Neighbours, Consecutive]);
            (order, bytes.pick(&[1, 1, 1, 3, 12, MOST_TO_A_HASH]))
        };
        Self {
            orders: (0..count).map(order).collect(),
            span: bytes.pick(&[4, 24, 200, 200, 1_000, 1_000, FAMILY, FAMILY]),
            start: bytes.below(FAMILY),
            cursor: Cursor::default(),
        }
    }

    /// Many keys in one order, each with a hash of its own.
    pub fn plenty(bytes: &mut Bytes) -> Self {
        let mut keys = Self::new(bytes);
        keys.orders = vec![(keys.orders[0].0, 1)];
        keys.span = FAMILY;
        keys
    }

    /// Picks an order and a stride, and usually goes on from where the last batch ended.
    pub fn batch(&mut self, bytes: &mut Bytes, len: usize) -> Vec<Id> {
        if bytes.one_in(4) {
            self.cursor.index = bytes.below(self.span);
        }
        let backwards = self.span - 1;
        self.cursor.order = bytes.pick(&self.orders);
        self.cursor.stride = bytes.pick(&[1, 1, 1, 1, backwards, backwards, 3, 64]);
        self.cursor.salt = bytes.below(256) << 16;
        self.next_page(len)
    }

    /// Continues the last batch.
    pub fn next_page(&mut self, len: usize) -> Vec<Id> {
        let cursor = &mut self.cursor;
        let next = |_| {
            cursor.index = (cursor.index + cursor.stride) % self.span;
            let (order, sharing) = cursor.order;
            let place = match order {
                Order::Random => scramble((cursor.salt + cursor.index) as u64) as usize % self.span,
                _ => cursor.index,
            };
            // Four hashes take turns, so that keys with one hash come soon after each other but
            // with others between.
            let (block, within) = (place / (4 * sharing), place % (4 * sharing));
            let index = (self.start + 4 * block + within % 4) % FAMILY;
            let first = match order {
                Order::Random => index,
                Order::Iterated => ITERATED[index % ITERATED.len()],
                Order::Neighbours => NEIGHBOURS[index],
                Order::Consecutive => FAMILY + index,
            };
            first + within / 4 * PERIOD
        };
        (0..len).map(next).collect()
    }
}

impl fmt::Display for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} keys each of {:?}", self.span, self.orders)
    }
}
