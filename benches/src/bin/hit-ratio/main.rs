//! Replays request traces, and prints the hit ratios of waycache's policies beside other caches.

mod belady;
mod cells;
mod contender;
mod price_of_sets;
mod trace;

use std::error::Error;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use contender::{Contender, Setup};

type Failure = Box<dyn Error>;

/// Replays request traces and prints hit ratios in percent, as a Markdown table.
///
/// Each cache starts cold and gets a trace's first 4,000,000 requests: a get, and on a miss an
/// insert.
#[derive(Parser)]
#[command(name = "hit-ratio")]
struct Options {
    /// A folder with traces in the subfolders arc, cache2k, lirs or scarab, or one such trace
    #[arg(required_unless_present = "price_of_sets")]
    traces: Option<PathBuf>,

    /// Capacities for every trace [default: up to three that suit each]
    #[arg(long, value_delimiter = ',')]
    capacity: Vec<NonZeroUsize>,

    /// Threads that draw requests from one shared cursor
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,

    /// Ways of our caches [default: what Cache::new picks]
    #[arg(long)]
    ways: Option<usize>,

    /// Average this many runs, each with a new hash seed
    #[arg(long, default_value = "1")]
    runs: NonZeroUsize,

    /// Run only our default policy
    #[arg(long)]
    only_default: bool,

    /// Fail if the mean of our default policy is below this percentage
    #[arg(long, value_parser = percentage)]
    floor: Option<f64>,

    /// Instead of traces, measure uniformly used working sets that nearly fill the cache
    #[arg(long, exclusive = true)]
    price_of_sets: bool,
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    (text.parse().ok())
        .filter(|value| (0.0..=100.0).contains(value))
        .ok_or("expected a number from 0 to 100")
}

fn main() -> ExitCode {
    let options = Options::parse();
    let out = &mut io::stdout().lock();
    let outcome = match &options.traces {
        Some(traces) => compare(traces, &options, out),
        None => price_of_sets::print(out),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("hit-ratio: {failure}");
            ExitCode::FAILURE
        }
    }
}

fn compare(path: &Path, options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    // All are read first, so that a bad file is reported at once and not after minutes.
    let traces = trace::read_all(path)?;
    let contenders = if options.only_default {
        &[Contender::Adaptive]
    } else {
        Contender::ALL
    };

    let names = contenders
        .iter()
        .map(|contender| contender.name().to_string());
    print_header(
        out,
        ["trace", "capacity"]
            .map(String::from)
            .into_iter()
            .chain(names),
    )?;
    let mut sums = vec![0.0; contenders.len()];
    let mut cells = 0_u32;
    for trace in &traces {
        for capacity in cells::capacities(trace, &options.capacity) {
            let setup = Setup {
                capacity,
                ways: options.ways,
                threads: options.threads.into(),
                warm_up: 0,
            };
            let mut row = format!("| {} | {capacity} |", trace.name);
            for (contender, sum) in contenders.iter().zip(&mut sums) {
                let runs = options.runs.get();
                let ratios = (0..runs).map(|_| contender.hit_percentage(&trace.keys, setup));
                let ratio = ratios.sum::<Result<f64, _>>()? / runs as f64;
                row += &format!(" {ratio:.2} |");
                *sum += ratio;
            }
            writeln!(out, "{row}")?;
            cells += 1;
        }
    }

    let means: Vec<f64> = sums.iter().map(|sum| sum / f64::from(cells)).collect();
    let columns: String = means.iter().map(|mean| format!(" {mean:.2} |")).collect();
    writeln!(out, "| mean of {cells} | |{columns}")?;
    let default_mean = means[0];
    match options.floor {
        Some(floor) if default_mean < floor => {
            Err(format!("the mean of Adaptive, {default_mean:.2}%, is below {floor}%").into())
        }
        _ => Ok(()),
    }
}

fn print_header(out: &mut impl Write, titles: impl Iterator<Item = String>) -> io::Result<()> {
    let titles: Vec<String> = titles.collect();
    writeln!(out, "| {} |", titles.join(" | "))?;
    writeln!(out, "|---|{}", "--:|".repeat(titles.len() - 1))
}
