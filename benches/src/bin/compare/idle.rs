//! What a cache costs when it has nothing to do.

use std::hint::black_box;
use std::time::Instant;

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::driver::Tally;
use waycache_benches::race::Lane;
use waycache_benches::setup::Settings;
use waycache_benches::subject::Subject;
use waycache_benches::summary::Spread;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::Ranked;

use crate::options::{Options, entrants};

const UNUSED_CAPACITY: usize = 10_000;
const BUILDS_IN_A_BATCH: usize = 16;
const LIVE_ENTRIES: usize = 1_000_000;

struct Discard;

impl Visitor<u64, u64> for Discard {
    type Output = ();

    fn visit(self, cache: impl Subject<u64, u64>) {
        black_box(cache);
    }
}

pub fn run(options: &Options) {
    println!("## An idle cache\n");
    let contenders = options.contenders_or(&[Contender::Seize, Contender::Moka]);
    println!(
        "### Building and dropping an unused cache of {}\n\n{}",
        thousands(UNUSED_CAPACITY),
        build_and_drop(options, contenders.clone())
    );
    let entries = options.entries(LIVE_ENTRIES);
    println!(
        "### `run_pending_tasks` on {} entries with a time to live, of which none is due\n\n{}",
        thousands(entries),
        nothing_due(options, contenders, entries)
    );
}

fn build_and_drop(options: &Options, contenders: Vec<Contender>) -> Table {
    let build = |contender| Settings::bounded(UNUSED_CAPACITY).build(contender, Discard);
    let (contenders, lanes) = entrants(contenders, |contender| {
        build(contender)?;
        Some(Lane::from_fn(move |_, _| {
            (0..BUILDS_IN_A_BATCH).for_each(|_| _ = build(contender));
            Tally::of_requests(BUILDS_IN_A_BATCH)
        }))
    });
    let mut table = Table::new(["Cache", "Microseconds"]);
    for (contender, series) in contenders.iter().zip(options.schedule().race(1, &lanes)) {
        table.row(contender, [format!("{:.2}", series.nanoseconds() / 1e3)]);
    }
    table
}

/// Each call is timed on its own, as one may outlast a slice.
fn nothing_due(options: &Options, contenders: Vec<Contender>, entries: usize) -> Table {
    let keys: Vec<_> = (0..entries).map(u64::of_rank).collect();
    let mut table = Table::new(["Cache", "Microseconds: median (quartiles)", "worst"]);
    let has_tasks = |one: &Contender| {
        matches!(
            one,
            Contender::Waycache | Contender::Seize | Contender::Moka
        )
    };
    for contender in contenders.into_iter().filter(has_tasks) {
        // Room to spare, so that it keeps every entry.
        let cache = contender.numbers_with(Settings::expiring(2 * entries));
        let cache = cache.expect("a cache with pending tasks has a time to live");
        cache.fill(&keys);
        // What the inserts left to do is not the cost of an idle call.
        cache.settle();
        let call = |_| {
            let start = Instant::now();
            cache.settle();
            start.elapsed().as_secs_f64() * 1e6
        };
        let times: Vec<_> = (0..options.schedule().rounds).map(call).collect();
        let worst = times.iter().copied().fold(0.0, f64::max);
        table.row(
            contender,
            [Spread::of(times).to_string(), format!("{worst:.2}")],
        );
    }
    table
}
