//! Replays request traces, and prints the hit ratios of waycache's policies beside other caches.

mod belady;
mod cells;
mod contender;
mod counted;
mod profile;
mod replay;
mod report;
mod restart;
mod retention;
mod sized;
mod sized_cells;
mod trace;

use std::error::Error;
use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use replay::Threads;

type Failure = Box<dyn Error>;

/// Replays request traces and prints hit ratios in percent, as a Markdown table.
///
/// Each cache starts cold and gets a trace's first 4,000,000 requests: a get, and on a miss an
/// insert.
#[derive(Parser)]
#[command(name = "hit-ratio")]
struct Options {
    /// A folder with traces in the subfolders arc, cache2k, lirs or scarab, or one such trace
    #[arg(required_unless_present = "retention")]
    traces: Option<PathBuf>,

    /// Capacities for every trace [default: up to three that suit each]
    #[arg(long, value_delimiter = ',')]
    capacity: Vec<NonZeroUsize>,

    /// Threads that draw requests from one shared cursor [default: 1, or 8 with --retention]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Instead, this many threads take turns, one request each, as the cores of a large machine do
    #[arg(long, value_name = "THREADS", conflicts_with_all = ["threads", "retention"])]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    turns: Option<u16>,

    /// Ways of our caches [default: what Cache::new picks]
    #[arg(long)]
    ways: Option<usize>,

    /// Average this many runs, each with a new hash seed
    #[arg(long, default_value = "1")]
    runs: NonZeroUsize,

    /// Run only our default policy
    #[arg(long)]
    only_default: bool,

    /// Fail if the mean of our default policy is below this percentage. With --sized it holds for the
    /// requests in both of our columns, and with --retention for the keys kept at each capacity
    #[arg(long, value_parser = percentage)]
    floor: Option<f64>,

    /// Bound the caches by bytes: replay this trace of `time id size` lines, and five of TRACES
    /// with made-up sizes
    #[arg(long, value_name = "FILE", conflicts_with_all = ["capacity", "ways"])]
    sized: Option<PathBuf>,

    /// With --sized: as --floor, for the bytes that hit
    #[arg(long, value_parser = percentage, requires = "sized", conflicts_with = "retention")]
    byte_floor: Option<f64>,

    /// Instead of traces, measure how many of n keys a cache of n keeps, and its hits after the
    /// traffic moves to n others
    #[arg(long, conflicts_with_all = ["traces", "sized", "ways"])]
    retention: bool,

    /// With --retention: as --floor, for the hits in the last pass after the move
    #[arg(long, value_parser = percentage, conflicts_with = "traces")]
    moved_floor: Option<f64>,

    /// Restart our default policy in the middle of each trace: from a snapshot, from a plain copy and cold
    #[arg(long, conflicts_with_all = ["sized", "retention", "floor"])]
    restart: bool,

    /// With --restart: fail if a restored cache trails one that never stopped by more points, on average
    #[arg(long, value_parser = percentage, requires = "restart")]
    most_loss: Option<f64>,

    /// With --restart: the same for a quarter of the size, beside a cache that was always that small
    #[arg(long, value_parser = percentage, requires = "restart")]
    most_quarter_loss: Option<f64>,

    /// Instead, measure the errors of `record_profile` against real caches of each size, and against
    /// the exact cause of each miss. With --runs, each run counts by itself
    #[arg(long, conflicts_with_all = ["retention", "ways", "floor", "byte_floor"])]
    profile: bool,

    /// With --profile: add a time to live of eight capacities' worth of requests, and invalidate the
    /// key after one request in fifty
    #[arg(long, requires = "profile", conflicts_with = "sized")]
    churn: bool,

    /// With --profile: also print each profile's own table
    #[arg(long, requires = "profile")]
    show: bool,

    /// With --profile: fail if the mean error of the curves is above this many points
    #[arg(long, value_parser = percentage, requires = "profile")]
    mean_error: Option<f64>,

    /// With --profile: the same for the worst error of any point
    #[arg(long, value_parser = percentage, requires = "profile")]
    worst_error: Option<f64>,

    /// With --profile: the same for the worst error of any cause's share
    #[arg(long, value_parser = percentage, requires = "profile", conflicts_with = "sized")]
    cause_error: Option<f64>,
}

impl Options {
    fn threads_or(&self, usual: usize) -> usize {
        self.threads.map_or(usual, usize::from)
    }

    /// The threads that replay a trace.
    fn replaying(&self) -> Threads {
        match self.turns {
            Some(threads) => Threads::TakingTurns(threads.into()),
            None => Threads::Racing(self.threads_or(1)),
        }
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    (text.parse().ok())
        .filter(|value| (0.0..=100.0).contains(value))
        .ok_or("expected a number from 0 to 100")
}

fn main() -> ExitCode {
    let options = Options::parse();
    let out = &mut io::stdout().lock();
    let outcome = match (&options.traces, &options.sized) {
        (Some(traces), _) if options.profile => profile::print(traces, &options, out),
        (Some(traces), Some(sized_trace)) => sized::print(sized_trace, traces, &options, out),
        (Some(traces), None) if options.restart => restart::print(traces, &options, out),
        (Some(traces), None) => counted::print(traces, &options, out),
        (None, _) => retention::print(&options, out),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("hit-ratio: {failure}");
            ExitCode::FAILURE
        }
    }
}
