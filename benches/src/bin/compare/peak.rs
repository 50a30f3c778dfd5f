//! The most bytes of values that a cache keeps alive under load, over its budget.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::driver::Tally;
use waycache_benches::race::{Lane, Schedule, turns};
use waycache_benches::setup::{Budget, Settings, Weighed};
use waycache_benches::subject::Subject;
use waycache_benches::table::Table;
use waycache_benches::workload::{Popularity, Ranked, Stream, Workload};

use crate::options::{Options, entrants};

const BUDGET_KIB: usize = 64 << 10;
const VALUE_KIB: [usize; 2] = [4, 256];
const THREADS: [usize; 3] = [2, 16, 64];
const SMOKE_BUDGET_KIB: usize = 256;

/// Long enough for every thread to be descheduled many times.
const SLICES: u32 = 6;

#[derive(Clone, Copy, PartialEq)]
enum Scene {
    ByWeight,
    ByEntries,
    HotKey,
}

impl Scene {
    fn title(self) -> &'static str {
        match self {
            Self::ByWeight => "Bounded by weight",
            Self::ByEntries => "Bounded by entries",
            Self::HotKey => "Overwrites of one key beside its readers, bounded by weight",
        }
    }
}

/// Counts the values of one cache. The counts order nothing, hence `Relaxed`.
#[derive(Default)]
struct Census {
    alive: AtomicUsize,
    peak: AtomicUsize,
}

struct Buffer {
    bytes: Vec<u8>,
    census: Arc<Census>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.census.alive.fetch_sub(1, Relaxed);
    }
}

#[derive(Clone)]
struct Blob(Arc<Buffer>);

impl Blob {
    fn new(bytes: usize, census: &Arc<Census>) -> Self {
        let alive = census.alive.fetch_add(1, Relaxed) + 1;
        census.peak.fetch_max(alive, Relaxed);
        Self(Arc::new(Buffer {
            bytes: vec![1; bytes],
            census: Arc::clone(census),
        }))
    }
}

impl Weighed for Blob {
    fn weight(&self) -> u32 {
        self.0.bytes.len() as u32
    }
}

/// One cell of the table. As a visitor, it gives the most values that were alive at once.
#[derive(Clone, Copy)]
struct Trial<'a> {
    scene: Scene,
    value_bytes: usize,
    fit: usize,
    streams: &'a [Stream<u64>],
    schedule: Schedule<'a>,
}

impl Trial<'_> {
    fn peak(self, contender: Contender) -> Option<usize> {
        let budget = Budget {
            bytes: (self.fit * self.value_bytes) as u64,
            fit: self.fit,
        };
        match self.scene {
            Scene::ByEntries => Settings::bounded(self.fit).build(contender, self),
            Scene::ByWeight | Scene::HotKey => budget.build(contender, self),
        }
    }
}

impl Visitor<u64, Blob> for Trial<'_> {
    type Output = usize;

    fn visit(self, cache: impl Subject<u64, Blob>) -> usize {
        let census = Arc::default();
        let write = |key| cache.insert(key, Blob::new(self.value_bytes, &census));
        let hit = |key| {
            cache
                .read(&key, |blob| black_box(blob.0.bytes[0]))
                .is_some()
        };
        (0..self.fit).map(u64::of_rank).for_each(write);
        cache.settle();
        let lane = Lane::from_fn(|thread, number| {
            match self.scene {
                Scene::HotKey if thread % 2 == 0 => write(u64::of_rank(0)),
                Scene::HotKey => _ = hit(u64::of_rank(0)),
                Scene::ByWeight | Scene::ByEntries => {
                    let key = *self.streams[thread].key(number);
                    if !hit(key) {
                        write(key);
                    }
                }
            }
            Tally::of_requests(1)
        });
        self.schedule.race(self.streams.len(), &[lane]);
        census.peak.load(Relaxed)
    }
}

pub fn run(options: &Options) {
    let (budget_kib, sizes, thread_counts): (_, &[_], &[_]) = match options.smoke {
        true => (SMOKE_BUDGET_KIB, &VALUE_KIB[..1], &THREADS[..1]),
        false => (BUDGET_KIB, &VALUE_KIB, &THREADS),
    };
    println!("## Peak memory\n");
    println!(
        "The most bytes of values alive at once over a budget of {budget_kib} KiB, less one value for"
    );
    println!(
        "each thread; in brackets, with those. The cache starts full. Keys are uniform over four"
    );
    println!("times what fits, with an insert on each miss. The target is at most 1.5.\n");
    for scene in [Scene::ByWeight, Scene::ByEntries, Scene::HotKey] {
        let mut table = None;
        for &value_kib in sizes {
            for threads in options.threads(thread_counts) {
                let (contenders, cells) = measure(
                    options,
                    scene,
                    threads,
                    value_kib << 10,
                    budget_kib / value_kib,
                );
                let names = contenders.iter().map(|one| one.name());
                let table =
                    table.get_or_insert_with(|| Table::new(["Load"].into_iter().chain(names)));
                table.row(
                    format!("{value_kib} KiB, {}", crate::threads(threads)),
                    cells,
                );
            }
        }
        println!(
            "### {}\n\n{}",
            scene.title(),
            table.expect("there is a row")
        );
    }
}

fn measure(
    options: &Options,
    scene: Scene,
    threads: usize,
    value_bytes: usize,
    fit: usize,
) -> (Vec<Contender>, Vec<String>) {
    let workload = Workload {
        capacity: fit,
        keys: 4 * fit,
        popularity: Popularity::Uniform,
        write_percent: 0,
    };
    // One unbroken slice, as a pause would let the cache catch up. It has no referee, since a peak
    // counts whatever the host was doing.
    let usual = options.schedule();
    let length = usual.slice * usual.rounds as u32 * SLICES;
    let trial = Trial {
        scene,
        value_bytes,
        fit,
        streams: &workload.streams(threads),
        schedule: Schedule::new(1, length / turns(threads)),
    };
    entrants(
        options.contenders_or(&[Contender::Seize, Contender::Moka]),
        |contender| {
            let peak = trial.peak(contender)?;
            let [held, all] =
                [peak.saturating_sub(threads), peak].map(|values| values as f64 / fit as f64);
            Some(format!("{held:.2} ({all:.2})"))
        },
    )
}
