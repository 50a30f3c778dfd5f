//! Runs independent counts side by side. A count does not depend on what else the machine does.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// Maps each job to its result, on one thread for each core, and keeps their order.
///
/// Each of those threads is pinned to its core, and so is any process that it starts.
pub fn on_all_cores<J: Sync, T: Send>(jobs: &[J], run: impl Fn(&J) -> T + Sync) -> Vec<T> {
    let workers = thread::available_parallelism().map_or(1, usize::from);
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    // The cursor only deals out positions, hence `Relaxed`.
    let cursor = AtomicUsize::new(0);
    let run_next = || {
        let position = cursor.fetch_add(1, Relaxed);
        Some((position, run(jobs.get(position)?)))
    };
    let work = |worker: usize| {
        if let Some(&core) = cores.get(worker) {
            core_affinity::set_for_current(core);
        }
        std::iter::from_fn(run_next).collect::<Vec<_>>()
    };
    let mut results: Vec<_> = thread::scope(|scope| {
        let crew: Vec<_> = (0..workers)
            .map(|worker| scope.spawn(move || work(worker)))
            .collect();
        crew.into_iter()
            .flat_map(|worker| worker.join().expect("no job panics"))
            .collect()
    });
    results.sort_by_key(|&(position, _)| position);
    results.into_iter().map(|(_, result)| result).collect()
}

/// What a command prints. If it fails, the error holds its own complaint.
pub fn output_of(command: &mut Command) -> Result<String, String> {
    let program = command.get_program().display().to_string();
    let output = command
        .output()
        .map_err(|error| format!("cannot start {program}: {error}"))?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{program} failed, {}\n{complaint}", output.status));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
