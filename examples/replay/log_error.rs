//! Why a log cannot be replayed.

use std::{fmt, io};

use crate::delimiter::Delimiter;
use crate::lines::MAX_LINE_BYTES;
use crate::terminal::quoted;
use crate::trace::Key;

pub const BUDGET_NEEDS_SIZES: &str = "--max-bytes needs --size-column, or an access log";

pub const HOW_TO_KEY_BY_URL: &str = "leave out --key-column to key it by URL, with sizes";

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
    Binary,
    Empty,
    OnlyHeader,
    NoUrls,
    /// A byte budget was given for a log without sizes.
    NoSizes,
    /// A column was named in an access log.
    NoHeaderInAccessLog,
    Truncated {
        width: usize,
    },
    TooManyKeys,
    DoubtfulDelimiter,
    BadHeader {
        line: u64,
        problem: RowProblem,
    },
    OnlyBadRows {
        line: u64,
        problem: RowProblem,
    },
    /// This is the only error that `--skip-bad-lines` passes over.
    BadRow {
        line: u64,
        problem: RowProblem,
    },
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
            Self::Binary => write!(
                f,
                "is binary, not text: its start is full of control bytes. Convert it to one key \
                 a line, as `od -An -v -w4 -tu4 --endian=big` does for big-endian 32-bit keys"
            ),
            Self::Empty => write!(f, "is empty: it needs one key a line"),
            Self::OnlyHeader => write!(f, "has a header, but no rows"),
            Self::NoUrls => write!(f, "is an access log in which no request has a URL"),
            Self::NoSizes => write!(f, "has no sizes: {BUDGET_NEEDS_SIZES}"),
            Self::NoHeaderInAccessLog => write!(
                f,
                "is an access log, whose columns have no names: {HOW_TO_KEY_BY_URL}"
            ),
            Self::Truncated { width } => write!(
                f,
                "ends in the middle of a UTF-{} character: it was cut short, or mixes encodings",
                width * 8
            ),
            Self::DoubtfulDelimiter => write!(
                f,
                "could be split at commas or at semicolons: choose with --delimiter"
            ),
            Self::BadHeader { line, problem } => {
                write!(f, "has a bad header at line {line}: {problem}")
            }
            Self::OnlyBadRows { line, problem } => {
                write!(f, "has only bad lines, the first at line {line}: {problem}")
            }
            Self::BadRow { line, problem } => write!(
                f,
                "has a bad row at line {line}: {problem}. \
                 To skip and count such lines, give --skip-bad-lines"
            ),
            Self::TooManyKeys => write!(f, "has more than {} distinct keys", Key::MAX),
        }
    }
}

/// Columns are counted from 1.
pub enum RowProblem {
    InvalidText { width: usize },
    TooLong,
    OpenQuote,
    NoAccessEntry,
    NoStatusAndSize,
    JoinedEntries,
    Total,
    UnknownName { name: String, titles: Vec<String> },
    RepeatedName { name: String },
    MissingColumn { column: usize, delimiter: Delimiter },
    SurplusColumns { row: usize, header: usize },
    EmptyKey { column: usize },
    BadSize { field: Vec<u8>, may_be_header: bool },
}

impl RowProblem {
    pub fn at(self, line: u64) -> Error {
        Error::BadRow {
            line,
            problem: self,
        }
    }
}

impl fmt::Display for RowProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_TITLES: usize = 30;
        match self {
            Self::InvalidText { width } => write!(f, "it is not valid UTF-{}", width * 8),
            Self::OpenQuote => write!(f, "a quote is not closed"),
            Self::TooLong => write!(f, "it is a line of more than {} MiB", MAX_LINE_BYTES >> 20),
            Self::NoAccessEntry => write!(
                f,
                "it is not an access log's entry, as other lines are (see --whole-lines)"
            ),
            Self::NoStatusAndSize => write!(f, "it has no status and size after the request"),
            Self::JoinedEntries => write!(f, "it was cut short, and the next entry follows on it"),
            Self::Total => write!(f, "it is the total of the rows above it"),
            Self::UnknownName { name, titles } => {
                let shown: Vec<_> = titles.iter().take(MAX_TITLES).map(quoted).collect();
                let more = if titles.len() > MAX_TITLES {
                    " and more"
                } else {
                    ""
                };
                write!(
                    f,
                    "there is no column {name:?} among {}{more}. \
                     If the header comes later, give --skip-lines",
                    shown.join(", ")
                )
            }
            Self::RepeatedName { name } => {
                write!(f, "there is more than one column {name:?}: give its number")
            }
            Self::MissingColumn { column, delimiter } => write!(
                f,
                "column {column} is missing when it is split at {delimiter} \
                 (see --delimiter and --skip-lines)"
            ),
            Self::SurplusColumns { row, header } => write!(
                f,
                "it has {row} columns, and the header {header}: \
                 a value that holds the delimiter needs quotes"
            ),
            Self::EmptyKey { column } => write!(f, "the key in column {column} is empty"),
            Self::BadSize {
                field,
                may_be_header,
            } => {
                write!(
                    f,
                    "the size {} is not a whole number of bytes, such as 1500",
                    quoted(field)
                )?;
                if *may_be_header {
                    write!(f, " (if this row is a header, give --header)")?;
                }
                Ok(())
            }
        }
    }
}
