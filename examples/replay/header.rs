//! Finding the header among the first lines of a table, by the names of its columns.
//!
//! A title or metadata may come first, and may hold a column's name too, as "Requests by url"
//! does. So may a row of data. Each line that holds a name is therefore compared with the rows
//! below it, and the one that looks most like their header is chosen.

use std::cmp::Reverse;
use std::collections::HashSet;

use csv::ByteRecord;

use crate::column::Column;
use crate::delimiter::Delimiter;
use crate::lines::Line;
use crate::log_error::RowProblem;
use crate::rows::Rows;

/// How much a line looks like the header. The fields are compared in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    has_every_name: bool,
    is_as_wide_as_the_rows: bool,
    /// Spaces do not count, since they split any title, and a line that is not split fits any rows
    /// that lack the delimiter.
    splits_like_the_rows: bool,
    has_words_above_numbers: bool,
}

/// Returns the header's index in the sample, and the delimiter that reveals its names.
pub fn find(
    sample: &[Line],
    names: &[&Column],
    delimiters: &[Delimiter],
) -> Option<(usize, Delimiter)> {
    let mut candidates = Vec::new();
    for (rank, &delimiter) in delimiters.iter().enumerate() {
        let mut rows = split(sample, delimiter);
        // Logs that were joined repeat their title and header. Only the first copy counts.
        let mut seen = HashSet::new();
        rows.retain(|(index, _)| seen.insert(&sample[*index].text));
        for (position, (index, row)) in rows.iter().enumerate() {
            let below = Vec::from_iter(rows[position + 1..].iter().map(|(_, row)| row));
            if let Some(likeness) = likeness(row, &below, names, delimiter, position == 0) {
                candidates.push((likeness, Reverse(rank), Reverse(*index)));
            }
        }
    }
    let (_, Reverse(rank), Reverse(index)) = candidates.into_iter().max()?;
    Some((index, delimiters[rank]))
}

/// Removes the `#` or `#Fields:` that makes a comment of a header between spaces, as in the W3C's
/// log format. It names no column, so it would shift the others. Returns whether there was one.
pub fn strip_comment_mark(header: &mut ByteRecord, first_row: &ByteRecord) -> bool {
    let is_marked = match header.get(0) {
        Some(b"#Fields:") => true,
        // This may also be the title of a column that numbers the rows.
        Some(b"#") => header.len() == first_row.len() + 1,
        _ => false,
    };
    if is_marked {
        *header = header.iter().skip(1).collect();
    }
    is_marked
}

/// The rows that can be read, each with the index of its first line.
pub fn split(sample: &[Line], delimiter: Delimiter) -> Vec<(usize, ByteRecord)> {
    let mut reader = Rows::new(sample.iter().cloned().map(Ok), delimiter);
    let (mut rows, mut row) = (Vec::new(), ByteRecord::new());
    while let Some(read) = reader.read(&mut row).transpose() {
        if let Ok(number) = read {
            let index = sample.partition_point(|line| line.number < number);
            rows.push((index, row.clone()));
        }
    }
    rows
}

/// Returns `None` for a row that cannot be the header.
fn likeness(
    row: &ByteRecord,
    below: &[&ByteRecord],
    names: &[&Column],
    delimiter: Delimiter,
    is_first: bool,
) -> Option<Likeness> {
    let is_spaced = delimiter == Delimiter::Space;
    let mut row = row.clone();
    if let Some(first) = below.first().filter(|_| is_spaced) {
        strip_comment_mark(&mut row, first);
    }
    let has = |name: &&Column| !matches!(name.index(&row), Err(RowProblem::UnknownName { .. }));
    if !names.iter().any(has) {
        return None;
    }

    // Between spaces, the last column is often free text, which makes a row seem wider.
    let fits = |other: &&&ByteRecord| {
        other.len() >= filled_width(&row)
            && (is_spaced || filled_width(other) <= filled_width(&row))
    };
    let is_as_wide_as_the_rows = 2 * below.iter().filter(fits).count() > below.len();
    let is_numeric = |&column: &usize| below.iter().all(|other| has_number(other, column));
    let numeric = Vec::from_iter((0..row.len()).filter(is_numeric));
    let has_words_above_numbers =
        !below.is_empty() && numeric.iter().any(|&column| !has_number(&row, column));

    let is_data = !numeric.is_empty() && !has_words_above_numbers;
    let is_prose = is_spaced && !is_as_wide_as_the_rows;
    (is_first || !(is_data || is_prose)).then(|| Likeness {
        has_every_name: names.iter().all(has),
        is_as_wide_as_the_rows,
        splits_like_the_rows: is_as_wide_as_the_rows && !is_spaced && row.len() > 1,
        has_words_above_numbers,
    })
}

/// Spreadsheets pad each row with empty fields, up to the width of the widest.
fn filled_width(row: &ByteRecord) -> usize {
    let padding = row.iter().rev().take_while(|field| field.is_empty());
    row.len() - padding.count()
}

/// Dates and times count as numbers.
fn has_number(row: &ByteRecord, column: usize) -> bool {
    let first_byte = row.get(column).and_then(<[u8]>::first);
    first_byte.is_some_and(u8::is_ascii_digit)
}
