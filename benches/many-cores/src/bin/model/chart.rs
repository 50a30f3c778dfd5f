//! Draws the table for one number of cores, as bars.

use std::path::Path;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use waycache_bench_common::Result;
use waycache_bench_common::chart::{self, Canvas, GRID, LEGEND_HEIGHT, PALETTE, text};
use waycache_many_cores::caches::Contender;

use crate::measure::{Counts, Measurement};

// All lengths are in pixels.
const BAR: i32 = 13;
const GAP: i32 = 12;
const HEADING: i32 = 30;
const LABEL_WIDTH: u32 = 230;
const FIGURE_WIDTH: i32 = 60;

pub fn draw(path: &Path, contenders: &[Contender], measurements: &[Measurement]) -> Result {
    let pitch = contenders.len() as i32 * BAR + GAP;
    let height = 60 + LEGEND_HEIGHT + (HEADING + pitch * measurements.len() as i32) as u32;
    let title = format!(
        "Cache lines per request in a model of {} cores (lower is better)",
        measurements[0].cores
    );
    chart::write(path, &title, height, |canvas| {
        let (legend, body) = canvas.split_vertically(LEGEND_HEIGHT);
        chart::draw_legend(&legend, contenders.iter().map(|one| one.name))?;
        let tops = (HEADING..).step_by(pitch as usize);
        let rows: Vec<_> = tops.zip(measurements).collect();
        let (labels, panels) = body.split_horizontally(LABEL_WIDTH);
        for &(top, measurement) in &rows {
            let style = text(17).pos(Pos::new(HPos::Right, VPos::Center));
            let place = (LABEL_WIDTH as i32 - 10, top + (pitch - GAP) / 2);
            labels.draw_text(measurement.row.name, &style, place)?;
        }
        let panels = panels.split_evenly((1, 2));
        draw_panel(&panels[0], "Transfers", &rows, 2, |one| one.transfers)?;
        let heading = "Handovers of the hottest line";
        draw_panel(&panels[1], heading, &rows, 3, |one| one.hottest)
    })
}

/// Each row comes with the height of its first bar.
fn draw_panel(
    canvas: &Canvas<'_>,
    heading: &str,
    rows: &[(i32, &Measurement)],
    decimals: usize,
    figure: fn(Counts) -> f64,
) -> Result {
    let (width, height) = canvas.dim_in_pixel();
    let all = rows.iter().flat_map(|(_, row)| row.counts.iter().flatten());
    let largest = all.copied().map(figure).fold(f64::MIN_POSITIVE, f64::max);
    let room = f64::from(width as i32 - FIGURE_WIDTH);
    canvas.draw_text(heading, &text(19), (0, 4))?;
    canvas.draw(&PathElement::new([(0, HEADING), (0, height as i32)], GRID))?;
    for &(top, row) in rows {
        let tops = (top..).step_by(BAR as usize);
        for ((counts, colour), top) in row.counts.iter().zip(PALETTE).zip(tops) {
            let Some(figure) = counts.map(figure) else {
                continue;
            };
            let end = (figure / largest * room).round() as i32;
            let corners = [(0, top), (end, top + BAR - 2)];
            canvas.draw(&Rectangle::new(corners, colour.filled()))?;
            let style = text(14).pos(Pos::new(HPos::Left, VPos::Center));
            let label = format!("{figure:.decimals$}");
            canvas.draw_text(&label, &style, (end + 5, top + BAR / 2))?;
        }
    }
    Ok(())
}
