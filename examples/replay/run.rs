//! One replay: threads that share a cache, and a cursor into the trace.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use foldhash::quality::FixedState;
use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};
use waycache::{ByHash, Cache};

use crate::Failure;
use crate::options::PolicyName;
use crate::terminal::{Progress, REDRAW_INTERVAL, counted, grouped};
use crate::trace::{Key, Trace};

/// Requests that a thread takes at once: few enough to keep close to the log's order, and enough
/// that the cursor is not what is measured.
const BATCH: usize = 16;

/// With a fixed seed, a key is in the same set on every run.
type KeyCache<P> = Cache<Key, (), P, ByHash, FixedState>;

/// The size of a cache, as far as it was given.
#[derive(Clone, Copy)]
pub struct Shape {
    pub capacity: Option<usize>,
    pub sets: Option<usize>,
    pub ways: Option<usize>,
}

impl Shape {
    /// Describes the cache that this builds, or says why it builds none.
    pub fn check(self) -> Result<String, Failure> {
        let cache = self.build(Lru)?;
        let is_even = cache.sets() * cache.ways() == cache.capacity();
        Ok(format!(
            "capacity {}, in {} of {}{}",
            grouped(cache.capacity()),
            counted(cache.sets(), "set"),
            if is_even { "" } else { "up to " },
            counted(cache.ways(), "way"),
        ))
    }

    fn build<P: Policy<Key, ()>>(self, policy: P) -> Result<KeyCache<P>, Failure> {
        let mut builder = Cache::builder()
            .policy(policy)
            .hasher(FixedState::default());
        if let Some(capacity) = self.capacity {
            builder = builder.capacity(capacity);
        }
        if let Some(sets) = self.sets {
            builder = builder.sets(sets);
        }
        if let Some(ways) = self.ways {
            builder = builder.ways(ways);
        }
        (builder.build()).map_err(|error| Failure::Usage(error.to_string()))
    }
}

pub struct Outcome {
    pub hits: usize,
    pub elapsed: Duration,
}

pub fn replay(
    trace: &Trace,
    shape: Shape,
    policy: PolicyName,
    threads: usize,
) -> Result<Outcome, Failure> {
    let server = match policy {
        PolicyName::Adaptive => server(shape.build(Adaptive::default())?),
        PolicyName::Lru => server(shape.build(Lru)?),
        PolicyName::Lfu => server(shape.build(Lfu)?),
        PolicyName::Fifo => server(shape.build(Fifo)?),
        PolicyName::Mru => server(shape.build(Mru)?),
    };
    let cursor = AtomicUsize::new(0);
    let work = || {
        let mut hits = 0;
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

        let mut hits = 0;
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

/// Serves a batch of requests, and returns how many were hits.
type Server = Box<dyn Fn(&[Key]) -> usize + Sync>;

fn server<P: Policy<Key, ()> + 'static>(cache: KeyCache<P>) -> Server
where
    KeyCache<P>: Sync,
{
    Box::new(move |keys| {
        let mut hits = 0;
        for &key in keys {
            match cache.get(&key) {
                Some(()) => hits += 1,
                None => cache.insert(key, ()),
            }
        }
        hits
    })
}
