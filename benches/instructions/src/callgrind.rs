//! Runs this program again under callgrind, and reads the count from its profile.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use waycache_bench_common::jobs::output_of;

use crate::repeat::calls_of;
use crate::rows::Row;

/// The instructions of one call. The profile stays in `folder`.
pub fn count(cache: &str, row: &Row, seeds: usize, folder: &Path) -> Result<f64, String> {
    let profile = folder.join(format!("{cache}.{}.callgrind", row.name));
    let program = env::current_exe().map_err(|error| error.to_string())?;
    output_of(
        Command::new("valgrind")
            .args(["--tool=callgrind", "--quiet", "--dump-instr=yes"])
            .arg("--toggle-collect=*counted_section*")
            .arg(format!("--callgrind-out-file={}", profile.display()))
            .arg(program)
            .args(["--repeat", cache, "--seeds", &seeds.to_string(), row.name]),
    )?;
    let text = fs::read_to_string(&profile)
        .map_err(|error| format!("cannot read {}: {error}", profile.display()))?;
    text.lines()
        .find_map(|line| line.strip_prefix("totals:")?.trim().parse::<f64>().ok())
        .filter(|&total| total > 0.0)
        .map(|total| total / calls_of(row, seeds) as f64)
        .ok_or_else(|| format!("{} holds no count", profile.display()))
}
