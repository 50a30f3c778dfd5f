//! Instructions per operation on one thread, which do not depend on the machine's load.
//!
//! This program runs itself under callgrind, which counts inside [`counted_section`] alone.

use std::collections::HashMap;
use std::env;
use std::hint::black_box;
use std::path::Path;
use std::process::{Command, Stdio};

use clap::ValueEnum;
use waycache_benches::contender::Contender;
use waycache_benches::driver::{Access, NumberCache, Tally};
use waycache_benches::setup::Settings;
use waycache_benches::table::{Table, or_dash};
use waycache_benches::workload::{BATCH, Batch, Ranked, Workload};

use crate::Result;
use crate::options::{Options, flag_value};

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Operation {
    GetHit,
    PinnedHit,
    GetMiss,
    ReplacingInsert,
    EvictingInsert,
    HitWithTtl,
    EvictingInsertWithTtl,
    LoaderHit,
    EvictingLoad,
}

impl Operation {
    fn access(self) -> Access {
        match self {
            Self::GetHit | Self::GetMiss | Self::HitWithTtl => Access::Get,
            Self::PinnedHit => Access::Pinned,
            Self::ReplacingInsert | Self::EvictingInsert | Self::EvictingInsertWithTtl => {
                Access::Insert
            }
            Self::LoaderHit | Self::EvictingLoad => Access::Load,
        }
    }

    fn finds_its_key(self) -> bool {
        !matches!(
            self,
            Self::GetMiss | Self::EvictingInsert | Self::EvictingInsertWithTtl | Self::EvictingLoad
        )
    }

    /// An empty cache to run it on, unless it needs a time to live and the contender has none.
    fn cache(self, contender: Contender, capacity: usize) -> Option<NumberCache> {
        match self {
            Self::HitWithTtl | Self::EvictingInsertWithTtl => {
                contender.numbers_with(Settings::expiring(capacity))
            }
            _ => Some(contender.numbers(capacity)),
        }
    }

    /// The most instructions that waycache is to take, given its counts for the operations above.
    fn target(self, ours: &HashMap<Self, f64>) -> Option<f64> {
        match self {
            Self::GetHit => Some(100.0),
            Self::GetMiss => Some(80.0),
            Self::ReplacingInsert => Some(210.0),
            Self::EvictingInsert => Some(900.0),
            Self::HitWithTtl => Some(ours.get(&Self::GetHit)? + 40.0),
            Self::EvictingInsertWithTtl => Some(ours.get(&Self::EvictingInsert)? * 1.2),
            Self::PinnedHit | Self::LoaderHit | Self::EvictingLoad => None,
        }
    }
}

/// The operations of one pass: one for each key that half fills the cache.
fn repetitions(options: &Options) -> usize {
    options.sized(Workload::resident(0)).keys
}

/// Prepares a cache, and then performs [`repetitions`] of the operation.
pub fn repeat(options: &Options, contender: Contender, operation: Operation) -> Result {
    let count = repetitions(options);
    let keys = |pass: usize| -> Vec<_> { (pass * count..).take(count).map(u64::of_rank).collect() };
    // Hits and replacements meet a half-full cache, and the others one that has been evicting.
    let (filled, asked) = match operation.finds_its_key() {
        true => (1, keys(0)),
        false => (6, keys(6)),
    };
    let cache = operation.cache(contender, 2 * count);
    let cache = cache.ok_or_else(|| format!("{contender} has no time to live"))?;
    (0..filled).for_each(|pass| cache.fill(&keys(pass)));
    if filled == 1 {
        for _ in 0..3 {
            serve(&cache, operation.access(), &asked);
        }
    }
    let tally = counted_section(&cache, operation.access(), &asked);
    println!("{} operations, {} hits", tally.requests, tally.hits);
    Ok(())
}

#[inline(never)]
fn counted_section(cache: &NumberCache, access: Access, keys: &[u64]) -> Tally {
    // `black_box` keeps this from being merged with `serve`, or from ending in a jump to it.
    black_box(serve(cache, access, keys))
}

fn serve(cache: &NumberCache, access: Access, keys: &[u64]) -> Tally {
    let mut tally = Tally::default();
    for keys in keys.chunks(BATCH) {
        tally += cache.serve(
            access,
            Batch {
                keys,
                writes: &[false; BATCH],
            },
        );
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
    let mut contenders = options.contenders_or(&[Contender::Seize]);
    if options.smoke {
        // Starting valgrind takes a second each time, which is most of a smoke run.
        contenders.truncate(1);
    }
    let names = contenders.iter().map(|one| one.name());
    let mut table = Table::new(["Operation"].into_iter().chain(names).chain(["Target"]));
    let mut ours = HashMap::new();
    for &operation in Operation::value_variants() {
        let mut figures = Vec::new();
        for &contender in &contenders {
            let can_run = operation.cache(contender, BATCH).is_some();
            let total = can_run
                .then(|| count(options, contender, operation, folder))
                .transpose()?;
            figures.push(total.map(|total| total / repetitions(options) as f64));
        }
        ours.extend(figures[0].map(|each| (operation, each)));
        figures.push(operation.target(&ours));
        let cell = |figure: Option<f64>| or_dash(figure.map(|each| format!("{each:.1}")));
        table.row(
            flag_value(operation).replace('-', " "),
            figures.into_iter().map(cell),
        );
    }
    println!("## Instructions per operation\n");
    println!(
        "Counted by callgrind on one thread, with the few of the loop around the call. For a time"
    );
    println!(
        "to live quick_cache keeps an Instant in its value. Under valgrind the system's clocks are"
    );
    println!("read by a system call, whose instructions are not counted.\n\n{table}");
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
