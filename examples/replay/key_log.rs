//! Reading a log of one key a line.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Read};

use crate::encoding::{self, Encoding};
use crate::terminal::{Progress, counted};
use crate::trace::{Key, Trace};

/// A multiple of every code unit's width, so that none lies across two blocks.
pub const BLOCK_BYTES: usize = 64 << 10;

/// Stops a file that is no log before it fills the memory.
pub const MAX_LINE_BYTES: usize = 4 << 20;

/// Its message follows the name of the log.
pub enum Error {
    Io(io::Error),
    Directory,
    Compressed {
        format: &'static str,
        command: &'static str,
    },
    Empty,
    LineTooLong,
    Truncated {
        width: usize,
    },
    TooManyKeys,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "cannot be read: {error}"),
            Self::Directory => write!(f, "is a directory: give a file with one key a line"),
            Self::Compressed { format, command } => write!(
                f,
                "is still compressed ({format}): pipe it through `{command}` and give - as the log"
            ),
            Self::Empty => write!(f, "is empty: it needs one key a line"),
            Self::LineTooLong => write!(
                f,
                "has a line of more than {} MiB: it needs one key a line",
                MAX_LINE_BYTES >> 20
            ),
            Self::Truncated { width } => write!(
                f,
                "ends in the middle of a UTF-{} character: it was cut short, or mixes encodings",
                width * 8
            ),
            Self::TooManyKeys => write!(f, "has more than {} distinct keys", Key::MAX),
        }
    }
}

/// Numbers the keys in order of first use, so that a replay does not depend on their spelling.
#[derive(Default)]
struct Numbering {
    numbers: HashMap<Box<[u8]>, Key, waycache::RandomState>,
    requests: Vec<Key>,
}

impl Numbering {
    fn request(&mut self, key: &[u8]) -> Result<(), Error> {
        let number = match self.numbers.get(key) {
            Some(&number) => number,
            None => {
                let next = Key::try_from(self.numbers.len()).map_err(|_| Error::TooManyKeys)?;
                self.numbers.insert(key.into(), next);
                next
            }
        };
        self.requests.push(number);
        Ok(())
    }
}

pub fn read(mut log: impl Read) -> Result<Trace, Error> {
    let mut next_block = || {
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let read = (&mut log).take(BLOCK_BYTES as u64).read_to_end(&mut block);
        read.map(|_| block).map_err(Error::Io)
    };
    let mut block = next_block()?;
    if let Some((format, command)) = encoding::compression(&block) {
        return Err(Error::Compressed { format, command });
    }
    let encoding = Encoding::detect(&block);
    let width = encoding.width;

    let mut progress = Progress::new();
    let mut keys = Numbering::default();
    let mut line = Vec::new();
    loop {
        if block.len() % width != 0 {
            return Err(Error::Truncated { width });
        }
        for unit in block.chunks_exact(width) {
            if encoding.ends_line(unit) {
                encoding
                    .key(&line)
                    .map_or(Ok(()), |key| keys.request(key))?;
                line.clear();
            } else if line.len() < MAX_LINE_BYTES {
                line.extend_from_slice(unit);
            } else {
                return Err(Error::LineTooLong);
            }
        }
        if block.len() < BLOCK_BYTES {
            break;
        }
        progress.show(|| format!("reading: {}", counted(keys.requests.len(), "request")));
        block = next_block()?;
    }
    encoding
        .key(&line)
        .map_or(Ok(()), |key| keys.request(key))?;

    if keys.requests.is_empty() {
        return Err(Error::Empty);
    }
    Ok(Trace {
        distinct_keys: keys.numbers.len(),
        requests: keys.requests,
    })
}
