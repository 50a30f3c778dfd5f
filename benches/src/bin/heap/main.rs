//! Measures the heap that each cache takes for `u64` keys and values, and how often it allocates.
//!
//! It is a program of its own, so that the timed benchmarks keep the plain system allocator.

mod meter;
mod probes;
mod variant;

use clap::{Parser, ValueEnum};
use waycache_benches::contender::Contender;
use waycache_benches::setup::Settings;
use waycache_benches::summary::Spread;
use waycache_benches::table::{Table, thousands};

use probes::{Allocations, CHURN, Filled};
use variant::Variant;

const TINY_CAPACITY: usize = 16;

struct Sizes {
    /// Tables that double waste more at some capacities than at others, so there are many.
    capacities: Vec<usize>,
    for_allocations: usize,
    generous_capacity: usize,
    few_pairs: usize,
}

impl Sizes {
    fn full() -> Self {
        Self {
            capacities: geometric_steps(10_000, 1_000_000, 16),
            for_allocations: 100_000,
            generous_capacity: 20_000_000,
            few_pairs: 100_000,
        }
    }

    fn smoke() -> Self {
        Self {
            capacities: geometric_steps(100, 400, 3),
            for_allocations: 100,
            generous_capacity: 20_000,
            few_pairs: 100,
        }
    }
}

fn geometric_steps(first: usize, last: usize, count: u32) -> Vec<usize> {
    let factor = (last as f64 / first as f64).powf(1.0 / f64::from(count - 1));
    let step = |number: u32| (first as f64 * factor.powf(number.into())).round() as usize;
    (0..count).map(step).collect()
}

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
    let sizes = if smoke { Sizes::smoke() } else { Sizes::full() };
    meter::start();

    let capacities = &sizes.capacities;
    println!("## Memory\n");
    println!(
        "Heap bytes with glibc's rounding, over the entries held after {CHURN} times the capacity in"
    );
    println!(
        "new keys, retired entries included, at {} capacities in equal ratios from {} to {};",
        capacities.len(),
        thousands(capacities[0]),
        thousands(capacities[capacities.len() - 1])
    );
    println!("and allocations per operation in the steady state.\n");
    println!("{}", full_caches(&contenders, &sizes));
    println!(
        "### Capacity {} with {} pairs\n\n{}",
        thousands(sizes.generous_capacity),
        thousands(sizes.few_pairs),
        nearly_empty_caches(&contenders, &sizes)
    );
}

fn full_caches(contenders: &[Contender], sizes: &Sizes) -> Table {
    let mut table = Table::new([
        "Cache",
        "Bytes per entry: median",
        "range",
        "Empty cache of 16",
        "Allocations: get",
        "replacing insert",
        "evicting insert",
    ]);
    for variant in contenders.iter().copied().flat_map(Variant::all_of) {
        // First, as it also sets up whatever the library keeps for the whole process.
        let capacity = sizes.for_allocations;
        let allocations = variant.build(capacity, Allocations { capacity });
        let per_entry = sizes.capacities.iter().map(|&capacity| {
            let footprint = variant.build(capacity, Filled::with(CHURN * capacity));
            footprint.bytes as f64 / footprint.entries as f64
        });
        let mut per_entry: Vec<_> = per_entry.collect();
        per_entry.sort_by(f64::total_cmp);
        let range = format!("{:.1}-{:.1}", per_entry[0], per_entry[per_entry.len() - 1]);
        let median = format!("{:.1}", Spread::of(per_entry).median);
        let empty = thousands(variant.build(TINY_CAPACITY, Filled::with(0)).bytes);
        let allocations = allocations.map(|each| format!("{each:.3}"));
        table.row(
            variant,
            [median, range, empty].into_iter().chain(allocations),
        );
    }
    table
}

/// Only the caches that can be built without allocating for their capacity.
fn nearly_empty_caches(contenders: &[Contender], sizes: &Sizes) -> Table {
    let mut table = Table::new(["Cache", "MiB", "Pairs held"]);
    let settings = Settings::bounded(sizes.generous_capacity);
    for &contender in contenders {
        if let Some(footprint) = settings.build(contender, Filled::with(sizes.few_pairs)) {
            let mib = footprint.bytes as f64 / f64::from(1 << 20);
            table.row(
                contender,
                [format!("{mib:.1}"), thousands(footprint.entries)],
            );
        }
    }
    table
}
