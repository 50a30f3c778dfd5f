//! What the benchmark packages share that needs no cache.

#[cfg(feature = "chart")]
pub mod chart;
pub mod jobs;
pub mod table;
pub mod turns;

use std::error::Error;
use std::process::ExitCode;

/// The outcome of a command, or of a step in one.
pub type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Ends a command, and prints its error if it has one.
pub fn exit_code(outcome: Result) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
