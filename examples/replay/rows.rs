//! Splitting lines into fields, with the `csv` crate.

use std::collections::VecDeque;

use csv::{ByteRecord, Reader, ReaderBuilder};

use crate::delimiter::Delimiter;
use crate::lines::{Line, MAX_LINE_BYTES};
use crate::log_error::{Error, RowProblem};
use crate::quoting::{self, Ending};

/// The parser gets one whole row at a time, because its own line count misses blank lines and
/// lone CRs, and it accepts a quote that is never closed.
pub struct Rows<I> {
    lines: I,
    /// The lines of the current row.
    taken: Vec<Line>,
    /// Lines that seemed to belong to a row whose quote was never closed. They are read again.
    returned: VecDeque<Line>,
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
            taken: Vec::new(),
            returned: VecDeque::new(),
            delimiter,
            text: Vec::new(),
            parser,
        }
    }

    /// Reads the next row that holds anything, and returns the line on which it starts. After
    /// an error about a quote, it goes on with the line after that one.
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

    /// The number of lines in the row that was read last.
    pub fn line_count(&self) -> usize {
        self.taken.len()
    }

    fn gather_text(&mut self) -> Result<Option<u64>, Error> {
        self.text.clear();
        self.taken.clear();
        while self.text.len() <= MAX_LINE_BYTES {
            let next = self.returned.pop_front().map(Ok);
            let Some(line) = next.or_else(|| self.lines.next()).transpose()? else {
                break;
            };
            let (delimiter, continues) = (self.delimiter.byte(), !self.taken.is_empty());
            let ending = quoting::scan(&line.text, delimiter, continues, &mut self.text);
            self.text.push(b'\n');
            self.taken.push(line);
            match ending {
                Ending::RowEnds => return Ok(Some(self.taken[0].number)),
                Ending::WithinQuotes => {}
                Ending::Cut => break,
            }
        }
        let Some(first) = self.taken.first().map(|line| line.number) else {
            return Ok(None);
        };
        for line in self.taken.drain(1..).rev() {
            self.returned.push_front(line);
        }
        Err(RowProblem::OpenQuote.at(first))
    }
}
