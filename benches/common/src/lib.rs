//! What the benchmark packages share that needs no cache.

pub mod jobs;
pub mod table;

use std::fmt::Display;
use std::process::ExitCode;

/// Ends a command, and prints its error if it has one.
pub fn exit_code(outcome: Result<(), impl Display>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
