//! Says which code and which cache lines the transfers come from.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::process::Command;

use waycache_bench_common::Result;
use waycache_bench_common::jobs::output_of;

use crate::coherence::{Code, Observed, Site};

/// How many levels of inlining name a site.
const FRAMES: usize = 3;

/// Prints three lists of `top` items, in which all figures are per request.
pub fn print(observed: &Observed, top: usize) -> Result {
    let each = |count: u32| f64::from(count) / observed.requests as f64;
    let mut hottest = observed.lines.clone();
    hottest.sort_by_key(|line| Reverse(line.handovers));
    hottest.truncate(top);
    let of_sites = (observed.sites.iter()).flat_map(|site| [site.access, site.writer]);
    let of_lines = hottest.iter().map(|line| line.last_writer);
    let names = resolve(of_sites.chain(of_lines).collect())?;

    let print_sites = |title: &str, code: fn(&Site) -> Code| {
        // The compiler makes many copies of one source line, so they are summed by name.
        let mut sums = BTreeMap::<&str, u32>::new();
        for site in &observed.sites {
            *sums.entry(&names[&code(site)]).or_default() += site.transfers;
        }
        let mut sums = Vec::from_iter(sums);
        sums.sort_by_key(|&(_, transfers)| Reverse(transfers));
        println!("{title}:");
        for &(name, transfers) in sums.iter().take(top) {
            println!("{:8.3}  {name}", each(transfers));
        }
    };
    print_sites("Transfers, by the access that waits", |site| site.access);
    print_sites("Transfers, by the line's last write", |site| site.writer);
    println!("The hottest lines, with their handovers, transfers and last write:");
    for line in hottest {
        let (handovers, transfers) = (each(line.handovers), each(line.transfers));
        let writer = &names[&line.last_writer];
        println!("{handovers:8.3}{transfers:8.3}  {writer}");
    }
    Ok(())
}

/// The source lines of each offset, innermost first.
fn resolve(codes: BTreeSet<Code>) -> Result<BTreeMap<Code, String>> {
    let mut names = BTreeMap::from([(0, "no write on a modelled core".into())]);
    let codes = Vec::from_iter(codes.into_iter().filter(|&code| code != 0));
    let listing = output_of(
        Command::new("addr2line")
            .args(["--addresses", "--inlines", "--exe"])
            .arg(env::current_exe()?)
            .args(codes.iter().map(|code| format!("{code:#x}"))),
    )?;
    // Each address stands on a line of its own, before its frames.
    let blocks = listing.split("\n0x");
    for (code, block) in codes.into_iter().zip(blocks) {
        let frames: Vec<_> = block.lines().skip(1).collect();
        // The standard library's frames say only that it was an atomic or a copy.
        let is_own = |frame: &&str| !frame.starts_with("/rustc/");
        let own: Vec<_> = frames.iter().copied().filter(is_own).collect();
        let telling = if own.is_empty() { frames } else { own };
        let short = telling.into_iter().take(FRAMES).map(shorten);
        names.insert(code, short.collect::<Vec<_>>().join(" < "));
    }
    Ok(names)
}

/// A frame's file below `src`, and its line.
fn shorten(frame: &str) -> &str {
    let place = frame.split(" (discriminator").next().unwrap_or(frame);
    place.rsplit("/src/").next().unwrap_or(place)
}
