//! Removing the spaces that align columns.
//!
//! `csv` would take a run of spaces for empty columns, and miss a quote that follows a space.

#[derive(Clone, Copy, PartialEq)]
enum Position {
    FieldStart,
    Bare,
    Quoted,
    /// The field's end, unless another quote follows.
    AfterQuote,
}

/// Appends a line without the spaces around its fields. Returns whether it ends within quotes.
pub fn strip(line: &[u8], delimiter: u8, starts_quoted: bool, output: &mut Vec<u8>) -> bool {
    use Position::{AfterQuote, Bare, FieldStart, Quoted};

    let mut position = if starts_quoted { Quoted } else { FieldStart };
    let mut content_end = output.len();
    for &byte in line {
        position = match (position, byte) {
            (FieldStart, b' ') => continue,
            (FieldStart | AfterQuote, b'"') => Quoted,
            (Quoted, b'"') => AfterQuote,
            (Quoted, _) => Quoted,
            _ if byte == delimiter => {
                output.truncate(content_end);
                FieldStart
            }
            _ => Bare,
        };
        output.push(byte);
        if byte != b' ' || position != Bare {
            content_end = output.len();
        }
    }
    output.truncate(content_end);
    position == Quoted
}
