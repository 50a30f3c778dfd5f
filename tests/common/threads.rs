//! Running threads, and turning a hang into a failure.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// Long enough for a heavily loaded machine, so that only a hang reaches it.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs `test` on a thread of its own, and fails if it hangs.
#[track_caller]
pub fn watchdog(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let worker = thread::spawn(move || {
        let _running = running;
        test();
    });
    let hung = ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout);
    assert!(!hung, "still running after {PATIENCE:?}");
    worker.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Yields until `condition` holds, and fails if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        // Ahead of the watchdog, whose message says less.
        assert!(start.elapsed() < PATIENCE / 2, "never happened: {what}");
        thread::yield_now();
    }
}

/// Runs `work(0)` to `work(threads - 1)` at once, and returns their results in that order.
pub fn on_threads<T: Send>(threads: u64, work: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let start = Barrier::new(threads as usize);
    let run = |thread| {
        start.wait();
        work(thread)
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|thread| scope.spawn(move || run(thread)))
            .collect();
        (workers.into_iter())
            .map(|worker| worker.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}
