//! One replay: threads that share a cache, and a cursor into the trace.

use std::ops::AddAssign;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};

use crate::Failure;
use crate::options::PolicyName;
use crate::shape::{KeyCache, Shape};
use crate::terminal::{Progress, REDRAW_INTERVAL};
use crate::trace::{Key, Trace};

/// Requests that a thread takes at once: few enough to keep close to the log's order, and enough
/// that the cursor is not what is measured.
const BATCH: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct Hits {
    pub requests: usize,
    pub bytes: u128,
}

impl AddAssign for Hits {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes += other.bytes;
    }
}

pub struct Outcome {
    pub hits: Hits,
    pub elapsed: Duration,
}

pub fn replay(
    trace: &Trace,
    shape: Shape,
    policy: PolicyName,
    threads: usize,
) -> Result<Outcome, Failure> {
    let server = match policy {
        PolicyName::Adaptive => server(trace, shape, Adaptive::default())?,
        PolicyName::Lru => server(trace, shape, Lru)?,
        PolicyName::Lfu => server(trace, shape, Lfu)?,
        PolicyName::Fifo => server(trace, shape, Fifo)?,
        PolicyName::Mru => server(trace, shape, Mru)?,
    };
    let cursor = AtomicUsize::new(0);
    let work = || {
        let mut hits = Hits::default();
        let batch = |index| trace.requests.chunks(BATCH).nth(index);
        while let Some(keys) = batch(cursor.fetch_add(1, Ordering::Relaxed)) {
            hits += server(keys);
        }
        hits
    };

    let mut progress = Progress::new();
    let (report, reports) = mpsc::channel();
    let start = Instant::now();
    thread::scope(|scope| {
        for _ in 0..threads {
            let report = report.clone();
            (thread::Builder::new().spawn_scoped(scope, move || report.send(work()))).map_err(
                |error| Failure::Run(format!("cannot start {threads} threads: {error}")),
            )?;
        }
        drop(report);

        let mut hits = Hits::default();
        loop {
            match reports.recv_timeout(REDRAW_INTERVAL) {
                Ok(thread_hits) => hits += thread_hits,
                Err(RecvTimeoutError::Timeout) => progress.show(|| {
                    let done = cursor.load(Ordering::Relaxed) * BATCH;
                    let percent = (100 * done / trace.requests.len()).min(100);
                    format!("  {policy:<8}  {percent}%")
                }),
                Err(RecvTimeoutError::Disconnected) => {
                    let elapsed = start.elapsed();
                    return Ok(Outcome { hits, elapsed });
                }
            }
        }
    })
}

/// Serves a batch of requests.
type Server = Box<dyn Fn(&[Key]) -> Hits + Sync>;

fn server<P: Policy<Key, ()> + 'static>(
    trace: &Trace,
    shape: Shape,
    policy: P,
) -> Result<Server, Failure>
where
    KeyCache<P>: Sync,
{
    let sizes = trace.sizes.clone().unwrap_or_default();
    let cache = shape.build(policy, sizes.clone())?;
    Ok(Box::new(move |keys| {
        let mut hits = Hits::default();
        for &key in keys {
            match cache.get(&key) {
                Some(()) => {
                    hits.requests += 1;
                    hits.bytes += sizes.get(key as usize).map_or(0, |&size| u128::from(size));
                }
                None => cache.insert(key, ()),
            }
        }
        hits
    }))
}
