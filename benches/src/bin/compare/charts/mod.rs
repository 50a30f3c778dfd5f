//! SVG charts. Each has a white ground of its own, so that it reads on light and dark pages.

mod bars;
mod lines;

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;
use waycache_benches::contender::Contender;
use waycache_benches::table::thousands;

pub use bars::ratios;
use lines::Panel;

use crate::Result;
use crate::growth::Sweep;
use crate::rows::Row;
use crate::throughput::Heat;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const WIDTH: u32 = 880;
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
const GRID: RGBColor = RGBColor(0xe1, 0xe4, 0xe8);

/// Okabe and Ito's colours, which readers with colour blindness can tell apart. waycache is first.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x55, 0x55, 0x55),
];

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

/// Writes a chart file, in which `draw` fills the space below the title.
fn write(
    path: &Path,
    title: &str,
    height: u32,
    draw: impl FnOnce(&Canvas<'_>) -> Result,
) -> Result {
    let root = SVGBackend::new(path, (WIDTH, height)).into_drawing_area();
    root.fill(&WHITE)?;
    draw(&root.margin(14, 6, 10, 10).titled(title, text(23))?)?;
    root.present()
        .map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

fn text(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}
