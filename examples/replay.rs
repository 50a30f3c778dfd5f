//! Which policy and size suit my traffic? Replays a key log, and prints each one's hit ratio and
//! throughput.
//!
//! ```text
//! cargo run --release --example replay
//! cargo run --release --example replay -- keys.log --capacity 10000 --capacity 50000
//! cargo run --release --example replay -- access.log --skip-bad-lines
//! cargo run --release --example replay -- requests.csv.gz --key-column url --curve
//! ```
//!
//! `docs/replay.md` describes the logs that it reads.

#[path = "replay/access_entry.rs"]
mod access_entry;
#[path = "replay/access_log.rs"]
mod access_log;
#[path = "replay/bad_lines.rs"]
mod bad_lines;
#[path = "replay/binary.rs"]
mod binary;
#[path = "replay/bytes.rs"]
mod bytes;
#[path = "replay/column.rs"]
mod column;
#[path = "replay/comparison.rs"]
mod comparison;
#[path = "replay/curve.rs"]
mod curve;
#[path = "replay/delimiter.rs"]
mod delimiter;
#[path = "replay/encoding.rs"]
mod encoding;
#[path = "replay/header.rs"]
mod header;
#[path = "replay/key_log.rs"]
mod key_log;
#[path = "replay/lines.rs"]
mod lines;
#[path = "replay/log_error.rs"]
mod log_error;
#[path = "replay/numbering.rs"]
mod numbering;
#[path = "replay/options.rs"]
mod options;
#[path = "replay/quoting.rs"]
mod quoting;
#[path = "replay/rows.rs"]
mod rows;
#[path = "replay/run.rs"]
mod run;
#[path = "replay/shape.rs"]
mod shape;
#[path = "replay/table.rs"]
mod table;
#[path = "replay/terminal.rs"]
mod terminal;
#[cfg(test)]
#[path = "replay/tests/mod.rs"]
mod tests;
#[path = "replay/trace.rs"]
mod trace;
#[path = "replay/unpack.rs"]
mod unpack;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::process::ExitCode;

use clap::Parser;

use key_log::Log;
use options::Options;
use terminal::counted;
use trace::Trace;

/// Why the program ends early.
enum Failure {
    Usage(String),
    Run(String),
    Output(io::Error),
}

fn main() -> ExitCode {
    let (stdin, stdout, stderr) = (io::stdin(), io::stdout(), io::stderr());
    ExitCode::from(exit_status(std::env::args_os(), stdin, stdout, stderr))
}

fn exit_status(
    arguments: impl IntoIterator<Item = OsString>,
    stdin: impl Read,
    mut stdout: impl Write,
    mut stderr: impl Write,
) -> u8 {
    let result = match Options::try_parse_from(arguments) {
        Ok(options) => compare(&options, stdin, &mut stdout, &mut stderr),
        Err(error) if error.use_stderr() => Err(Failure::Usage(options::in_one_line(&error))),
        Err(help) => write!(stdout, "{help}").map_err(Failure::Output),
    };
    let (status, message) = match result {
        Ok(()) => return 0,
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => return 0,
        Err(Failure::Output(error)) => (1, format!("cannot write the results: {error}")),
        Err(Failure::Run(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, format!("{message} (see --help)")),
    };
    let _ = writeln!(stderr, "replay: {message}");
    status
}

fn compare(
    options: &Options,
    stdin: impl Read,
    stdout: &mut impl Write,
    stderr: &mut impl Write,
) -> Result<(), Failure> {
    let mut print = |line: String| writeln!(stdout, "{line}").map_err(Failure::Output);

    let has_budget = !options.max_bytes.is_empty();
    if has_budget && !options.may_have_sizes() {
        return Err(Failure::Usage(log_error::BUDGET_NEEDS_SIZES.into()));
    }
    // A bad size should not wait for the log, which may take long to read.
    let has_sizes = has_budget || options.layout.size_column.is_some();
    for shape in options.shapes(1, has_sizes.then_some(1)) {
        shape.check()?;
    }
    let (source, log) = load(options, stdin)?;
    if let Some(warning) = log.warning {
        let _ = writeln!(stderr, "replay: warning: {source} {warning}");
    }
    let trace = log.trace;
    print(format!(
        "{source}: {} for {}{}, on {}",
        counted(trace.requests.len(), "request"),
        counted(trace.distinct_keys, "distinct key"),
        bytes::suffix(trace.distinct_bytes()),
        counted(options.threads, "thread"),
    ))?;
    log.summary.into_iter().try_for_each(&mut print)?;

    let shapes = options.shapes(trace.distinct_keys, trace.distinct_bytes());
    if options.curve {
        return curve::print(&trace, shapes, options, print);
    }
    shapes
        .into_iter()
        .try_for_each(|shape| comparison::print(&trace, shape, options, &mut print))
}

/// The requests to replay, and what to call them.
fn load(options: &Options, stdin: impl Read) -> Result<(String, Log), Failure> {
    let Some(path) = &options.log else {
        return Ok(("generated workload".into(), Trace::generate().into()));
    };
    let (source, log) = if path.as_os_str() == "-" {
        ("standard input".into(), key_log::read(stdin, options))
    } else if path.is_dir() {
        (format!("{path:?}"), Err(log_error::Error::Directory))
    } else {
        let file = File::open(path).map_err(log_error::Error::Io);
        (
            format!("{path:?}"),
            file.and_then(|file| key_log::read(file, options)),
        )
    };
    match log {
        Ok(log) => Ok((source, log)),
        Err(error @ log_error::Error::NoSizes) => Err(Failure::Usage(format!("{source} {error}"))),
        Err(error) => Err(Failure::Run(format!("{source} {error}"))),
    }
}
