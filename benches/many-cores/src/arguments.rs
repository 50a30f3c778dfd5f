//! The parts of the command line that both programs take.

use std::num::NonZeroUsize;

use pico_args::Arguments;
use waycache_bench_common::Result;

use crate::rows::{ROWS, Row};

/// The counts that follow `flag`, with commas between them, or else `usual`.
pub fn counts(arguments: &mut Arguments, flag: &'static str, usual: usize) -> Result<Vec<usize>> {
    let asked = arguments.opt_value_from_fn(flag, |list| {
        let counts = list.split(',').map(str::parse);
        counts.map(|count| count.map(NonZeroUsize::get)).collect()
    })?;
    Ok(asked.unwrap_or(vec![usual]))
}

/// The rows that the remaining arguments name, or all. An argument that is no row's whole name
/// picks those whose names contain it.
pub fn rows(arguments: Arguments) -> Result<Vec<&'static Row>> {
    let mut rows = Vec::new();
    for argument in arguments.finish() {
        let text = argument.to_string_lossy();
        let containing = || ROWS.iter().filter(|row| row.name.contains(&*text));
        match containing().find(|row| row.name == text) {
            Some(row) => rows.push(row),
            None if containing().next().is_some() => rows.extend(containing()),
            None => return Err(format!("'{text}' is no option, and in no row's name").into()),
        }
    }
    if rows.is_empty() {
        rows.extend(&ROWS);
    }
    Ok(rows)
}
