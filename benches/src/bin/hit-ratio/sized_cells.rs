//! The traces whose objects have sizes, and the budgets at which they are replayed.

use std::collections::HashSet;
use std::path::Path;

use waycache_benches::setup::{Budget, Weighed};

use crate::trace;

pub const MIB: u64 = 1 << 20;

/// The budgets, in MiB, of the trace that has sizes of its own.
const REAL: [u64; 2] = [16, 128];

/// The traces that are given made-up sizes, with their budgets in MiB.
const MADE_UP: [(&str, u64); 5] = [
    ("oltp", 48),
    ("web07", 24),
    ("scarab-recs", 48),
    ("orm-busy", 12),
    ("multi2", 6),
];
const MADE_UP_REQUESTS: usize = 1_000_000;

/// Both the key and the value, so one id with two sizes is two objects.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Object {
    pub id: u64,
    pub bytes: u32,
}

impl Object {
    /// A power of two from 64 B to 64 KiB.
    fn with_made_up_size(id: u64) -> Self {
        let bytes = 64 << ((id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % 11);
        Self { id, bytes }
    }
}

impl Weighed for Object {
    fn weight(&self) -> u32 {
        self.bytes
    }
}

pub struct Cell {
    pub trace: String,
    pub requests: Vec<Object>,
    pub budget: Budget,
}

impl Cell {
    fn new(trace: &str, requests: Vec<Object>, budget_mib: u64) -> Self {
        let distinct: HashSet<_> = requests.iter().collect();
        let mean_bytes = total_bytes(distinct.iter().copied()) as f64 / distinct.len() as f64;
        let bytes = budget_mib * MIB;
        let fit = ((bytes as f64 / mean_bytes) as usize).max(1);
        Self {
            trace: trace.into(),
            requests,
            budget: Budget { bytes, fit },
        }
    }
}

pub fn total_bytes<'o>(objects: impl IntoIterator<Item = &'o Object>) -> u64 {
    let sizes = objects.into_iter().map(|object| u64::from(object.bytes));
    sizes.sum()
}

/// All seven. A missing trace is an error, or else a floor would apply to another mean.
pub fn read(sized_trace: &Path, folder: &Path) -> Result<Vec<Cell>, String> {
    let requests = trace::read_text(sized_trace)
        .and_then(|text| parse(&text))
        .map_err(|problem| format!("{}: {problem}", sized_trace.display()))?;
    let name = trace::name_of(sized_trace);
    let mut cells = Vec::from(REAL.map(|mib| Cell::new(&name, requests.clone(), mib)));
    for (name, mib) in MADE_UP {
        let keys = trace::read_named(folder, name)?.keys.into_iter();
        let requests = keys.take(MADE_UP_REQUESTS).map(Object::with_made_up_size);
        cells.push(Cell::new(name, requests.collect(), mib));
    }
    Ok(cells)
}

fn parse(text: &str) -> Result<Vec<Object>, String> {
    let object = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_time, id, bytes] => Some(Object {
            id: id.parse().ok()?,
            bytes: bytes.parse().ok().filter(|&bytes| bytes > 0)?,
        }),
        _ => None,
    };
    let requests = trace::numbered_lines(text).map(|(number, line)| {
        object(line).ok_or_else(|| trace::bad_line(number, line, "`time id size`"))
    });
    match requests.collect::<Result<Vec<_>, _>>()? {
        requests if requests.is_empty() => Err("holds no requests".into()),
        requests => Ok(requests),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_counts_each_id_and_size_once() {
        let requests = parse("1 7 1024\n2 7 1024\n3 7 3072\n").unwrap();
        assert_eq!(Cell::new("", requests, 1).budget.fit, 512);
    }

    #[test]
    fn an_error_names_its_cause() {
        for (text, cause) in [
            ("\n", "no requests"),
            ("1 7 8\n2 7", "line 2"),
            ("1 7 0", "line 1"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
