//! Taking the requests from a log that has columns.

use csv::ByteRecord;

use crate::bytes;
use crate::column::Column;
use crate::delimiter::Delimiter;
use crate::lines::Line;
use crate::log_error::{Error, RowProblem};
use crate::numbering::Numbering;
use crate::rows::Rows;
use crate::terminal::quoted;

pub struct Table<'a> {
    pub key: &'a Column,
    pub size: Option<&'a Column>,
    pub has_header: bool,
}

impl Table<'_> {
    /// A header that holds the key's name settles it. Otherwise the rows must.
    pub fn delimiter(&self, sample: &[Line]) -> Result<Delimiter, Error> {
        let reveals_key = |&delimiter: &Delimiter| {
            let mut header = ByteRecord::new();
            let read = Rows::new(sample.iter().cloned().map(Ok), delimiter).read(&mut header);
            self.key.is_named() && read.is_ok() && self.key.index(&header).is_ok()
        };
        (Delimiter::candidates().find(reveals_key))
            .or_else(|| Delimiter::detect(sample))
            .ok_or(Error::DoubtfulDelimiter)
    }

    /// Returns a line that lets the user check how the log was understood.
    pub fn read(
        &self,
        lines: impl Iterator<Item = Result<Line, Error>>,
        delimiter: Delimiter,
        keys: &mut Numbering,
    ) -> Result<String, Error> {
        let mut rows = Rows::new(lines, delimiter);
        let (mut header, mut row) = (ByteRecord::new(), ByteRecord::new());
        let mut header_line = 0;
        if self.has_header {
            header_line = rows.read(&mut header)?.ok_or(Error::Empty)?;
        }
        let locate = |column: &Column| {
            column
                .index(&header)
                .map_err(|problem| problem.at(header_line))
        };
        let places = Places {
            key: locate(self.key)?,
            size: self.size.map(locate).transpose()?,
            // Between spaces, the last column is often free text.
            columns: (self.has_header && delimiter != Delimiter::Space).then_some(header.len()),
            delimiter,
        };

        let mut summary = None;
        while let Some(line) = rows.read(&mut row)? {
            // Logs that were joined repeat their header.
            if row == header {
                continue;
            }
            let key = places.key(&row).map_err(|problem| problem.at(line))?;
            let may_be_header = !self.has_header && summary.is_none();
            let size = places
                .size(&row, may_be_header)
                .map_err(|problem| problem.at(line))?;
            keys.request(key, size)?;
            summary.get_or_insert_with(|| {
                format!(
                    "split at {delimiter}: the first key is {}{}",
                    quoted(key),
                    bytes::suffix(size)
                )
            });
        }
        summary.ok_or(if self.has_header {
            Error::OnlyHeader
        } else {
            Error::Empty
        })
    }
}

/// Where a row has what.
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
