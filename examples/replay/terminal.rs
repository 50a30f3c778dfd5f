//! Numbers and progress for people to read.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

pub const REDRAW_INTERVAL: Duration = Duration::from_millis(200);

/// With thousands separators, as in "914,145".
pub fn grouped(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// As in "1 set" and "1,000 ways".
pub fn counted(number: usize, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", grouped(number))
}

pub fn percent(part: u128, whole: u128) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// A piece of a log in quotes, escaped and cut so that it fits on a line.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const MAX_CHARACTERS: usize = 60;
    let text = String::from_utf8_lossy(text.as_ref());
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}

/// A line on standard error, if that is a terminal. It appears once a step has taken a while, and
/// is wiped when dropped.
pub struct Progress {
    is_terminal: bool,
    last_drawn: Instant,
    columns: usize,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            is_terminal: io::stderr().is_terminal(),
            last_drawn: Instant::now(),
            columns: 0,
        }
    }

    pub fn show(&mut self, text: impl FnOnce() -> String) {
        if self.is_terminal && self.last_drawn.elapsed() >= REDRAW_INTERVAL {
            self.draw(&text());
        }
    }

    fn draw(&mut self, text: &str) {
        self.columns = self.columns.max(text.len());
        self.last_drawn = Instant::now();
        let _ = write!(io::stderr(), "{text:columns$}\r", columns = self.columns);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.columns > 0 {
            self.draw("");
        }
    }
}
