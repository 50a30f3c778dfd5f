//! The lines of a log, with the numbers that an editor shows.

use std::io::Read;

use crate::binary::is_binary;
use crate::encoding::Encoding;
use crate::log_error::{Error, RowProblem};
use crate::terminal::{Progress, grouped};
use crate::unpack::{self, Unpacked};

/// This is a multiple of every code unit's width, so that none lies across two blocks.
pub const BLOCK_BYTES: usize = 64 << 10;

/// This limit stops a file that is no log before it fills the memory.
pub const MAX_LINE_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

/// Yields the lines that are not blank, in the log's own encoding.
pub struct Lines<'a> {
    log: Unpacked<'a>,
    pub encoding: Encoding,
    block: Vec<u8>,
    offset: usize,
    ended_lines: u64,
    follows_carriage_return: bool,
    /// The current line was reported as too long, and the rest of it is dropped.
    is_discarding: bool,
    progress: Progress,
}

impl<'a> Lines<'a> {
    pub fn new(log: impl Read + 'a) -> Result<Self, Error> {
        let mut log = Unpacked::new(log).map_err(Error::Io)?;
        let block = read_block(&mut log)?;
        if let Some((format, command)) = unpack::compression(&block) {
            return Err(Error::Compressed { format, command });
        }
        let encoding = Encoding::detect(&block);
        if is_binary(&block, encoding) {
            return Err(Error::Binary);
        }
        Ok(Self {
            log,
            encoding,
            block,
            offset: 0,
            ended_lines: 0,
            follows_carriage_return: false,
            is_discarding: false,
            progress: Progress::new(),
        })
    }

    fn read_line(&mut self) -> Result<Option<Line>, Error> {
        let (encoding, width) = (self.encoding, self.encoding.width);
        let mut stored = Vec::new();
        loop {
            let number = self.ended_lines + 1;
            let rest = &self.block[self.offset..];
            let end = (rest.chunks_exact(width)).position(|unit| encoding.ends_line(unit));
            let length = end.map_or(rest.len(), |units| units * width);
            if !self.is_discarding {
                stored.extend_from_slice(&rest[..length]);
            }
            self.offset += length;
            if stored.len() > MAX_LINE_BYTES {
                self.is_discarding = true;
                return Err(RowProblem::TooLong.at(number));
            }

            if end.is_some() {
                self.pass_line_end(stored.is_empty() && !self.is_discarding);
                self.is_discarding = false;
            } else if self.block.len() == BLOCK_BYTES {
                (self.progress).show(|| format!("reading: line {}", grouped(number as usize)));
                (self.block, self.offset) = (read_block(&mut self.log)?, 0);
                continue;
            } else if length % width != 0 {
                return Err(Error::Truncated { width });
            } else if stored.is_empty() {
                return Ok(None);
            }

            if let Some(text) = encoding.text(&stored) {
                stored.drain(..stored.len() - text.len());
                return Ok(Some(Line {
                    number,
                    text: stored,
                }));
            }
            stored.clear();
        }
    }

    fn pass_line_end(&mut self, line_is_empty: bool) {
        let unit = &self.block[self.offset..][..self.encoding.width];
        let is_carriage_return = self.encoding.value(unit) == u32::from(b'\r');
        let completes_crlf = self.follows_carriage_return && line_is_empty && !is_carriage_return;
        self.ended_lines += u64::from(!completes_crlf);
        self.follows_carriage_return = is_carriage_return;
        self.offset += unit.len();
    }
}

impl Iterator for Lines<'_> {
    type Item = Result<Line, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_line().transpose()
    }
}

/// Only the last block is short.
fn read_block(log: &mut Unpacked<'_>) -> Result<Vec<u8>, Error> {
    let mut block = Vec::with_capacity(BLOCK_BYTES);
    let read = log.take(BLOCK_BYTES as u64).read_to_end(&mut block);
    read.map(|_| block).map_err(|error| match log.format {
        Some(format) => Error::Damaged { format, error },
        None => Error::Io(error),
    })
}
