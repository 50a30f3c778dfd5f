//! Times several caches in alternating short slices, so that all meet the same machine noise.
//!
//! One crew of threads lasts the whole race. Each slice opens with an untimed lead-in that warms
//! the CPU's caches and gets every thread going. Its rate is the requests that all threads complete
//! in the window that follows, over the wall time of that window.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::driver::{Access, Driver, NumberCache, Tally};
use crate::referee::Referee;
use crate::summary::Series;
use crate::workload::{Stream, Workload};

const LEAD_IN: u8 = 0;
const WINDOW: u8 = 1;
const OVER: u8 = 2;

/// In place of a lane, sends the crew home.
const NO_LANE: usize = usize::MAX;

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
pub struct Schedule<'r> {
    /// The slices that each lane gets.
    pub rounds: usize,
    /// The window of a slice, while each thread has a core.
    pub slice: Duration,
    /// Judges the rounds on several threads. Without one, every round counts.
    pub referee: Option<&'r Referee>,
    /// The referee may order this many times as many repeats as there are rounds.
    pub patience: usize,
}

impl Schedule<'_> {
    /// Rounds that all count.
    pub const fn new(rounds: usize, slice: Duration) -> Self {
        Self {
            rounds,
            slice,
            referee: None,
            patience: 0,
        }
    }

    /// The results of the rounds that count. `round` plays one on `threads` threads.
    pub fn play<T>(self, threads: usize, round: impl FnMut() -> T) -> Vec<T> {
        match self.referee.filter(|_| threads > 1) {
            Some(referee) => referee.judge(self.rounds, self.patience * self.rounds, round),
            None => std::iter::repeat_with(round).take(self.rounds).collect(),
        }
    }

    /// Runs every lane once a round, in a new order each time. Returns each lane's results.
    pub fn race(self, threads: usize, lanes: &[Lane<'_>]) -> Vec<Series> {
        let race = Race {
            lanes,
            window: self.slice * turns(threads),
            barrier: Barrier::new(threads + 1),
            lane: AtomicUsize::new(NO_LANE),
            phase: CachePadded::default(),
            counted: CachePadded::default(),
            tally: Mutex::default(),
        };
        let mut random = SmallRng::seed_from_u64(0);
        let mut order: Vec<_> = (0..lanes.len()).collect();
        let round = || {
            order.shuffle(&mut random);
            let slices = order.iter().map(|&lane| (lane, race.direct(lane)));
            slices.collect::<Vec<_>>()
        };
        let rounds = race.with_crew(threads, || self.play(threads, round));
        let mut results = vec![Series::default(); lanes.len()];
        for (lane, (tally, window)) in rounds.into_iter().flatten() {
            results[lane].push(tally, window);
        }
        results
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

/// The processor and the system, for the heading of a report.
pub fn machine() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cpu = model.map_or(std::env::consts::ARCH, |(_, name)| name);
    format!("{} cores of {cpu}, {}", cores(), std::env::consts::OS)
}

/// Otherwise the rest of a crew would wait for ever for the thread that panicked.
pub fn exit_on_any_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(101);
    }));
}

/// How many times longer a slice is on this many threads. Those that share a core need several
/// turns each.
pub fn turns(threads: usize) -> u32 {
    threads.div_ceil(cores()) as u32
}

/// The atomics carry no data, and the barrier separates the slices, hence `Relaxed`.
struct Race<'r, 'a> {
    lanes: &'r [Lane<'a>],
    window: Duration,
    barrier: Barrier,
    /// The lane of this slice.
    lane: AtomicUsize,
    phase: CachePadded<AtomicU8>,
    /// Whether any batch has ended in this window.
    counted: CachePadded<AtomicBool>,
    /// What the crew served in this window.
    tally: Mutex<Tally>,
}

impl Race<'_, '_> {
    fn with_crew<T>(&self, threads: usize, direct: impl FnOnce() -> T) -> T {
        // Left alone, threads that wake together may share a core for much of a short slice.
        let seats = core_affinity::get_core_ids().filter(|_| (2..=cores()).contains(&threads));
        thread::scope(|scope| {
            for thread in 0..threads {
                let seat = seats.as_ref().and_then(|seats| seats.get(thread)).copied();
                scope.spawn(move || {
                    seat.map(core_affinity::set_for_current);
                    self.work(thread);
                });
            }
            let results = direct();
            self.lane.store(NO_LANE, Relaxed);
            self.barrier.wait();
            results
        })
    }

    /// Leads the crew through one slice. Returns what it served, and how long the window really was.
    fn direct(&self, lane: usize) -> (Tally, Duration) {
        self.lane.store(lane, Relaxed);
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
        (std::mem::take(&mut self.tally.lock().unwrap()), window)
    }

    fn await_slice(&self) -> Option<usize> {
        self.barrier.wait();
        Some(self.lane.load(Relaxed)).filter(|&lane| lane != NO_LANE)
    }

    /// One thread's part in every slice.
    fn work(&self, thread: usize) {
        let mut next_batch = vec![0; self.lanes.len()];
        while let Some(lane) = self.await_slice() {
            let (mut tally, mut batch) = (Tally::default(), next_batch[lane]);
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
            *self.tally.lock().unwrap() += tally;
            next_batch[lane] = batch;
            self.barrier.wait();
        }
    }
}
