//! Hit ratios of caches that are bounded by their entries.

use std::io::Write;
use std::path::Path;

use crate::contender::{Contender, Setup};
use crate::{Failure, Options, cells, report, trace};

pub fn print(path: &Path, options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    // All are read first, so that a bad file is reported at once and not after minutes.
    let traces = trace::read_all(path)?;
    let contenders = if options.only_default {
        &[Contender::Adaptive]
    } else {
        Contender::ALL
    };

    let names = contenders.iter().map(|contender| contender.name());
    report::header(out, ["trace", "capacity"].into_iter().chain(names))?;
    let mut rows = Vec::new();
    for trace in &traces {
        for capacity in cells::capacities(trace, &options.capacity) {
            let setup = Setup {
                capacity,
                ways: options.ways,
                threads: options.replaying(),
            };
            let ratios = contenders.iter().map(|contender| {
                let runs = options.runs.get();
                let ratios = (0..runs).map(|_| contender.hit_percentage(&trace.keys, setup));
                Ok(ratios.sum::<Result<f64, _>>()? / runs as f64)
            });
            let ratios = ratios.collect::<Result<Vec<_>, Failure>>()?;
            report::row(out, &trace.name, capacity, &ratios)?;
            rows.push(ratios);
        }
    }

    let column_mean = |column: usize| report::mean(rows.iter().map(|row| row[column]));
    let label = format!("mean of {}", rows.len());
    report::row(out, label, "", (0..contenders.len()).map(column_mean))?;
    let leads = rows.iter().filter_map(|row| lead(contenders, row));
    if let Some(least) = leads.reduce(f64::min) {
        writeln!(out, "\nAdaptive less the best peer, at worst: {least:+.2}")?;
    }
    report::check_floor("the mean of Adaptive", column_mean(0), options.floor)
}

/// The points by which the default policy is ahead of the best peer in one cell, if any ran.
fn lead(contenders: &[Contender], ratios: &[f64]) -> Option<f64> {
    let peers = contenders
        .iter()
        .zip(ratios)
        .filter(|(one, _)| one.is_peer());
    let best = peers.map(|(_, &ratio)| ratio).reduce(f64::max)?;
    Some(ratios[0] - best)
}
