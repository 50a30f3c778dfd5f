//! Splitting lines into fields, with the `csv` crate.

use std::collections::VecDeque;

use csv::{ByteRecord, Reader, ReaderBuilder};

use crate::delimiter::Delimiter;
use crate::lines::{Line, MAX_LINE_BYTES};
use crate::log_error::{Error, RowProblem};
use crate::padding;

/// The parser gets one whole row at a time, because its own line count misses blank lines and
/// lone CRs, and it accepts a quote that is never closed.
pub struct Rows<I> {
    lines: I,
    delimiter: Delimiter,
    text: Vec<u8>,
    parser: Reader<VecDeque<u8>>,
}

impl<I: Iterator<Item = Result<Line, Error>>> Rows<I> {
    pub fn new(lines: I, delimiter: Delimiter) -> Self {
        let parser = ReaderBuilder::new()
            .delimiter(delimiter.byte())
            .has_headers(false)
            .flexible(true)
            .from_reader(VecDeque::new());
        Self {
            lines,
            delimiter,
            text: Vec::new(),
            parser,
        }
    }

    /// Reads the next row that holds anything, and returns the line on which it starts.
    pub fn read(&mut self, row: &mut ByteRecord) -> Result<Option<u64>, Error> {
        while let Some(line) = self.gather_text()? {
            self.parser.get_mut().extend(&self.text);
            (self.parser.read_byte_record(row)).map_err(|error| Error::Io(error.into()))?;
            if !row.as_slice().is_empty() {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn gather_text(&mut self) -> Result<Option<u64>, Error> {
        self.text.clear();
        let mut first_line = None;
        while self.text.len() <= MAX_LINE_BYTES {
            let Some(line) = self.lines.next().transpose()? else {
                break;
            };
            let continues = first_line.is_some();
            first_line.get_or_insert(line.number);
            let is_open =
                padding::strip(&line.text, self.delimiter.byte(), continues, &mut self.text);
            self.text.push(b'\n');
            if !is_open {
                return Ok(first_line);
            }
        }
        first_line.map_or(Ok(None), |line| Err(RowProblem::OpenQuote.at(line)))
    }
}
