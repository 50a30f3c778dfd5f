//! The tail of the time that one operation takes.

use std::sync::Mutex;
use std::time::Instant;

use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;
use waycache_benches::driver::{Access, NumberCache, Tally};
use waycache_benches::race::{Lane, Schedule};
use waycache_benches::summary::Series;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::{Stream, Workload};

use crate::options::Options;

const PERCENTILES: [f64; 4] = [50.0, 99.0, 99.9, 99.99];

/// Nanoseconds, in one histogram for each thread.
struct Timings(Vec<CachePadded<Mutex<Histogram<u64>>>>);

impl Timings {
    fn new(threads: usize) -> Self {
        Self(
            (0..threads)
                .map(|_| Mutex::new(histogram()).into())
                .collect(),
        )
    }

    /// A lane that times each request on its own.
    fn lane<'a>(&'a self, cache: &'a NumberCache, streams: &'a [Stream<u64>]) -> Lane<'a> {
        Lane::from_fn(move |thread, batch| {
            let (mut times, mut tally) = (self.0[thread].lock().unwrap(), Tally::default());
            for request in streams[thread].batch(batch).singly() {
                let start = Instant::now();
                tally += cache.serve(Access::Mixed, request);
                times.saturating_record(start.elapsed().as_nanos() as u64);
            }
            tally
        })
    }

    fn add_to(&self, pool: &mut Histogram<u64>) {
        for times in &self.0 {
            *pool += &*times.lock().unwrap();
        }
    }
}

pub fn run(options: &Options) {
    println!("## Tail latency\n");
    println!(
        "Nanoseconds of one operation, with each thread asking again as soon as it is served."
    );
    println!(
        "Each figure includes about {} ns for reading the clock.\n",
        clock_cost()
    );
    // Percentiles pool all slices and need no pairing, so fewer rounds do.
    let schedule = options.schedule();
    let schedule = Schedule {
        rounds: schedule.rounds.div_ceil(3),
        ..schedule
    };
    for threads in options.threads(&[16]) {
        for (name, write_percent) in [("get", 0), ("25% writes", 25)] {
            let workload = options.sized(Workload::resident(write_percent));
            let table = measure(options, schedule, workload, threads);
            println!("### {name}, {}\n\n{table}", crate::threads(threads));
        }
    }
    options.print_rulings();
}

fn measure(options: &Options, schedule: Schedule<'_>, workload: Workload, threads: usize) -> Table {
    let contenders = options.contenders();
    let caches: Vec<_> = contenders
        .iter()
        .map(|one| one.numbers(workload.capacity))
        .collect();
    workload.warm(caches.iter().map(|cache| (&**cache, Access::Mixed)));
    let streams = workload.streams(threads);
    // A race to a round, so that the timings of a round that is repeated can be left out.
    let rounds = schedule.play(threads, || {
        let timings: Vec<_> = caches.iter().map(|_| Timings::new(threads)).collect();
        let lanes = timings
            .iter()
            .zip(&caches)
            .map(|(times, cache)| times.lane(cache, &streams));
        let results = Schedule::new(1, schedule.slice).race(threads, &lanes.collect::<Vec<_>>());
        (timings, results)
    });

    let percentiles = PERCENTILES.map(|percent| format!("p{percent}"));
    let headings = ["Cache".into()].into_iter().chain(percentiles);
    let mut table = Table::new(headings.chain(["M/s".into(), "Hits".into()]));
    for (lane, contender) in contenders.iter().enumerate() {
        let (mut pool, mut series) = (histogram(), Series::default());
        for (timings, results) in &rounds {
            timings[lane].add_to(&mut pool);
            series.extend(&results[lane]);
        }
        let times =
            PERCENTILES.map(|percent| thousands(pool.value_at_percentile(percent) as usize));
        let rate = [format!("{:.1}", series.rate()), series.hits()];
        table.row(contender, times.into_iter().chain(rate));
    }
    table
}

/// Up to a minute, to two significant digits.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(60_000_000_000, 2).expect("the bounds are valid")
}

fn clock_cost() -> u64 {
    let mut times = histogram();
    for _ in 0..10_000 {
        times.saturating_record(Instant::now().elapsed().as_nanos() as u64);
    }
    times.value_at_percentile(50.0)
}
