//! Races today's source against the released commit and the fastest peers.

mod rivals;

use std::num::{NonZeroU16, NonZeroUsize};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use waycache_bench_common::{Result, exit_code};
use waycache_benches::driver::{Driver, TextAccess};
use waycache_benches::race::{Lane, Schedule, exit_on_any_panic, machine};
use waycache_benches::referee::Referee;
use waycache_benches::rows::{Calls, Row};
use waycache_benches::summary::Series;
use waycache_benches::table::{Table, or_dash};
use waycache_benches::workload::{Ranked, Workload};

use rivals::RIVALS;

/// A round on several threads may be repeated up to this many times as often as there are rounds.
const PATIENCE: usize = 3;

/// Races today's source against the released commit and the fastest peers, in alternating slices.
#[derive(Parser)]
#[command(name = "scripts/race-release")]
struct Options {
    /// The workloads; all but `strings` can run here
    #[arg(long, value_delimiter = ',')]
    #[arg(default_value = "get,writes25,writes50,churn,service-churn")]
    rows: Vec<Row>,

    /// Thread counts
    #[arg(long, value_delimiter = ',', default_value = "1,2,16")]
    threads: Vec<NonZeroU16>,

    /// Runs of each workload, each with new caches and so with new hash seeds and addresses
    #[arg(long, default_value = "3")]
    runs: NonZeroUsize,

    /// Slices for each cache in a run
    #[arg(long, default_value = "11")]
    rounds: NonZeroUsize,

    /// Milliseconds of a slice; it is that many times longer when threads share a core
    #[arg(long, default_value = "16")]
    slice_ms: NonZeroU16,
}

/// Each rival's slices in one run on one number of threads.
type Heat = Vec<Series>;

fn main() -> ExitCode {
    exit_on_any_panic();
    exit_code(print(&Options::parse()))
}

fn print(options: &Options) -> Result {
    if options.rows.contains(&Row::Strings) {
        return Err("`strings` needs `compare`, built with the feature `released`".into());
    }
    let referee = Referee::default();
    let schedule = Schedule {
        rounds: options.rounds.get(),
        slice: Duration::from_millis(options.slice_ms.get().into()),
        referee: Some(&referee),
        patience: PATIENCE,
    };
    let threads = Vec::from_iter(options.threads.iter().map(|count| count.get().into()));

    let peers = RIVALS[1..].iter().map(|peer| peer.name());
    let headings = ["Workload", "Threads", "M/s"].into_iter().chain(peers);
    let mut table = Table::new(headings.chain(["Target", "Hits"]));
    for &row in &options.rows {
        let runs = (0..options.runs.get()).map(|_| run(schedule, row, &threads));
        let runs: Vec<_> = runs.collect();
        for (place, &count) in threads.iter().enumerate() {
            let heats: Vec<_> = runs.iter().map(|run| &run[place]).collect();
            table.row(row.name(), cells(row, count, &heats));
        }
    }
    println!(
        "Measured on {}.\n\n\
         M/s is waycache's millions of requests a second. A ratio is its rate over the rival's in the\n\
         same round: the median of all rounds, with the lowest and highest median of a run in brackets.\n\
         The target is over {}. Hits are in the order of the caches. In the service rows the peers\n\
         keep an Instant in their values and no statistics, and the mutex per set loads by a get and\n\
         an insert.\n\n{table}\nRounds repeated because two cores did not run together: {}.",
        machine(),
        RIVALS[1],
        referee.take_rulings()
    );
    Ok(())
}

/// One heat for each number of threads, on the same new caches.
fn run(schedule: Schedule<'_>, row: Row, threads: &[usize]) -> Vec<Heat> {
    let workload = row.workload();
    if let Calls::Numbers(access) = row.calls() {
        let caches = rivals::numbers(workload.capacity);
        heats(schedule, workload, threads, &caches, access)
    } else {
        let caches = rivals::services(workload.capacity);
        heats(schedule, workload, threads, &caches, TextAccess::Load)
    }
}

fn heats<K: Ranked, A: Copy + Sync>(
    schedule: Schedule<'_>,
    workload: Workload,
    threads: &[usize],
    caches: &[Box<dyn Driver<K, Access = A>>],
    access: A,
) -> Vec<Heat> {
    workload.warm(caches.iter().map(|cache| (&**cache, access)));
    let heat = |&count: &usize| {
        let streams = workload.streams(count);
        let lanes = (caches.iter()).map(|cache| Lane::new(&**cache, access, &streams));
        schedule.race(count, &lanes.collect::<Vec<_>>())
    };
    threads.iter().map(heat).collect()
}

/// The table's row for one workload and number of threads, from its heat in each run.
fn cells(row: Row, threads: usize, heats: &[&Heat]) -> Vec<String> {
    let mut pooled = vec![Series::default(); RIVALS.len()];
    for heat in heats {
        for (all, series) in pooled.iter_mut().zip(*heat) {
            all.extend(series);
        }
    }
    let ratio = |heat: &Heat, rival: usize| heat[0].over(&heat[rival]).median;
    let spread = |rival: usize| {
        let of_runs = || heats.iter().map(|heat| ratio(heat, rival));
        let (low, high) = (
            of_runs().fold(f64::MAX, f64::min),
            of_runs().fold(0.0, f64::max),
        );
        format!("{:.2} ({low:.2}-{high:.2})", ratio(&pooled, rival))
    };
    let verdict = row.target_over_release().map(|least| {
        let is_met = ratio(&pooled, 1) >= least;
        format!("{least:.2}: {}", if is_met { "met" } else { "short" })
    });
    let hits: Vec<_> = pooled.iter().map(Series::hits).collect();

    let mut cells = vec![threads.to_string(), format!("{:.1}", pooled[0].rate())];
    cells.extend((1..RIVALS.len()).map(spread));
    cells.extend([or_dash(verdict), hits.join(" ")]);
    cells
}
