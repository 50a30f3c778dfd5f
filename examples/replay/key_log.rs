//! Turning a log into requests.

use std::io::Read;

use crate::delimiter::Delimiter;
use crate::encoding::Encoding;
use crate::lines::{Line, Lines};
use crate::log_error::{Error, RowProblem};
use crate::numbering::Numbering;
use crate::options::Layout;
use crate::trace::Trace;

/// The lines from which the delimiter is told.
const SAMPLE_LINES: usize = 100;

const NEARLY_ALL_PERCENT: usize = 90;

pub struct Log {
    pub trace: Trace,
    /// How a log with columns was read.
    pub summary: Option<String>,
    /// It follows the name of the log.
    pub warning: Option<String>,
}

impl From<Trace> for Log {
    fn from(trace: Trace) -> Self {
        Self {
            trace,
            summary: None,
            warning: None,
        }
    }
}

pub fn read(log: impl Read, layout: &Layout) -> Result<Log, Error> {
    let lines = Lines::new(log)?;
    let encoding = lines.encoding;
    let mut lines = lines.skip_while(|line| {
        line.as_ref()
            .is_ok_and(|line| line.number <= layout.skip_lines)
    });
    let head = lines
        .by_ref()
        .take(SAMPLE_LINES)
        .collect::<Result<Vec<_>, _>>()?;
    let sample: Vec<_> = head
        .iter()
        .cloned()
        .flat_map(|line| narrow(line, encoding))
        .collect();
    let lines = head.into_iter().map(Ok).chain(lines);

    let mut keys = Numbering::default();
    if let Some(table) = layout.table() {
        let delimiter = layout
            .delimiter
            .map_or_else(|| table.delimiter(&sample), Ok)?;
        let lines = lines.map(|line| narrow(line?, encoding));
        let summary = Some(table.read(lines, delimiter, &mut keys)?);
        return Ok(Log {
            summary,
            ..keys.into_trace()?.into()
        });
    }
    for (index, line) in lines.enumerate() {
        let line = line?;
        if index > 0 || !layout.header {
            keys.request(&line.text, None)?;
        }
    }
    let trace = keys.into_trace()?;
    Ok(Log {
        warning: overlooked_columns(&trace, &sample),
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
