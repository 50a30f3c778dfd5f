//! Prints a table row by row, since each takes a while, and holds figures to their floors.

use std::fmt::Display;
use std::io::{self, Write};

use crate::Failure;

pub fn header(
    out: &mut impl Write,
    titles: impl IntoIterator<Item = impl ToString>,
) -> io::Result<()> {
    let titles: Vec<_> = titles.into_iter().map(|title| title.to_string()).collect();
    writeln!(out, "| {} |", titles.join(" | "))?;
    writeln!(out, "|---|{}", "--:|".repeat(titles.len() - 1))
}

/// Figures have two decimals.
pub fn row(
    out: &mut impl Write,
    label: impl Display,
    detail: impl Display,
    figures: impl IntoIterator<Item = impl Display>,
) -> io::Result<()> {
    write!(out, "| {label} | {detail} |")?;
    for figure in figures {
        write!(out, " {figure:.2} |")?;
    }
    writeln!(out)
}

pub fn check_floor(what: &str, percentage: f64, floor: Option<f64>) -> Result<(), Failure> {
    match floor {
        Some(floor) if percentage < floor => {
            Err(format!("{what}, {percentage:.2}%, is below {floor}%").into())
        }
        _ => Ok(()),
    }
}

pub fn mean(figures: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = figures.len();
    figures.sum::<f64>() / count as f64
}
