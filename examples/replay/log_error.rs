//! Why a log cannot be replayed.

use std::{fmt, io};

use crate::lines::MAX_LINE_BYTES;
use crate::trace::Key;

/// Its message follows the name of the log.
pub enum Error {
    Io(io::Error),
    Damaged {
        format: &'static str,
        error: io::Error,
    },
    Directory,
    Compressed {
        format: &'static str,
        command: &'static str,
    },
    Empty,
    LineTooLong {
        line: u64,
    },
    Truncated {
        width: usize,
    },
    TooManyKeys,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "cannot be read: {error}"),
            Self::Damaged { format, error } => write!(
                f,
                "cannot be unpacked as {format}, and may be cut short or damaged: {error}"
            ),
            Self::Directory => write!(f, "is a directory: give a file with one key a line"),
            Self::Compressed { format, command } => write!(
                f,
                "is still compressed ({format}): pipe it through `{command}` and give - as the log"
            ),
            Self::Empty => write!(f, "is empty: it needs one key a line"),
            Self::LineTooLong { line } => write!(
                f,
                "has a line of more than {} MiB at line {line}: it needs one key a line",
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
