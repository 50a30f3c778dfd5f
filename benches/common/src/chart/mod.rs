//! SVG charts. Each has a white ground of its own, so that it reads on light and dark pages.

pub mod lines;

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Result;

/// A part of a chart.
pub type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const WIDTH: u32 = 880;
/// The space that [`draw_legend`] needs.
pub const LEGEND_HEIGHT: u32 = 36;
/// The colour of text and axes.
pub const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
/// The colour of grid lines.
pub const GRID: RGBColor = RGBColor(0xe1, 0xe4, 0xe8);

/// Okabe and Ito's colours, which readers with colour blindness can tell apart. waycache is first.
pub const PALETTE: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x55, 0x55, 0x55),
];

/// Writes a chart file, in which `draw` fills the space below the title.
pub fn write(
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

/// Names the colours of [`PALETTE`] in their order.
pub fn draw_legend<'a>(canvas: &Canvas<'_>, names: impl Iterator<Item = &'a str>) -> Result {
    let mut left = 24;
    for (name, colour) in names.zip(PALETTE) {
        canvas.draw(&Rectangle::new(
            [(left, 12), (left + 12, 24)],
            colour.filled(),
        ))?;
        canvas.draw_text(name, &text(17), (left + 18, 12))?;
        left += 42 + 7 * name.len() as i32;
    }
    Ok(())
}

/// The style of all text.
pub fn text(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}
