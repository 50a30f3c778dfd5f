//! Measures one row on one number of cores, in a process of its own.
//!
//! The model has one set of tables, so this is how several rows run at a time. It also keeps the
//! heap that one row leaves from changing the count of the next.

use std::env;
use std::process::Command;

use waycache_bench_common::Result;
use waycache_bench_common::jobs::output_of;
use waycache_many_cores::caches::Contender;
use waycache_many_cores::rows::Row;

use crate::coherence::observe;
use crate::sites;

/// Tells this program that it is such a process.
pub const FLAG: &str = "--in-this-process";

const REQUESTS: u64 = 1 << 20;

/// The requests up to this one fill the cache from one thread. The rest go round the cores.
const FILLING: u64 = REQUESTS - REQUESTS / 8;

/// What a request costs one cache.
#[derive(Clone, Copy)]
pub struct Counts {
    /// The lines that a core took from another, or fetched again because another wrote them.
    pub transfers: f64,
    /// The handovers of the one line that has the most.
    pub hottest: f64,
}

/// One row on one number of cores.
pub struct Measurement {
    pub row: &'static Row,
    pub cores: usize,
    /// For each contender, if it can serve the row.
    pub counts: Vec<Option<Counts>>,
    /// Where waycache's transfers come from, if that was asked for.
    pub sites: String,
}

/// Prints a line of counts for each contender, and then the first one's `top` code sites.
pub fn print(row: &Row, cores: usize, contenders: &[Contender], top: Option<usize>) -> Result {
    let stretches = row.traffic.stretches([0..FILLING, FILLING..REQUESTS]);
    let mut first = None;
    for contender in contenders {
        let Some(server) = (contender.build)(row, cores) else {
            println!("-");
            continue;
        };
        server(&stretches[0]);
        // SAFETY: This is the only call, and only the main thread gets here.
        let observed = unsafe { observe(&server, &stretches[1], cores) };
        let lines = || observed.lines.iter();
        let transfers: u32 = lines().map(|line| line.transfers).sum();
        let hottest = lines().map(|line| line.handovers).max().unwrap_or(0);
        let each = |count: u32| f64::from(count) / observed.requests as f64;
        println!("{} {}", each(transfers), each(hottest));
        first.get_or_insert(observed);
    }
    if let Some((observed, top)) = first.zip(top) {
        sites::print(&observed, top)?;
    }
    Ok(())
}

/// Starts a process that calls [`print`], and reads what it prints. It gets `options` too.
pub fn run(
    row: &'static Row,
    cores: usize,
    contenders: usize,
    options: &[String],
) -> std::result::Result<Measurement, String> {
    let program = env::current_exe().map_err(|error| error.to_string())?;
    let output = output_of(
        Command::new(program)
            .args([FLAG, "--cores", &cores.to_string(), row.name])
            .args(options),
    )?;
    let counts = |line: &str| {
        let (transfers, hottest) = line.split_once(' ')?;
        Some(Counts {
            transfers: transfers.parse().ok()?,
            hottest: hottest.parse().ok()?,
        })
    };
    let mut parts = output.splitn(contenders + 1, '\n');
    Ok(Measurement {
        row,
        cores,
        counts: parts.by_ref().take(contenders).map(counts).collect(),
        sites: parts.collect(),
    })
}
