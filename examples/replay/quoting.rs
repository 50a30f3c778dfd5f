//! Following the quotes of a line, to find where its row ends and which spaces are padding.
//!
//! `csv` would take a run of spaces for empty columns, and miss a quote that follows a space. It
//! also accepts misplaced quotes, which are the only sign that a line was cut short.

#[derive(Clone, Copy, PartialEq)]
enum Position {
    FieldStart,
    Bare,
    Quoted,
    /// The field ends here, unless another quote follows.
    AfterQuote,
    /// Only spaces have followed the closing quote.
    Closed,
}

pub enum Ending {
    RowEnds,
    WithinQuotes,
    /// A quote was left open, and one that belongs to a later request seemed to close it.
    Cut,
}

/// Appends a line without the spaces around its fields.
///
/// Logs often have misplaced quotes, as in `5" disk`, and within one line they are harmless. But a
/// line that continues a quoted field must follow RFC 4180. A whole row has an even number of
/// quotes, so it cannot end such a field without breaking those rules.
pub fn scan(line: &[u8], delimiter: u8, starts_quoted: bool, output: &mut Vec<u8>) -> Ending {
    use Position::{AfterQuote, Bare, Closed, FieldStart, Quoted};

    let mut position = if starts_quoted { Quoted } else { FieldStart };
    let mut content_end = output.len();
    let (mut has_bare_quote, mut has_text_after_quote) = (false, false);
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
            (AfterQuote | Closed, b' ') => Closed,
            _ => {
                has_bare_quote |= byte == b'"';
                has_text_after_quote |= position != Bare && position != FieldStart;
                Bare
            }
        };
        output.push(byte);
        if byte != b' ' || !matches!(position, Bare | Closed) {
            content_end = output.len();
        }
    }
    output.truncate(content_end);

    let is_cut = if starts_quoted {
        has_bare_quote || has_text_after_quote
    } else {
        // A cut line may have lost its line end too, so that the next row follows at once.
        has_text_after_quote && has_unpaired_quote(line)
    };
    match position {
        _ if is_cut => Ending::Cut,
        Quoted => Ending::WithinQuotes,
        _ => Ending::RowEnds,
    }
}

/// Some programs escape a quote with a backslash, and others end a path with one. The quotes are
/// unpaired only if both readings say so.
fn has_unpaired_quote(line: &[u8]) -> bool {
    let quotes = line.iter().filter(|&&byte| byte == b'"').count();
    quotes % 2 == 1 && unescaped_quotes(line).count() % 2 == 1
}

/// The positions of the quotes that no backslash escapes.
pub fn unescaped_quotes(text: &[u8]) -> impl Iterator<Item = usize> {
    let mut is_escaped = false;
    (0..text.len()).filter(move |&index| {
        let is_quote = !is_escaped && text[index] == b'"';
        is_escaped = !is_escaped && text[index] == b'\\';
        is_quote
    })
}
