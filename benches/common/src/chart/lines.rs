//! Line charts, two panels to a row under one legend.

use std::path::Path;

use plotters::prelude::*;

use super::{Canvas, GRID, INK, LEGEND_HEIGHT, PALETTE, draw_legend, text};
use crate::Result;

const PANEL_HEIGHT: u32 = 280;

/// Lines over evenly spaced steps. The first panel names the lines of all.
pub struct Panel<'a> {
    pub title: &'a str,
    pub axis: &'a str,
    pub steps: Vec<String>,
    pub lines: Vec<(&'a str, Vec<f64>)>,
}

/// Draws nothing if there are no panels.
pub fn draw(path: &Path, title: &str, unit: &str, panels: &[Panel<'_>]) -> Result {
    let Some(first) = panels.first() else {
        return Ok(());
    };
    let rows = panels.len().div_ceil(2);
    super::write(
        path,
        title,
        50 + LEGEND_HEIGHT + rows as u32 * PANEL_HEIGHT,
        |canvas| {
            let (legend, body) = canvas.split_vertically(LEGEND_HEIGHT);
            draw_legend(&legend, first.lines.iter().map(|line| line.0))?;
            let mut places = body.split_evenly((rows, 2)).into_iter().zip(panels);
            places.try_for_each(|(place, panel)| draw_panel(&place, unit, panel))
        },
    )
}

fn draw_panel(canvas: &Canvas<'_>, unit: &str, panel: &Panel<'_>) -> Result {
    let highest = panel
        .lines
        .iter()
        .flat_map(|line| &line.1)
        .copied()
        .fold(0.0, f64::max);
    // Steps stand at the odd places, which leaves a margin at both ends.
    let place = |step: usize| 2 * step + 1;
    let count = panel.steps.len();
    let steps = (0..2 * count).with_key_points((0..count).map(place).collect());
    let mut chart = ChartBuilder::on(canvas)
        .caption(panel.title, text(19))
        .margin(10)
        .x_label_area_size(42)
        .y_label_area_size(70)
        .build_cartesian_2d(steps, 0.0..highest * 1.08)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(INK)
        .label_style(text(16))
        .y_labels(6)
        .x_label_formatter(&|&place| panel.steps[place / 2].clone())
        .y_label_formatter(&|figure| format!("{}", *figure as f32))
        .x_desc(panel.axis)
        .y_desc(unit)
        .draw()?;
    // Backwards, so that the first line lies on top.
    for ((_, figures), colour) in panel.lines.iter().zip(PALETTE).rev() {
        let points = figures
            .iter()
            .enumerate()
            .map(|(step, &figure)| (place(step), figure));
        chart
            .draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3))?;
    }
    Ok(())
}
