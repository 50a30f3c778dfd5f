//! Telling a binary trace from text, by its first block.
//!
//! Binary traces have no common signature, and no single byte proves anything: keys in a text log
//! may be in any encoding, and may have a control character between their parts. But text uses
//! one or two such characters, while packed integers are mostly zeros or use all of them.

use std::collections::HashSet;

use crate::encoding::Encoding;

/// Fewer control characters than this are too little evidence in a log of single bytes.
const MIN_CONTROLS: usize = 8;

/// Text does not use this many different control characters.
const MANY_KINDS: usize = 4;

/// Random bytes have over 8% of control characters.
const MIN_CONTROL_PERCENT: usize = 2;

/// A run of this many zeros is a hole that a crash or a log rotation left, and is not evidence.
const HOLE_UNITS: usize = 64;

/// With more characters outside ASCII than this on the average line, the line ends are accidents.
const MAX_LETTERS_PER_LINE: usize = 64;

pub fn is_binary(head: &[u8], encoding: Encoding) -> bool {
    let units = || head.chunks_exact(encoding.width);
    let values = Vec::from_iter(units().map(|unit| encoding.value(unit)));
    let runs = values.chunk_by(|a, b| a == b);
    let text = Vec::from_iter(
        runs.filter(|run| run[0] != 0 || run.len() < HOLE_UNITS)
            .flatten(),
    );
    if text.is_empty() {
        return !values.is_empty();
    }

    let controls = Vec::from_iter(text.iter().filter(|value| is_foreign_to_text(***value)));
    let has_many_kinds = HashSet::<_>::from_iter(&controls).len() >= MANY_KINDS;
    let line_ends = units().filter(|unit| encoding.ends_line(unit)).count();
    let is_dense = controls.len() >= MIN_CONTROLS && 3 * controls.len() > text.len();
    if encoding.width > 1 {
        // Small integers pass for the letters of UTF-16 or UTF-32, so few of them are controls.
        let letters = text.iter().filter(|value| ***value > 0x7f).count();
        let has_long_lines = letters > MAX_LETTERS_PER_LINE * line_ends.max(1);
        return is_dense || has_many_kinds || has_long_lines && !encoding.marks(head);
    }
    let is_frequent =
        controls.len() >= MIN_CONTROLS && 100 * controls.len() >= MIN_CONTROL_PERCENT * text.len();
    is_dense || is_frequent && (has_many_kinds || line_ends == 0) && many_lines_have_controls(head)
}

/// One garbled line may hold a large share of a short log, and does not make it binary.
fn many_lines_have_controls(head: &[u8]) -> bool {
    let lines = || {
        head.split(|byte| b"\r\n".contains(byte))
            .filter(|line| !line.is_empty())
    };
    let has_control = |line: &&[u8]| line.iter().any(|&byte| is_foreign_to_text(byte.into()));
    5 * lines().filter(has_control).count() > lines().count()
}

/// These are the control characters other than white space and the escape that starts a colour,
/// and the values beyond Unicode.
fn is_foreign_to_text(value: u32) -> bool {
    matches!(value, 0..=0x08 | 0x0e..=0x1a | 0x1c..=0x1f | 0x11_0000..)
}
