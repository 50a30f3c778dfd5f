//! The headline chart: waycache over quick_cache on each workload that has a target.

use std::path::Path;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use waycache_bench_common::chart::{self, Canvas, GRID, INK, PALETTE, text};
use waycache_benches::contender::Contender;
use waycache_benches::summary::Spread;

use crate::Result;
use crate::throughput::Heat;

/// The units of the vertical axis that one bar and its gap take.
const PITCH: usize = 10;

/// Draws nothing if no heat has a target.
pub fn ratios(heats: &[Heat], path: &Path) -> Result {
    // Backwards, as the axis runs upwards.
    let bars = heats.iter().rev().filter_map(|heat| {
        heat.row.target(heat.threads)?;
        let label = format!("{}, {}", heat.row.name(), crate::threads(heat.threads));
        Some((
            label,
            heat.ratio(Contender::Waycache, Contender::QuickCache)?,
        ))
    });
    let bars: Vec<_> = bars.collect();
    if bars.is_empty() {
        return Ok(());
    }
    let title = "waycache's throughput over quick_cache's (higher is better)";
    chart::write(path, title, 120 + 30 * bars.len() as u32, |canvas| {
        draw(canvas, &bars)
    })
}

fn draw(canvas: &Canvas<'_>, bars: &[(String, Spread)]) -> Result {
    let widest = bars.iter().map(|bar| bar.1.high).fold(1.0, f64::max);
    let top = bars.len() * PITCH;
    let middles = (PITCH / 2..top).step_by(PITCH);
    let mut chart = ChartBuilder::on(canvas)
        .margin(10)
        .x_label_area_size(46)
        .y_label_area_size(220)
        .build_cartesian_2d(
            0.0..widest * 1.12,
            (0..top).with_key_points(middles.clone().collect()),
        )?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(INK)
        .label_style(text(17))
        .x_label_formatter(&|ratio| format!("{}×", *ratio as f32))
        .y_label_formatter(&|&middle| bars[middle / PITCH].0.clone())
        .x_desc("Median and quartiles of the paired ratios. The orange line is quick_cache.")
        .draw()?;
    let area = chart.plotting_area();
    for (y, (_, ratio)) in middles.clone().zip(bars) {
        area.draw(&Rectangle::new(
            [(0.0, y - 3), (ratio.median, y + 3)],
            PALETTE[0].filled(),
        ))?;
    }
    area.draw(&PathElement::new(
        [(1.0, 0), (1.0, top)],
        PALETTE[1].stroke_width(2),
    ))?;
    for (y, (_, ratio)) in middles.zip(bars) {
        area.draw(&PathElement::new(
            [(ratio.low, y), (ratio.high, y)],
            INK.stroke_width(2),
        ))?;
        // Clear of quick_cache's line.
        let start = (ratio.high.max(1.0) + widest * 0.01, y);
        let style = text(17).pos(Pos::new(HPos::Left, VPos::Center));
        area.draw(&Text::new(format!("{:.2}×", ratio.median), start, style))?;
    }
    Ok(())
}
