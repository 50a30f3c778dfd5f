//! Instructions per operation on one thread, which do not depend on the machine's load.
//!
//! This program runs itself under callgrind, which counts inside [`counted_section`] alone.

use std::env;
use std::hint::black_box;
use std::path::Path;
use std::process::{Command, Stdio};

use clap::ValueEnum;
use waycache_benches::contender::Contender;
use waycache_benches::driver::{Access, NumberCache, Tally};
use waycache_benches::table::Table;
use waycache_benches::workload::{BATCH, Batch, Ranked, Workload};

use crate::Result;
use crate::options::{Options, flag_value};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Operation {
    GetHit,
    PinnedHit,
    GetMiss,
    ReplacingInsert,
    EvictingInsert,
}

impl Operation {
    fn access(self) -> Access {
        match self {
            Self::GetHit | Self::GetMiss => Access::Get,
            Self::PinnedHit => Access::Pinned,
            Self::ReplacingInsert | Self::EvictingInsert => Access::Insert,
        }
    }
}

/// The operations of one pass: one for each key that half fills the cache.
fn repetitions(options: &Options) -> usize {
    options.sized(Workload::resident(0)).keys
}

/// Prepares a cache, and then performs [`repetitions`] of the operation.
pub fn repeat(options: &Options, contender: Contender, operation: Operation) {
    let count = repetitions(options);
    let keys = |pass: usize| -> Vec<_> { (pass * count..).take(count).map(u64::of_rank).collect() };
    // Hits and replacements meet a half-full cache, and the others one that has been evicting.
    let (filled, asked) = match operation {
        Operation::GetMiss | Operation::EvictingInsert => (6, keys(6)),
        _ => (1, keys(0)),
    };
    let cache = contender.numbers(2 * count);
    (0..filled).for_each(|pass| cache.fill(&keys(pass)));
    if filled == 1 {
        for _ in 0..3 {
            serve(&cache, operation.access(), &asked);
        }
    }
    let tally = counted_section(&cache, operation.access(), &asked);
    println!("{} operations, {} hits", tally.requests, tally.hits);
}

#[inline(never)]
fn counted_section(cache: &NumberCache, access: Access, keys: &[u64]) -> Tally {
    // `black_box` keeps this from being merged with `serve`, or from ending in a jump to it.
    black_box(serve(cache, access, keys))
}

fn serve(cache: &NumberCache, access: Access, keys: &[u64]) -> Tally {
    let mut tally = Tally::default();
    for keys in keys.chunks(BATCH) {
        tally += cache.serve(access, Batch { keys, writes: &[] });
    }
    tally
}

pub fn has_valgrind() -> bool {
    let version = Command::new("valgrind")
        .arg("--version")
        .stdout(Stdio::null())
        .status();
    version.is_ok_and(|status| status.success())
}

pub fn run(options: &Options, profiles: Option<&Path>) -> Result {
    let scratch = tempfile::tempdir()?;
    let folder = profiles.unwrap_or(scratch.path());
    crate::create_folder(folder)?;
    let contenders = options.contenders_or(&[Contender::Seize]);
    let names = contenders.iter().map(|one| one.name());
    let mut table = Table::new(["Operation"].into_iter().chain(names));
    for &operation in Operation::value_variants() {
        let figures = contenders.iter().map(|&contender| {
            let total = count(options, contender, operation, folder)?;
            Ok(format!("{:.1}", total / repetitions(options) as f64))
        });
        table.row(
            flag_value(operation).replace('-', " "),
            figures.collect::<Result<Vec<_>>>()?,
        );
    }
    println!("## Instructions per operation\n");
    println!(
        "Counted by callgrind on one thread, with the few of the loop around the call.\n\n{table}"
    );
    Ok(())
}

fn count(
    options: &Options,
    contender: Contender,
    operation: Operation,
    folder: &Path,
) -> Result<f64> {
    let case = [flag_value(contender), flag_value(operation)];
    let profile = folder.join(format!("{}.callgrind", case.join("-")));
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--toggle-collect=*counted_section*"])
        .arg(format!("--callgrind-out-file={}", profile.display()))
        .arg(env::current_exe()?)
        .arg("repeat")
        .args(case)
        .args(options.smoke.then_some("--smoke"))
        .output()
        .map_err(|error| format!("cannot start valgrind: {error}"))?;
    let log = String::from_utf8_lossy(&output.stderr);
    let collected = log
        .lines()
        .find_map(|line| line.split_once("Collected :")?.1.trim().parse().ok());
    collected
        .filter(|&total| output.status.success() && total > 0.0)
        .ok_or_else(|| format!("callgrind gave no count:\n{log}").into())
}
