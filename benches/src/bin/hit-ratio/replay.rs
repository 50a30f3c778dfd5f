//! Deals the requests of a replay out to threads.

use std::iter::{self, Sum};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex};
use std::thread;

use waycache_bench_common::turns::take_turns;

/// moka evicts in batches, and would hold more than its capacity if left to choose when.
pub const MOKA_UPKEEP_PERIOD: usize = 16;

/// How many threads replay a trace, and how they share it.
#[derive(Clone, Copy)]
pub enum Threads {
    /// They draw requests from one shared cursor, as fast as they can.
    Racing(usize),
    /// They take turns, one request each. Every thread then sees a thin slice of the traffic, as
    /// on a machine with that many cores, and the order of the requests is exactly the trace's.
    TakingTurns(usize),
}

/// Calls `serve` with each request and its position, and sums the results.
pub fn deal<R: Copy + Sync, T: Sum + Send>(
    requests: &[R],
    threads: Threads,
    serve: impl Fn(usize, R) -> T + Sync,
) -> T {
    match threads {
        Threads::Racing(threads) => race(requests, threads, serve),
        Threads::TakingTurns(threads) => {
            let results = Mutex::new(Vec::with_capacity(requests.len()));
            take_turns(threads, requests.len(), |_, position| {
                let result = serve(position, requests[position]);
                results.lock().expect("no replay panics").push(result);
            });
            let results = results.into_inner().expect("no replay panics");
            results.into_iter().sum()
        }
    }
}

fn race<R: Copy + Sync, T: Sum + Send>(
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
