//! Hit ratios after a restart in the middle of each trace.
//!
//! Each cache is measured over four of its own capacities' worth of requests after the restart, or to the
//! end of the trace.

use std::io::Write;
use std::path::Path;

use waycache::{BuildError, Cache};

use crate::replay::deal;
use crate::{Failure, Options, cells, report, trace};

const COLUMNS: [&str; 7] = [
    "never stopped",
    "restored",
    "copied",
    "cold",
    "always a quarter",
    "restored into a quarter",
    "copied into a quarter",
];

pub fn print(path: &Path, options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let traces = trace::read_all(path)?;
    report::header(out, ["trace", "capacity"].into_iter().chain(COLUMNS))?;
    let mut rows = Vec::new();
    for trace in &traces {
        for capacity in cells::capacities(trace, &options.capacity) {
            let runs = (0..options.runs.get()).map(|_| measure(&trace.keys, capacity, options));
            let row = means(&runs.collect::<Result<Vec<_>, _>>()?);
            report::row(out, &trace.name, capacity, row)?;
            rows.push(row);
        }
    }
    let means = means(&rows);
    report::row(out, format!("mean of {}", rows.len()), "", means)?;
    let [unstopped, restored, _, _, small, shrunk, _] = means;
    writeln!(
        out,
        "\nRestored less never stopped: {:+.2}",
        restored - unstopped
    )?;
    writeln!(
        out,
        "Restored into a quarter less always a quarter: {:+.2}",
        shrunk - small
    )?;
    let floor = |reference: f64, loss: Option<f64>| loss.map(|loss| reference - loss);
    report::check_floor(
        "the mean when restored",
        restored,
        floor(unstopped, options.most_loss),
    )?;
    report::check_floor(
        "the mean when restored into a quarter",
        shrunk,
        floor(small, options.most_quarter_loss),
    )
}

fn means(rows: &[[f64; COLUMNS.len()]]) -> [f64; COLUMNS.len()] {
    std::array::from_fn(|column| report::mean(rows.iter().map(|row| row[column])))
}

/// Every cache has a hash seed of its own, as after a real restart.
fn measure(
    keys: &[u64],
    capacity: usize,
    options: &Options,
) -> Result<[f64; COLUMNS.len()], BuildError> {
    let build = |capacity| match options.ways {
        Some(ways) => Cache::builder().capacity(capacity).ways(ways).build(),
        None => Cache::builder().capacity(capacity).build(),
    };
    let replay = |cache: &Cache<u64, ()>, keys: &[u64]| {
        let hits: usize = deal(keys, options.replaying(), |_, key| {
            let found = cache.get(&key).or_else(|| {
                cache.insert(key, ());
                None
            });
            usize::from(found.is_some())
        });
        100.0 * hits as f64 / keys.len().max(1) as f64
    };
    let (before, after) = keys.split_at(keys.len() / 2);
    let quarter = capacity.div_ceil(4);
    let (old, small) = (build(capacity)?, build(quarter)?);
    replay(&old, before);
    replay(&small, before);
    let restored =
        |capacity| build(capacity).inspect(|new| _ = new.restore(old.snapshot(usize::MAX)));
    let copied = |capacity| build(capacity).inspect(|mut new| new.extend(old.iter()));
    let caches = [
        old.clone(),
        restored(capacity)?,
        copied(capacity)?,
        build(capacity)?,
        small,
        restored(quarter)?,
        copied(quarter)?,
    ];
    Ok(caches.map(|cache| replay(&cache, &after[..after.len().min(4 * cache.capacity())])))
}
