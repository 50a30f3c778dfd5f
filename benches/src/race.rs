//! Times several caches in alternating short slices, so that all meet the same machine noise.
//!
//! One crew of threads lasts the whole race. Each slice opens with an untimed lead-in that warms
//! the CPU's caches and gets every thread going. Its rate is the requests that all threads complete
//! in the window that follows, over the wall time of that window.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::driver::{Access, Driver, NumberCache, Tally};
use crate::summary::Series;
use crate::workload::{Stream, Workload};

const LEAD_IN: u8 = 0;
const WINDOW: u8 = 1;
const OVER: u8 = 2;

/// Serves a thread's numbered batch.
type Serve<'a> = Box<dyn Fn(usize, usize) -> Tally + Sync + 'a>;

/// Runs the slice that it is given under some adverse condition.
type Hindrance<'a> = Box<dyn Fn(&mut dyn FnMut()) + Sync + 'a>;

/// One entrant of a race.
pub struct Lane<'a> {
    serve: Serve<'a>,
    hindrance: Option<Hindrance<'a>>,
}

impl<'a> Lane<'a> {
    /// A cache that serves one stream per thread.
    pub fn new<K: Sync, A: Copy + Sync>(
        cache: &'a dyn Driver<K, Access = A>,
        access: A,
        streams: &'a [Stream<K>],
    ) -> Self {
        Self::from_fn(move |thread, batch| cache.serve(access, streams[thread].batch(batch)))
    }

    /// A lane whose work is `serve(thread, batch_number)`.
    pub fn from_fn(serve: impl Fn(usize, usize) -> Tally + Sync + 'a) -> Self {
        Self {
            serve: Box::new(serve),
            hindrance: None,
        }
    }

    /// Runs each slice inside `hindrance`, which may block the threads until the slice is over.
    pub fn hindered(self, hindrance: impl Fn(&mut dyn FnMut()) + Sync + 'a) -> Self {
        Self {
            hindrance: Some(Box::new(hindrance)),
            ..self
        }
    }
}

/// How long a race is.
#[derive(Clone, Copy)]
pub struct Schedule {
    /// The slices that each lane gets.
    pub rounds: usize,
    /// The window of a slice, while each thread has a core.
    pub slice: Duration,
}

impl Schedule {
    /// Runs every lane once a round, in a new order each time. Returns each lane's results.
    pub fn race(self, threads: usize, lanes: &[Lane<'_>]) -> Vec<Series> {
        let mut random = SmallRng::seed_from_u64(0);
        let mut order = Vec::new();
        for _ in 0..self.rounds {
            let round = order.len();
            order.extend(0..lanes.len());
            order[round..].shuffle(&mut random);
        }
        let race = Race {
            lanes,
            order,
            // Threads that share a core need several turns each.
            window: self.slice * threads.div_ceil(cores()) as u32,
            barrier: Barrier::new(threads + 1),
            phase: CachePadded::default(),
            counted: CachePadded::default(),
        };
        race.run(threads)
    }

    /// Warms new caches with a workload, and then races them on it.
    pub fn warm_and_race(
        self,
        workload: Workload,
        threads: usize,
        entrants: &[(NumberCache, Access)],
    ) -> Vec<Series> {
        let entrants = entrants.iter().map(|(cache, access)| (&**cache, *access));
        workload.warm(entrants.clone());
        let streams = workload.streams(threads);
        let lanes = entrants.map(|(cache, access)| Lane::new(cache, access, &streams));
        self.race(threads, &lanes.collect::<Vec<_>>())
    }
}

/// The cores that this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The atomics carry no data, and the barrier separates the slices, hence `Relaxed`.
struct Race<'r, 'a> {
    lanes: &'r [Lane<'a>],
    /// The lane of each slice.
    order: Vec<usize>,
    window: Duration,
    barrier: Barrier,
    phase: CachePadded<AtomicU8>,
    /// Whether any batch has ended in this window.
    counted: CachePadded<AtomicBool>,
}

impl Race<'_, '_> {
    fn run(&self, threads: usize) -> Vec<Series> {
        // Left alone, threads that wake together may share a core for much of a short slice.
        let seats = core_affinity::get_core_ids().filter(|_| (2..=cores()).contains(&threads));
        thread::scope(|scope| {
            let hire = |thread| {
                let seat = seats.as_ref().and_then(|seats| seats.get(thread)).copied();
                scope.spawn(move || {
                    seat.map(core_affinity::set_for_current);
                    self.work(thread)
                })
            };
            let crew: Vec<_> = (0..threads).map(hire).collect();
            let windows: Vec<_> = self.order.iter().map(|&lane| self.direct(lane)).collect();
            let tallies: Vec<_> = crew.into_iter().map(|one| one.join().unwrap()).collect();

            let mut results = vec![Series::default(); self.lanes.len()];
            for (slice, (&lane, window)) in self.order.iter().zip(windows).enumerate() {
                let mut total = Tally::default();
                tallies.iter().for_each(|thread| total += thread[slice]);
                results[lane].push(total, window);
            }
            results
        })
    }

    /// Leads the crew through one slice, and returns how long its window really was.
    fn direct(&self, lane: usize) -> Duration {
        let hindrance = &self.lanes[lane].hindrance;
        let mut window = Duration::ZERO;
        let mut slice = || {
            self.phase.store(LEAD_IN, Relaxed);
            self.counted.store(false, Relaxed);
            self.barrier.wait();
            thread::sleep(self.window / 4);
            let start = Instant::now();
            self.phase.store(WINDOW, Relaxed);
            thread::sleep(self.window);
            // A starved machine must not give a rate of zero. A hindrance may.
            while hindrance.is_none() && !self.counted.load(Relaxed) {
                thread::sleep(self.window / 4);
            }
            self.phase.store(OVER, Relaxed);
            window = start.elapsed();
        };
        match hindrance {
            Some(hindrance) => hindrance(&mut slice),
            None => slice(),
        }
        self.barrier.wait();
        window
    }

    /// One thread's part, with its tally for each slice.
    fn work(&self, thread: usize) -> Vec<Tally> {
        let mut next_batch = vec![0; self.lanes.len()];
        let slice = |&lane: &usize| {
            let (mut tally, mut batch) = (Tally::default(), next_batch[lane]);
            self.barrier.wait();
            loop {
                let served = (self.lanes[lane].serve)(thread, batch);
                batch += 1;
                match self.phase.load(Relaxed) {
                    LEAD_IN => continue,
                    WINDOW => tally += served,
                    _ => break,
                }
                if !self.counted.load(Relaxed) {
                    self.counted.store(true, Relaxed);
                }
            }
            self.barrier.wait();
            next_batch[lane] = batch;
            tally
        };
        self.order.iter().map(slice).collect()
    }
}
