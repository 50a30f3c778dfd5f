//! Deals the requests of a replay out to threads.

use std::iter::{self, Sum};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// moka evicts in batches, and would hold more than its capacity if left to choose when.
pub const MOKA_UPKEEP_PERIOD: usize = 16;

/// Calls `serve` with each request and its position, from one shared cursor, and sums the results.
pub fn deal<R: Copy + Sync, T: Sum + Send>(
    requests: &[R],
    threads: usize,
    serve: impl Fn(usize, R) -> T + Sync,
) -> T {
    let (cursor, start) = (AtomicUsize::new(0), Barrier::new(threads));
    let serve_next = || {
        // Relaxed: the cursor only deals out positions, and the requests never change.
        let position = cursor.fetch_add(1, Ordering::Relaxed);
        Some(serve(position, *requests.get(position)?))
    };
    let work = || {
        start.wait();
        iter::from_fn(serve_next).sum::<T>()
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        (workers.into_iter())
            .map(|worker| worker.join().expect("no replay panics"))
            .sum()
    })
}
