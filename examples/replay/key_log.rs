//! Choosing how to read a log: as a table, as an access log, or as one key a line.

use std::io::Read;

use crate::access_log::{self, is_access_log};
use crate::bad_lines::BadLines;
use crate::delimiter::Delimiter;
use crate::encoding::Encoding;
use crate::lines::{Line, Lines};
use crate::log_error::{Error, HOW_TO_KEY_BY_URL, RowProblem};
use crate::numbering::Numbering;
use crate::options::Options;
use crate::trace::Trace;

/// The format, the header and the delimiter are told from this many lines.
const SAMPLE_LINES: usize = 100;

const NEARLY_ALL_PERCENT: usize = 90;

pub struct Log {
    pub trace: Trace,
    /// Lines that say how the log was read, and what was left out.
    pub summary: Vec<String>,
    /// It follows the name of the log.
    pub warning: Option<String>,
}

impl From<Trace> for Log {
    fn from(trace: Trace) -> Self {
        Self {
            trace,
            summary: Vec::new(),
            warning: None,
        }
    }
}

pub fn read(log: impl Read, options: &Options) -> Result<Log, Error> {
    let bad_lines = BadLines::new(options.layout.skip_bad_lines);
    let mut log = read_lines(Lines::new(log)?, options, &bad_lines)
        .map_err(|error| bad_lines.explain(error))?;
    log.summary.extend(bad_lines.summary());
    Ok(log)
}

fn read_lines(lines: Lines<'_>, options: &Options, bad_lines: &BadLines) -> Result<Log, Error> {
    let (layout, encoding) = (&options.layout, lines.encoding);
    let is_ignored = |line: &Line| line.number <= layout.skip_lines;
    let mut lines =
        (bad_lines.filter(lines)).skip_while(|line| line.as_ref().is_ok_and(is_ignored));
    let head = (lines.by_ref().take(SAMPLE_LINES)).collect::<Result<Vec<_>, _>>()?;
    let sample = Vec::from_iter(head.iter().flat_map(|line| narrow(line.clone(), encoding)));
    let lines = head.into_iter().map(Ok).chain(lines);
    let narrowed = |line: Result<Line, Error>| narrow(line?, encoding);
    let is_access_log = !layout.whole_lines && is_access_log(&sample);
    let mut keys = Numbering::default();

    if let Some(table) = layout.table() {
        let lines = bad_lines.filter(lines.map(narrowed));
        let summary = match table.read(&sample, lines, bad_lines, &mut keys) {
            Err(Error::BadHeader { .. }) if is_access_log => Err(Error::NoHeaderInAccessLog),
            summary => summary,
        }?;
        return Ok(Log {
            trace: keys.into_trace()?,
            summary: vec![summary],
            warning: is_access_log.then(|| format!("is an access log: {HOW_TO_KEY_BY_URL}")),
        });
    }

    let lines = lines.skip(usize::from(layout.header));
    if is_access_log {
        let summary =
            access_log::read(bad_lines.filter(lines.map(narrowed)), bad_lines, &mut keys)?;
        let mut trace = keys.into_trace()?;
        // If no response had a body, the default budgets would all be 0. Capacities say more.
        if trace.distinct_bytes() == Some(0) && options.max_bytes.is_empty() {
            trace.sizes = None;
        }
        return Ok(Log {
            summary,
            ..trace.into()
        });
    }

    if !options.max_bytes.is_empty() {
        return Err(Error::NoSizes);
    }
    for line in lines {
        keys.request(&line?.text, None)?;
    }
    let trace = keys.into_trace()?;
    Ok(Log {
        warning: overlooked_columns(&trace, &sample).filter(|_| !layout.whole_lines),
        ..trace.into()
    })
}

fn narrow(Line { number, text }: Line, encoding: Encoding) -> Result<Line, Error> {
    let invalid = || {
        RowProblem::InvalidText {
            width: encoding.width,
        }
        .at(number)
    };
    let text = encoding.narrow(text).ok_or_else(invalid)?;
    Ok(Line { number, text })
}

/// A timestamp on each line makes every key new, and every hit ratio 0.
fn overlooked_columns(trace: &Trace, sample: &[Line]) -> Option<String> {
    let distinct_percent = 100 * trace.distinct_keys as u64 / trace.requests.len() as u64;
    let delimiter = Delimiter::splitting(sample, NEARLY_ALL_PERCENT).next()?;
    (distinct_percent >= NEARLY_ALL_PERCENT as u64).then(|| {
        format!(
            "seems to have columns, split at {delimiter}, and {distinct_percent}% of its lines are distinct. \
             Each whole line was taken for a key: choose a column with --key-column"
        )
    })
}
