//! Compares waycache with other caches, and prints Markdown tables.

mod charts;
mod features;
mod growth;
mod idle;
mod latency;
mod loads;
mod options;
mod peak;
mod stall;
mod throughput;
mod unbounded;

use std::fs;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::time::Instant;

use clap::{Parser, Subcommand};
use waycache_bench_common::{Result, exit_code};
use waycache_benches::contender::Contender;
use waycache_benches::race::{exit_on_any_panic, machine};

use options::Options;

/// Compares waycache with other caches, and prints Markdown tables.
#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
enum Command {
    /// Requests a second on each workload (the default)
    Throughput,
    /// Heap bytes per entry, and allocations per operation
    Memory,
    /// The most bytes of values alive under load, over the budget
    Peak,
    /// Percentiles of the time of one operation
    Latency,
    /// Throughput while another thread is stalled inside a write or an eviction
    Stall,
    /// Time per operation as the entries and the ways grow
    Growth,
    /// Keys lost, throughput and worst latency of ten million inserts into an unbounded cache
    Unbounded,
    /// One round of `unbounded`, which runs each in a process of its own
    #[command(hide = true)]
    Fill {
        contender: Contender,
        writers: NonZeroU16,
    },
    /// The time to build and drop an unused cache, and of `run_pending_tasks` with nothing due
    Idle,
    /// The cost of a load, and of a write beside it, by the loads in flight
    Loads,
    /// The cost of each service feature, beside moka
    Features,
    /// All of the measurements, with charts
    All {
        /// The folder for the SVG charts
        charts: PathBuf,
    },
}

fn main() -> ExitCode {
    exit_on_any_panic();
    let Cli { command, options } = Cli::parse();
    exit_code(run(command.unwrap_or(Command::Throughput), &options))
}

fn run(command: Command, options: &Options) -> Result {
    if cfg!(debug_assertions) && !options.smoke {
        return Err("a debug build measures nothing useful: pass --release to cargo".into());
    }
    match command {
        Command::Throughput => drop(throughput::run(options)),
        Command::Memory => memory(options)?,
        Command::Peak => peak::run(options),
        Command::Latency => latency::run(options),
        Command::Stall => stall::run(options),
        Command::Growth => drop(growth::run(options)),
        Command::Unbounded => unbounded::run(options)?,
        Command::Fill { contender, writers } => {
            unbounded::fill(options, contender, writers.get().into())?
        }
        Command::Idle => idle::run(options),
        Command::Loads => loads::run(options),
        Command::Features => features::run(options),
        Command::All { charts } => all(options, &charts)?,
    }
    Ok(())
}

fn all(options: &Options, folder: &Path) -> Result {
    let start = Instant::now();
    create_folder(folder)?;
    println!("Measured on {}.\n", machine());
    let heats = throughput::run(options);
    charts::ratios(&heats, &folder.join("ratios.svg"))?;
    charts::threads(&heats, &folder.join("threads.svg"))?;
    latency::run(options);
    stall::run(options);
    charts::growth(&growth::run(options), &folder.join("growth.svg"))?;
    features::run(options);
    unbounded::run(options)?;
    idle::run(options);
    loads::run(options);
    // After the timed runs, which should not meet the heap that it leaves.
    peak::run(options);
    memory(options)?;
    println!("The run took {} s.", start.elapsed().as_secs());
    Ok(())
}

/// Memory is measured by a program of its own, because its counting allocator would slow the
/// timed runs here.
fn memory(options: &Options) -> Result {
    let profile = if cfg!(debug_assertions) {
        "dev"
    } else {
        "release"
    };
    let status = process::Command::new(env!("CARGO"))
        .args(["run", "--quiet", "--bin", "heap", "--profile", profile])
        .args(["--manifest-path", env!("CARGO_MANIFEST_PATH"), "--"])
        .args(options.smoke.then_some("--smoke"))
        .args(options.contenders().into_iter().map(options::flag_value))
        .status()
        .map_err(|error| format!("cannot start cargo to run `heap`: {error}"))?;
    if !status.success() {
        return Err(format!("`heap` failed: {status}").into());
    }
    Ok(())
}

fn create_folder(folder: &Path) -> Result {
    fs::create_dir_all(folder)
        .map_err(|error| format!("cannot create {}: {error}", folder.display()).into())
}

fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
