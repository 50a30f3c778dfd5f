//! Instructions per operation on one thread, which do not depend on the machine's load.

mod caches;
mod callgrind;
mod repeat;
mod rows;

use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::{env, fs};

use pico_args::Arguments;
use waycache_bench_common::jobs::on_all_cores;
use waycache_bench_common::table::{Table, or_dash, thousands};
use waycache_bench_common::{Result, exit_code};

use rows::{ROWS, Row};

const USAGE: &str = "\
Counts the instructions of each operation under callgrind, and keeps the profiles.

Usage: scripts/count-instructions [OPTIONS] [ROW]...

  ROW             Only these rows, by their names in the table
  --check         Count waycache alone on the rows with a limit, and fail above one
  --alone         Leave quick_cache out
  --seeds N       Count skewed requests in so many caches, each with a seed of its own [default: 4]
  --repeat CACHE  Only make the calls of the rows, for another profiler: waycache or quick_cache";

const OURS: &str = "waycache";
const PEER: &str = "quick_cache";

fn main() -> ExitCode {
    exit_code(run(Arguments::from_env()))
}

fn run(mut arguments: Arguments) -> Result {
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let check = arguments.contains("--check");
    let alone = arguments.contains("--alone") || check;
    let repeat: Option<String> = arguments.opt_value_from_str("--repeat")?;
    let seeds =
        (arguments.opt_value_from_str("--seeds")?).map_or(repeat::USUAL_SEEDS, NonZeroUsize::get);
    let names = arguments.finish().into_iter();
    let mut rows = Vec::new();
    for name in names {
        rows.push(Row::named(&name.to_string_lossy())?);
    }
    if rows.is_empty() {
        rows.extend(ROWS.iter().filter(|row| !check || row.limit.is_some()));
    }

    // A limit above another row needs that row's count.
    for base in rows.clone().iter().filter_map(|row| row.base) {
        if repeat.is_none() && !rows.iter().any(|row| row.name == base) {
            rows.push(Row::named(base)?);
        }
    }

    match repeat.as_deref() {
        Some(OURS) => rows
            .into_iter()
            .try_for_each(|row| repeat::on_waycache(row, seeds))?,
        Some(PEER) => rows
            .into_iter()
            .for_each(|row| repeat::on_quick_cache(row, seeds)),
        Some(other) => return Err(format!("no cache is named '{other}'").into()),
        None => {
            let excesses = print_counts(&rows, if alone { &[OURS] } else { &[OURS, PEER] }, seeds)?;
            if check && !excesses.is_empty() {
                return Err(format!("over the limit: {}", excesses.join(", ")).into());
            }
        }
    }
    Ok(())
}

/// Returns the names of the rows on which the first cache is over the limit.
fn print_counts(rows: &[&Row], caches: &[&str], seeds: usize) -> Result<Vec<&'static str>> {
    if cfg!(debug_assertions) {
        return Err("a debug build counts nothing useful: run scripts/count-instructions".into());
    }
    let folder = env::current_exe()?.with_file_name("profiles");
    fs::create_dir_all(&folder)?;
    let jobs: Vec<_> = (rows.iter())
        .flat_map(|&row| caches.iter().map(move |&cache| (cache, row)))
        .collect();
    let counts = on_all_cores(&jobs, |(cache, row)| {
        callgrind::count(cache, row, seeds, &folder)
    });
    let counts: Vec<_> = counts.into_iter().collect::<std::result::Result<_, _>>()?;

    let mut table = Table::new([&["Operation"], caches, &["At most", "Verdict"]].concat());
    let mut excesses = Vec::new();
    let counted = || rows.iter().zip(counts.chunks(caches.len()));
    for (row, counts) in counted() {
        let base = counted().find(|(other, _)| Some(other.name) == row.base);
        let limit =
            (row.limit).map(|limit| f64::from(limit) + base.map_or(0.0, |(_, counts)| counts[0]));
        let is_over = limit.map(|limit| counts[0] > limit);
        let limit = limit.map(|limit| format!("{limit:.*}", usize::from(base.is_some())));
        if is_over == Some(true) {
            excesses.push(row.name);
        }
        let verdict = is_over.map(|is_over| if is_over { "over" } else { "met" });
        let figures = counts.iter().map(|count| format!("{count:.1}"));
        table.row(row.name, figures.chain([or_dash(limit), or_dash(verdict)]));
    }
    println!(
        "Instructions per call on one thread, with the few of the loop around it, for u64 pairs in a\n\
         full cache of {}. Weights are 500 to 1,500. For a time to live quick_cache keeps an\n\
         Instant in its value. Under valgrind a clock is read by a system call, which is not counted.\n\n\
         {table}\nThe profiles are in {}, for callgrind_annotate.",
        thousands(repeat::CAPACITY),
        folder.display()
    );
    Ok(excesses)
}
