//! Measures the time and memory of a snapshot and a restore, to show that both follow the entries.

use std::time::Instant;

use clap::Parser;
use waycache::Cache;
use waycache_bench_common::table::{Table, thousands};

/// Prints nanoseconds and peak resident bytes of snapshots and restores of `u64` pairs. It needs Linux.
#[derive(Parser)]
struct Options {
    /// The sizes of the caches
    #[arg(long, value_delimiter = ',', default_value = "1000000,10000000")]
    entries: Vec<usize>,

    /// The limit of the partial snapshot
    #[arg(long, default_value_t = 10_000)]
    limit: usize,
}

/// A figure of this process, in bytes.
fn status(name: &str) -> usize {
    let text = std::fs::read_to_string("/proc/self/status").expect("this is Linux");
    let line = text.lines().find_map(|line| line.strip_prefix(name));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()?.parse::<usize>().ok());
    1024 * kibibytes.expect("the kernel reports its memory")
}

/// The seconds for which this thread has run, which other programs on the machine do not add to.
fn running_time() -> Option<f64> {
    let text = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(text.split(' ').next()?.parse::<f64>().ok()? / 1e9)
}

/// Adds a row with the time that `call` takes, and the most memory that it has added.
fn measure<R>(table: &mut Table, name: &str, entries: usize, call: impl FnOnce() -> R) -> R {
    std::fs::write("/proc/self/clear_refs", "5").expect("the kernel can reset its peak");
    let (resident, start, ran) = (status("VmRSS:"), Instant::now(), running_time());
    let result = call();
    let seconds =
        (running_time().zip(ran)).map_or(start.elapsed().as_secs_f64(), |(now, ran)| now - ran);
    let added = status("VmHWM:").saturating_sub(resident) as f64;
    let figures = [
        thousands(entries),
        format!("{seconds:.2}"),
        format!("{:.0}", seconds * 1e9 / entries as f64),
        format!("{:.1}", added / 1e6),
    ];
    table.row(name, figures);
    result
}

fn main() {
    let Options { entries, limit } = Options::parse();
    let mut table = Table::new([
        "Call",
        "Entries",
        "CPU seconds",
        "ns per entry",
        "Peak MB added",
    ]);
    // Nothing is freed before the end, or a later call would reuse memory that is resident already.
    let mut kept = Vec::new();
    for entries in entries {
        let (old, new) = (Cache::new(entries), Cache::new(entries));
        let fill = || (0..entries as u64).for_each(|key| old.insert(key, key));
        measure(&mut table, "`insert`, to compare", entries, fill);
        (0..entries as u64)
            .step_by(3)
            .for_each(|key| _ = old.get(&key));
        let name = format!("`snapshot({limit})`");
        let part = measure(&mut table, &name, entries, || old.snapshot(limit));
        let whole = measure(&mut table, "`snapshot(usize::MAX)`", entries, || {
            old.snapshot(usize::MAX)
        });
        let stored = measure(&mut table, "`restore`", entries, || new.restore(whole));
        assert_eq!(stored, entries);
        kept.push((old, new, part));
    }
    println!("{table}");
}
