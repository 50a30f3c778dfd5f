//! Deciding whether a bad line ends the run, and counting those that do not.

use std::cell::{Cell, RefCell};

use crate::log_error::{Error, RowProblem};
use crate::terminal::counted;

/// The stages that read a log pull lines from one another and all report here, so it is shared.
#[derive(Default)]
pub struct BadLines {
    are_skipped: bool,
    count: Cell<usize>,
    first: RefCell<Option<(u64, RowProblem)>>,
}

impl BadLines {
    pub fn new(are_skipped: bool) -> Self {
        Self {
            are_skipped,
            ..Self::default()
        }
    }

    /// Counts the lines of a bad row, if bad lines are skipped. Any other error is returned.
    pub fn skip(&self, error: Error, lines: usize) -> Result<(), Error> {
        match error {
            Error::BadRow { line, problem } if self.are_skipped => {
                self.count.set(self.count.get() + lines);
                // An earlier stage reads ahead, so the reports do not arrive in order.
                let mut first = self.first.borrow_mut();
                if first.as_ref().is_none_or(|&(first, _)| line < first) {
                    *first = Some((line, problem));
                }
                Ok(())
            }
            error => Err(error),
        }
    }

    /// Removes the errors that are skipped from a sequence of lines.
    pub fn filter<T>(
        &self,
        lines: impl Iterator<Item = Result<T, Error>>,
    ) -> impl Iterator<Item = Result<T, Error>> {
        lines.filter_map(|line| match line {
            Ok(line) => Some(Ok(line)),
            Err(error) => self.skip(error, 1).err().map(Err),
        })
    }

    /// A log that seems empty because all of it was skipped is reported by its first bad line.
    pub fn explain(&self, error: Error) -> Error {
        match (error, self.first.take()) {
            (Error::Empty | Error::OnlyHeader, Some((line, problem))) => {
                Error::OnlyBadRows { line, problem }
            }
            (error, _) => error,
        }
    }

    pub fn summary(&self) -> Option<String> {
        let (line, problem) = self.first.take()?;
        let count = counted(self.count.get(), "bad line");
        Some(format!(
            "skipped {count}, the first at line {line}: {problem}"
        ))
    }
}
