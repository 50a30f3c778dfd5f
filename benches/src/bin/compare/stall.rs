//! What the other threads get done while one is stalled in the middle of a write.
//!
//! The writer stalls in the first `Eq` of its insert, as if it had been descheduled there, and
//! keeps whatever lock the cache holds at that point.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use waycache_benches::contender::Visitor;
use waycache_benches::driver::{Driver, Tally, mixed};
use waycache_benches::race::{Lane, Schedule};
use waycache_benches::subject::Subject;
use waycache_benches::table::Table;
use waycache_benches::workload::{Batch, Ranked, Workload};

use crate::options::Options;

/// One key in this many is more popular than the writer's, which gets about one request in 10,000.
const MORE_POPULAR_ONE_IN: usize = 32;

thread_local! {
    /// Makes this thread's next `Eq` report on the sender, and wait for the receiver to close.
    static STALL: Cell<Option<(Sender<()>, Receiver<()>)>> = const { Cell::new(None) };
    /// Whether `STALL` is set. Cheaper to ask, as it has no destructor.
    static ARMED: Cell<bool> = const { Cell::new(false) };
}

#[derive(Clone, Copy, Eq)]
struct StallingKey(u64);

impl PartialEq for StallingKey {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        if ARMED.get() {
            stall();
        }
        self.0 == other.0
    }
}

#[cold]
fn stall() {
    if let Some((stalled, release)) = STALL.take() {
        stalled.send(()).expect("the director waits for this");
        release.recv().expect_err("the release is a hang-up");
    }
}

impl Hash for StallingKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl Ranked for StallingKey {
    fn of_rank(rank: usize) -> Self {
        Self(u64::of_rank(rank))
    }
}

type StallingCache = Box<dyn Driver<StallingKey, Access = ()>>;

struct Stalling<C>(C);

impl Visitor<StallingKey, u64> for Stalling<()> {
    type Output = StallingCache;

    fn visit(self, cache: impl Subject<StallingKey, u64>) -> StallingCache {
        Box::new(Stalling(cache))
    }
}

impl<C: Subject<StallingKey, u64>> Driver<StallingKey> for Stalling<C> {
    type Access = ();

    fn fill(&self, keys: &[StallingKey]) {
        keys.iter().for_each(|&key| self.0.insert(key, key.0));
    }

    fn serve(&self, (): (), batch: Batch<'_, StallingKey>) -> Tally {
        mixed(
            batch,
            |key| self.0.get(key),
            |&key| self.0.insert(key, key.0),
        )
    }

    fn settle(&self) {
        self.0.settle();
    }
}

/// Runs `meanwhile` while a thread is inside an overwrite of `key`. Returns whether that thread
/// stalled, which it does not in a cache that writes without comparing keys.
fn with_stalled_writer(
    cache: &StallingCache,
    key: StallingKey,
    meanwhile: &mut dyn FnMut(),
) -> bool {
    cache.fill(&[key]);
    cache.settle();
    let (report, stalled) = mpsc::channel();
    let (release, released) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            STALL.set(Some((report, released)));
            ARMED.set(true);
            cache.fill(&[key]);
            STALL.take();
        });
        let did_stall = stalled.recv().is_ok();
        meanwhile();
        drop(release);
        did_stall
    })
}

pub fn run(options: &Options) {
    println!("## A stalled writer\n");
    println!("25% writes, while one more thread is stalled in the first `Eq` of an overwrite.");
    println!("A cache that writes without comparing keys cannot be stalled so, and is left out.\n");
    let workload = options.sized(Workload::resident(25));
    let key = StallingKey::of_rank(workload.keys / MORE_POPULAR_ONE_IN);
    let contenders = options.contenders().into_iter();
    let caches = contenders.map(|one| (one, one.build(workload.capacity, Stalling(()))));
    let caches: Vec<_> = caches
        .filter(|(_, cache)| with_stalled_writer(cache, key, &mut || {}))
        .collect();
    workload.warm(caches.iter().map(|(_, cache)| (&**cache, ())));

    // Long enough for what a stall does to reclamation to show.
    let usual = options.schedule();
    let schedule = Schedule {
        rounds: usual.rounds.div_ceil(2),
        slice: usual.slice * 4,
        ..usual
    };
    for threads in options.threads(&[2]) {
        let streams = workload.streams(threads);
        let lanes = caches.iter().flat_map(|(contender, cache)| {
            let lane = || Lane::new(&**cache, (), &streams);
            let stalled = lane().hindered(move |slice| {
                assert!(
                    with_stalled_writer(cache, key, slice),
                    "{contender} did not stall"
                );
            });
            [lane(), stalled]
        });
        let results = schedule.race(threads, &lanes.collect::<Vec<_>>());
        let mut table = Table::new(["Cache", "Free: M/s", "hits", "Stalled: M/s", "hits", "Kept"]);
        for ((contender, _), [free, stalled]) in caches.iter().zip(results.as_chunks().0) {
            let figures =
                [free, stalled].map(|series| [format!("{:.2}", series.rate()), series.hits()]);
            let kept = stalled.over(free).to_string();
            table.row(contender, figures.into_iter().flatten().chain([kept]));
        }
        println!("### {}\n\n{table}", crate::threads(threads));
    }
    options.print_rulings();
}
