//! The time of an operation on one thread, as a cache gets more entries or more ways.

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::driver::{Access, Drive};
use waycache_benches::summary::Series;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::{CAPACITY, Popularity, Workload};

use crate::options::Options;

const ENTRIES: [usize; 4] = [10_000, 100_000, 1_000_000, 10_000_000];
const WAYS: [usize; 9] = [4, 8, 16, 32, 64, 128, 256, 512, 1024];

/// Nanoseconds per operation along one axis.
pub struct Sweep {
    pub title: String,
    pub axis: &'static str,
    pub steps: &'static [usize],
    /// A result for each step.
    pub lines: Vec<(&'static str, Vec<Series>)>,
}

/// Uniform lookups of `entries` keys, in a cache with room for twice as many.
fn lookups(entries: usize) -> Workload {
    Workload {
        capacity: 2 * entries,
        keys: entries,
        popularity: Popularity::Uniform,
        write_percent: 0,
    }
}

/// Uniform inserts into a full cache, of which 15 in 16 evict.
fn evictions(entries: usize) -> Workload {
    Workload {
        capacity: entries,
        keys: 16 * entries,
        ..lookups(entries)
    }
}

pub fn run(options: &Options) -> Vec<Sweep> {
    println!("## Growth\n");
    println!(
        "Nanoseconds per operation on one thread, with uniform keys. Lookups meet a half-full"
    );
    println!(
        "cache, and have their hit ratio in brackets. Inserts meet a full one, and 15 in 16 evict.\n"
    );
    let sweeps = vec![
        by_entries(options, "get", Access::Get, lookups),
        by_entries(options, "Evicting insert", Access::Insert, evictions),
        by_ways(options, "get", Access::Get, lookups(CAPACITY / 2)),
        by_ways(
            options,
            "Evicting insert",
            Access::Insert,
            evictions(CAPACITY),
        ),
    ];
    for sweep in &sweeps {
        println!("### {}\n\n{}", sweep.title, table(sweep));
    }
    sweeps
}

fn by_entries(
    options: &Options,
    name: &str,
    access: Access,
    workload: fn(usize) -> Workload,
) -> Sweep {
    const CONTENDERS: [Contender; 2] = [Contender::Waycache, Contender::QuickCache];
    let mut lines = Vec::from(CONTENDERS.map(|one| (one.name(), Vec::new())));
    for entries in ENTRIES {
        let workload = options.sized(workload(entries));
        let entrants = CONTENDERS.map(|one| (one.numbers(workload.capacity), access));
        for (line, series) in lines
            .iter_mut()
            .zip(options.schedule().warm_and_race(workload, 1, &entrants))
        {
            line.1.push(series);
        }
    }
    Sweep {
        title: format!("{name}, by entries"),
        axis: "Entries",
        steps: &ENTRIES,
        lines,
    }
}

fn by_ways(options: &Options, name: &str, access: Access, workload: Workload) -> Sweep {
    let workload = options.sized(workload);
    let entrants = WAYS.map(|ways| {
        let builder = waycache::Cache::<u64, u64>::builder().capacity(workload.capacity);
        let cache = builder.ways(ways.min(workload.capacity)).build();
        (Drive.visit(cache.expect("the geometry is valid")), access)
    });
    let lines = vec![(
        Contender::Waycache.name(),
        options.schedule().warm_and_race(workload, 1, &entrants),
    )];
    Sweep {
        title: format!("{name}, by ways"),
        axis: "Ways",
        steps: &WAYS,
        lines,
    }
}

fn table(sweep: &Sweep) -> Table {
    let names = sweep.lines.iter().map(|line| line.0);
    let mut table = Table::new([sweep.axis].into_iter().chain(names));
    for (index, &step) in sweep.steps.iter().enumerate() {
        let figures = sweep.lines.iter().map(|(_, results)| {
            let time = results[index].nanoseconds();
            match results[index].hit_ratio() {
                Some(_) => format!("{time:.1} ({})", results[index].hits()),
                None => format!("{time:.1}"),
            }
        });
        table.row(thousands(step), figures);
    }
    table
}
