//! What is done to a cache before its heap is read.

use std::hint::black_box;
use std::ops::Range;

use waycache_benches::contender::Visitor;
use waycache_benches::subject::Subject;
use waycache_benches::workload::Ranked;

use crate::meter;

/// A full cache is measured after this many times its capacity in distinct keys.
pub const CHURN: usize = 4;

/// The bytes held once the caches that were dropped have been freed. Some leave their entries to a
/// global collector, and the next cache must not get the credit when it frees them.
fn settled_bytes() -> isize {
    let mut least = meter::bytes();
    let mut idle_rounds = 0;
    while idle_rounds < 16 {
        crossbeam_epoch::pin().flush();
        scc::Guard::new().accelerate();
        idle_rounds = if meter::bytes() < least {
            0
        } else {
            idle_rounds + 1
        };
        least = least.min(meter::bytes());
    }
    meter::bytes()
}

fn insert(cache: &impl Subject<u64, u64>, ranks: Range<usize>) {
    ranks
        .map(u64::of_rank)
        .for_each(|key| cache.insert(key, key));
}

fn hits(cache: &impl Subject<u64, u64>, ranks: Range<usize>) -> usize {
    ranks
        .filter_map(|rank| cache.get(&u64::of_rank(rank)))
        .count()
}

/// Inserts some distinct keys, and gives the cache's footprint. Make it before the cache.
pub struct Filled {
    keys: usize,
    before: isize,
}

pub struct Footprint {
    /// With the cache's own struct.
    pub bytes: usize,
    pub entries: usize,
}

impl Filled {
    pub fn with(keys: usize) -> Self {
        Self {
            keys,
            before: settled_bytes(),
        }
    }
}

impl Visitor<u64, u64> for Filled {
    type Output = Footprint;

    fn visit(self, cache: impl Subject<u64, u64>) -> Footprint {
        insert(&cache, 0..self.keys);
        let heap = usize::try_from(meter::bytes() - self.before);
        Footprint {
            bytes: size_of_val(black_box(&cache)) + heap.expect("a cache frees only its own"),
            // Not every cache can say how many entries it holds, and some round their capacity up.
            entries: hits(&cache, 0..self.keys),
        }
    }
}

/// Allocations per lookup, per replacing insert and per evicting insert.
pub struct Allocations {
    pub capacity: usize,
}

impl Visitor<u64, u64> for Allocations {
    type Output = [f64; 3];

    fn visit(self, cache: impl Subject<u64, u64>) -> [f64; 3] {
        let count = self.capacity / 2;
        // One pass after enough others to reach the steady state.
        let steady = |pass: &dyn Fn(usize)| {
            (0..2 * CHURN).for_each(pass);
            meter::allocations_in(|| pass(2 * CHURN)) as f64 / count as f64
        };
        let replacing = steady(&|_| insert(&cache, 0..count));
        let lookup = steady(&|_| _ = black_box(hits(&cache, 0..count)));
        let evicting = steady(&|pass| insert(&cache, (pass + 1) * count..(pass + 2) * count));
        [lookup, replacing, evicting]
    }
}
