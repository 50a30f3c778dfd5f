//! Measures the heap that each cache takes for `u64` keys and values, and how often it allocates.
//!
//! It is a program of its own, so that the timed benchmarks keep the plain system allocator.

mod meter;

use std::hint::black_box;
use std::ops::Range;

use clap::{Parser, ValueEnum};
use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::subject::Subject;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::Ranked;

/// A cache is measured after this many times its capacity in distinct keys.
const CHURN: usize = 4;
const TINY_CAPACITY: usize = 16;

/// Measures the heap that each cache takes, and how often it allocates.
#[derive(Parser)]
struct Cli {
    /// Only these caches
    contenders: Vec<Contender>,

    /// Tiny caches, to check that all runs
    #[arg(long)]
    smoke: bool,
}

fn main() {
    let Cli {
        mut contenders,
        smoke,
    } = Cli::parse();
    if contenders.is_empty() {
        contenders = Contender::value_variants().to_vec();
    }
    let capacities = if smoke {
        [100, 1000]
    } else {
        [100_000, 1_000_000]
    };
    meter::start();

    let sizes = capacities.map(|capacity| format!("Bytes per entry at {}", thousands(capacity)));
    let others = [
        "Empty cache of 16",
        "Allocations: get",
        "replacing insert",
        "evicting insert",
    ];
    let mut table = Table::new(
        ["Cache".into()]
            .into_iter()
            .chain(sizes)
            .chain(others.map(String::from)),
    );
    for contender in contenders {
        // First, as it also sets up whatever the library keeps for the whole process.
        let allocations = contender.build(
            capacities[0],
            Allocations {
                capacity: capacities[0],
            },
        );
        let per_entry = capacities.map(|capacity| {
            let churned = Churned {
                capacity,
                before: settled_bytes(),
            };
            format!("{:.1}", contender.build(capacity, churned))
        });
        let empty = Empty {
            before: settled_bytes(),
        };
        let empty = thousands(contender.build(TINY_CAPACITY, empty));
        let allocations = allocations.map(|each| format!("{each:.3}"));
        table.row(
            contender,
            per_entry.into_iter().chain([empty]).chain(allocations),
        );
    }
    println!("## Memory\n");
    println!(
        "Heap bytes with glibc's rounding, over the entries held after {CHURN} times the capacity in"
    );
    println!(
        "new keys, retired entries included; and allocations per operation in the steady state.\n"
    );
    println!("{table}");
}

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

/// Bytes per entry after churn.
struct Churned {
    capacity: usize,
    before: isize,
}

impl Visitor<u64, u64> for Churned {
    type Output = f64;

    fn visit(self, cache: impl Subject<u64, u64>) -> f64 {
        let ranks = 0..CHURN * self.capacity;
        insert(&cache, ranks.clone());
        let bytes = meter::bytes() - self.before + size_of_val(&cache) as isize;
        // Not every cache can say how many entries it holds, and some round their capacity up.
        bytes as f64 / hits(&cache, ranks) as f64
    }
}

/// The bytes of a cache that was never used, with its own struct.
struct Empty {
    before: isize,
}

impl Visitor<u64, u64> for Empty {
    type Output = usize;

    fn visit(self, cache: impl Subject<u64, u64>) -> usize {
        let bytes = usize::try_from(meter::bytes() - self.before);
        size_of_val(black_box(&cache)) + bytes.expect("building a cache frees nothing")
    }
}

/// Allocations per lookup, per replacing insert and per evicting insert.
struct Allocations {
    capacity: usize,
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
