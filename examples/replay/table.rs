//! Taking the requests from a log that has columns.

use csv::ByteRecord;

use crate::bad_lines::BadLines;
use crate::column::Column;
use crate::delimiter::Delimiter;
use crate::lines::Line;
use crate::log_error::{Error, RowProblem};
use crate::numbering::Numbering;
use crate::rows::Rows;
use crate::{bytes, header};

pub struct Table<'a> {
    pub key: &'a Column,
    pub size: Option<&'a Column>,
    pub delimiter: Option<Delimiter>,
    pub has_header: bool,
}

impl Table<'_> {
    /// Returns a line that lets the user check how the log was understood. `lines` starts with the
    /// lines of `sample`.
    pub fn read(
        &self,
        sample: &[Line],
        lines: impl Iterator<Item = Result<Line, Error>>,
        bad_lines: &BadLines,
        keys: &mut Numbering,
    ) -> Result<String, Error> {
        let (start, delimiter) = self.find_start(sample)?;
        let (preamble, table) = sample.split_at(start);
        // Logs that were joined repeat their preamble, as they do their header.
        let is_preamble = |line: &Line| preamble.iter().any(|above| above.text == line.text);
        let lines = lines.filter(|line| !line.as_ref().is_ok_and(is_preamble));
        let mut rows = Rows::new(lines, delimiter);

        let (mut header, mut row) = (ByteRecord::new(), ByteRecord::new());
        let mut header_line = 0;
        if self.has_header {
            header_line = rows
                .read(&mut header)
                .map_err(in_header)?
                .ok_or(Error::Empty)?;
        }
        let has_comments = delimiter == Delimiter::Space && {
            let first_row = header::split(table, delimiter).into_iter().nth(1);
            first_row.is_some_and(|(_, row)| header::strip_comment_mark(&mut header, &row))
        };
        let places = (self.places(&header, delimiter))
            .map_err(|problem| in_header(problem.at(header_line)))?;

        let mut total_size = 0_u64;
        while let Some(line) = rows.read(&mut row).transpose() {
            let request = line.and_then(|line| {
                if row == header || has_comments && row.as_slice().starts_with(b"#") {
                    return Ok(());
                }
                let key = places.key(&row).map_err(|problem| problem.at(line))?;
                let size = places.size(&row, !self.has_header && keys.is_empty());
                let size = size.map_err(|problem| problem.at(line))?;
                if total_size > 0 && size == Some(total_size) && is_label_of_total(key) {
                    return Err(RowProblem::Total.at(line));
                }
                total_size = total_size.saturating_add(size.unwrap_or(0));
                keys.request(key, size)
            });
            request.or_else(|error| bad_lines.skip(error, rows.line_count()))?;
        }

        match keys.describe_first() {
            Some(first) if self.has_header && start > 0 => Ok(format!(
                "split at {delimiter}, below the header at line {header_line}: {first}"
            )),
            Some(first) => Ok(format!("split at {delimiter}: {first}")),
            None if self.has_header => Err(Error::OnlyHeader),
            None => Err(Error::Empty),
        }
    }

    /// Returns the index in the sample of the table's first line, and the table's delimiter. A
    /// header that holds the columns' names settles both. Otherwise the rows tell the delimiter.
    fn find_start(&self, sample: &[Line]) -> Result<(usize, Delimiter), Error> {
        let declared = sample.first().and_then(Delimiter::declared_by);
        let start = usize::from(declared.is_some());
        let known = self.delimiter.or(declared);
        let delimiters =
            known.map_or_else(|| Delimiter::candidates().collect(), |known| vec![known]);
        let columns = [self.key].into_iter().chain(self.size);
        let names = Vec::from_iter(columns.filter(|column| column.is_named()));
        if let Some((index, delimiter)) = header::find(&sample[start..], &names, &delimiters) {
            return Ok((start + index, delimiter));
        }
        let delimiter = known.or_else(|| Delimiter::detect(sample));
        Ok((start, delimiter.ok_or(Error::DoubtfulDelimiter)?))
    }

    fn places(&self, header: &ByteRecord, delimiter: Delimiter) -> Result<Places, RowProblem> {
        Ok(Places {
            key: self.key.index(header)?,
            size: self.size.map(|size| size.index(header)).transpose()?,
            // Between spaces, the last column is often free text.
            columns: (self.has_header && delimiter != Delimiter::Space).then_some(header.len()),
            delimiter,
        })
    }
}

/// A spreadsheet's last row may add up the sizes. As a request, it would double the bytes.
fn is_label_of_total(key: &[u8]) -> bool {
    let label = key.strip_suffix(b":").unwrap_or(key).to_ascii_lowercase();
    matches!(&label[..], b"total" | b"totals" | b"grand total" | b"sum")
}

/// A header cannot be skipped, so its error must not offer that.
fn in_header(error: Error) -> Error {
    match error {
        Error::BadRow { line, problem } => Error::BadHeader { line, problem },
        error => error,
    }
}

/// The columns that hold the key and the size, and how many a row may have.
struct Places {
    key: usize,
    size: Option<usize>,
    columns: Option<usize>,
    delimiter: Delimiter,
}

impl Places {
    fn key<'r>(&self, row: &'r ByteRecord) -> Result<&'r [u8], RowProblem> {
        // A delimiter that lacks its quotes may have shifted the columns.
        if let Some(header) = self.columns {
            let mut surplus = row.iter().skip(header);
            if surplus.any(|field| !field.is_empty()) {
                return Err(RowProblem::SurplusColumns {
                    row: row.len(),
                    header,
                });
            }
        }
        match self.field(row, self.key)? {
            [] => Err(RowProblem::EmptyKey {
                column: self.key + 1,
            }),
            // A stray quote has swallowed the rows up to the next one.
            key if key.contains(&b'\n') => Err(RowProblem::OpenQuote),
            key => Ok(key),
        }
    }

    fn size(&self, row: &ByteRecord, may_be_header: bool) -> Result<Option<u64>, RowProblem> {
        let parse = |index| {
            let field = self.field(row, index)?;
            bytes::parse_size(field).ok_or_else(|| RowProblem::BadSize {
                field: field.into(),
                may_be_header,
            })
        };
        self.size.map(parse).transpose()
    }

    fn field<'r>(&self, row: &'r ByteRecord, index: usize) -> Result<&'r [u8], RowProblem> {
        row.get(index).ok_or(RowProblem::MissingColumn {
            column: index + 1,
            delimiter: self.delimiter,
        })
    }
}
