//! The charts of the measurements.

mod bars;

use std::path::Path;

use waycache_bench_common::chart::PALETTE;
use waycache_bench_common::chart::lines::{self, Panel};
use waycache_benches::contender::Contender;
use waycache_benches::rows::Row;
use waycache_benches::table::thousands;

pub use bars::ratios;

use crate::Result;
use crate::growth::Sweep;
use crate::throughput::Heat;

/// Throughput against the number of threads.
pub fn threads(heats: &[Heat], path: &Path) -> Result {
    const SHOWN: [Contender; PALETTE.len()] = [
        Contender::Waycache,
        Contender::QuickCache,
        Contender::Moka,
        Contender::Scc,
        Contender::MutexPerSet,
        Contender::RwlockPerSet,
        Contender::OneMutex,
    ];
    let panels = [Row::Get, Row::Writes5, Row::Writes25, Row::Churn]
        .into_iter()
        .filter_map(|row| {
            let heats: Vec<_> = heats.iter().filter(|heat| heat.row == row).collect();
            let lines = SHOWN.into_iter().filter_map(|contender| {
                let rates = heats
                    .iter()
                    .map(|heat| Some(heat.series(contender)?.rate()));
                Some((contender.name(), rates.collect::<Option<_>>()?))
            });
            (!heats.is_empty()).then(|| Panel {
                title: row.name(),
                axis: "Threads",
                steps: heats.iter().map(|heat| heat.threads.to_string()).collect(),
                lines: lines.collect(),
            })
        });
    let title = format!(
        "Throughput on {} cores (higher is better)",
        waycache_benches::race::cores()
    );
    lines::draw(
        path,
        &title,
        "Million requests a second",
        &panels.collect::<Vec<_>>(),
    )
}

/// The time of an operation against the entries and the ways.
pub fn growth(sweeps: &[Sweep], path: &Path) -> Result {
    let panels = sweeps.iter().map(|sweep| {
        let lines = sweep.lines.iter().map(|(name, results)| {
            (
                *name,
                results.iter().map(|series| series.nanoseconds()).collect(),
            )
        });
        Panel {
            title: &sweep.title,
            axis: sweep.axis,
            steps: sweep.steps.iter().copied().map(thousands).collect(),
            lines: lines.collect(),
        }
    });
    let title = "Time per operation on one thread (lower is better)";
    lines::draw(path, title, "Nanoseconds", &panels.collect::<Vec<_>>())
}
