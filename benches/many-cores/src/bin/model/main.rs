//! Counts the cache lines that move between modelled cores.
//!
//! The compiler's ThreadSanitizer pass reports each load, store and atomic operation to
//! `coherence.c`, in place of that sanitizer's runtime. Threads take turns, one request each. Every
//! thread stands for a core with an unlimited private cache, and the model tracks who holds each
//! line of 64 bytes.
//!
//! This is a count and no timing. It does not see retries, since requests never overlap. Nor does
//! it see the allocator, inline assembly, prefetches, `fetch_max` and `fetch_min`, loads wider than
//! 16 bytes, or code of the standard library that is neither generic nor inlined. An access that is
//! moved out of its sight has not been saved. The row with a time to idle depends on how fast the
//! model runs.

#[cfg(feature = "chart")]
mod chart;
mod coherence;
mod measure;
mod sites;
mod targets;

use std::path::PathBuf;
use std::process::ExitCode;

use pico_args::Arguments;
use waycache_bench_common::jobs::on_all_cores;
use waycache_bench_common::table::{Table, or_dash};
use waycache_bench_common::{Result, exit_code};
use waycache_many_cores::arguments;
use waycache_many_cores::caches::{CONTENDERS, Contender, NOTES};

use coherence::MOST_CORES;
use measure::Measurement;

const USAGE: &str = "\
Counts the cache lines that move between modelled cores, for waycache and quick_cache.

Usage: scripts/model-cores [OPTIONS] [ROW]...

  ROW           Only the row of this name, or else those whose names contain it
  --check       Fail if waycache misses a target on 64 cores
  --cores LIST  The numbers of cores, such as 4,16,64 [default: 64]
  --peers       Add moka and a mutex per set
  --sites N     List the N code sites and cache lines behind most of waycache's transfers
  --chart FILE  Draw the counts on the most cores as an SVG chart";

fn main() -> ExitCode {
    exit_code(run(Arguments::from_env()))
}

fn run(mut arguments: Arguments) -> Result {
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let is_child = arguments.contains(measure::FLAG);
    let check = arguments.contains("--check");
    let peers = arguments.contains("--peers");
    let top: Option<usize> = arguments.opt_value_from_str("--sites")?;
    let chart: Option<PathBuf> = arguments.opt_value_from_str("--chart")?;
    let mut core_counts = arguments::counts(&mut arguments, "--cores", targets::CORES)?;
    let rows = arguments::rows(arguments)?;
    core_counts.sort_unstable();
    core_counts.dedup();
    if core_counts.iter().any(|&cores| cores > MOST_CORES) {
        return Err(format!("the model has at most {MOST_CORES} cores").into());
    }
    if check && !core_counts.contains(&targets::CORES) {
        return Err(format!("the targets are for {} cores", targets::CORES).into());
    }
    if (peers && !cfg!(feature = "peers")) || (chart.is_some() && !cfg!(feature = "chart")) {
        return Err("this build lacks a feature for that: run scripts/model-cores".into());
    }
    let contenders = if peers { CONTENDERS } else { &CONTENDERS[..2] };
    if is_child {
        return measure::print(rows[0], core_counts[0], contenders, top);
    }

    let mut options = Vec::from_iter(top.map(|top| format!("--sites={top}")));
    options.extend(peers.then(|| "--peers".into()));
    let jobs: Vec<_> = (core_counts.iter())
        .flat_map(|&cores| rows.iter().map(move |&row| (row, cores)))
        .collect();
    let measure = |&(row, cores): &_| measure::run(row, cores, contenders.len(), &options);
    let measurements = on_all_cores(&jobs, measure).into_iter();
    let measurements = measurements.collect::<std::result::Result<Vec<_>, _>>()?;

    println!(
        "A model, and no timing. Transfers are the lines that a request takes from another core, or\n\
         fetches again because another wrote them. The hottest line is the one with the most\n\
         handovers. They happen one at a time, so their number per request caps the throughput.\n\
         {NOTES}\n"
    );
    let by_cores = || measurements.chunks(rows.len());
    by_cores().for_each(|measurements| print(contenders, measurements));
    #[cfg(feature = "chart")]
    if let Some((path, measurements)) = chart.zip(by_cores().next_back()) {
        chart::draw(&path, contenders, measurements)?;
    }
    if check {
        let judged = (measurements.iter()).filter(|one| one.cores == targets::CORES);
        let missed: Vec<_> = judged.flat_map(targets::missed).collect();
        if !missed.is_empty() {
            return Err(format!("waycache missed its targets\n{}", missed.join("\n")).into());
        }
        println!("waycache met its targets.");
    }
    Ok(())
}

/// The table for one number of cores, and any code sites.
fn print(contenders: &[Contender], measurements: &[Measurement]) {
    let columns = |figure: &str| {
        let peers = contenders[1..].iter().map(|peer| peer.name.to_string());
        let ours = format!("{figure}: {}", contenders[0].name);
        [ours].into_iter().chain(peers)
    };
    let label = format!("Per request on {} cores", measurements[0].cores);
    let columns = columns("Transfers").chain(columns("Hottest line"));
    let mut table = Table::new([label].into_iter().chain(columns));
    for Measurement { row, counts, .. } in measurements {
        let transfers = (counts.iter()).map(|one| one.map(|one| format!("{:.2}", one.transfers)));
        let hottest = (counts.iter()).map(|one| one.map(|one| format!("{:.3}", one.hottest)));
        table.row(row.name, transfers.chain(hottest).map(or_dash));
    }
    println!("{table}");
    for Measurement { row, sites, .. } in measurements {
        if !sites.is_empty() {
            println!("### {}\n\n{sites}", row.name);
        }
    }
}
