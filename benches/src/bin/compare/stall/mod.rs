//! What the other threads get done while one is stalled in the middle of a write.

mod trap;

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::driver::{Driver, Tally, mixed};
use waycache_benches::race::{Lane, Schedule};
use waycache_benches::setup::Settings;
use waycache_benches::subject::Subject;
use waycache_benches::table::Table;
use waycache_benches::workload::{Batch, Ranked, Workload};

use crate::options::{Options, entrants};
use trap::{Point, StallingKey};

/// One key in this many is more popular than the writer's, which gets about one request in 10,000.
const MORE_POPULAR_ONE_IN: usize = 32;

/// Enough new keys for any cache to evict, however small it is and however late it does so.
const EVICTING_KEYS: usize = 1 << 20;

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

/// Where the writer stalls, and the traffic beside it.
struct Scene {
    point: Point,
    workload: Workload,
}

impl Scene {
    /// `None` for a cache that cannot be stalled so.
    fn cache(&self, contender: Contender) -> Option<StallingCache> {
        let capacity = self.workload.capacity;
        let cache = match self.point {
            Point::KeyComparison => contender.build(capacity, Stalling(())),
            Point::Listener => {
                let settings = Settings {
                    on_eviction: Some(trap::on_eviction),
                    ..Settings::bounded(capacity)
                };
                settings.build(contender, Stalling(()))?
            }
        };
        self.workload.warm([(&*cache, ())]);
        self.stall(&cache, &mut || {}).then_some(cache)
    }

    /// Runs `meanwhile` beside a stalled writer, and returns whether that one did stall.
    fn stall(&self, cache: &StallingCache, meanwhile: &mut dyn FnMut()) -> bool {
        let write = |key| cache.fill(&[key]);
        let keys = self.workload.keys;
        let ranks = match self.point {
            Point::KeyComparison => {
                let rank = keys / MORE_POPULAR_ONE_IN;
                write(StallingKey::of_rank(rank));
                rank..rank + 1
            }
            Point::Listener => keys..keys + EVICTING_KEYS,
        };
        cache.settle();
        trap::with_stalled_writer(
            self.point,
            ranks.map(StallingKey::of_rank),
            write,
            meanwhile,
        )
    }
}

pub fn run(options: &Options) {
    println!("## A stalled writer\n");
    println!("25% writes, while one more thread is stalled in the first `Eq` of an overwrite.");
    println!("A cache that writes without comparing keys cannot be stalled so, and is left out.\n");
    let workload = options.sized(Workload::resident(25));
    measure(
        options,
        &Scene {
            point: Point::KeyComparison,
            workload,
        },
    );

    println!("## A stalled eviction\n");
    println!("25% writes over 16 times the keys that fit, while one more thread is stalled in the");
    println!(
        "listener of an eviction. moka calls it during its maintenance, which one thread runs at a"
    );
    println!("time; the other writers then sleep once its log of 384 writes is full.\n");
    let workload = options.sized(Workload {
        write_percent: 25,
        ..Workload::overflowing()
    });
    measure(
        options,
        &Scene {
            point: Point::Listener,
            workload,
        },
    );
}

fn measure(options: &Options, scene: &Scene) {
    let (contenders, caches) = entrants(options.contenders(), |one| scene.cache(one));

    // Long enough for what a stall does to reclamation to show.
    let usual = options.schedule();
    let schedule = Schedule {
        rounds: usual.rounds.div_ceil(2),
        slice: usual.slice * 4,
        ..usual
    };
    for threads in options.threads(&[2]) {
        let streams = scene.workload.streams(threads);
        let lanes = contenders
            .iter()
            .zip(&caches)
            .flat_map(|(contender, cache)| {
                let lane = || Lane::new(&**cache, (), &streams);
                let stalled = lane().hindered(move |slice| {
                    assert!(scene.stall(cache, slice), "{contender} did not stall");
                });
                [lane(), stalled]
            });
        let results = schedule.race(threads, &lanes.collect::<Vec<_>>());
        let mut table = Table::new(["Cache", "Free: M/s", "hits", "Stalled: M/s", "hits", "Kept"]);
        for (contender, [free, stalled]) in contenders.iter().zip(results.as_chunks().0) {
            let figures =
                [free, stalled].map(|series| [format!("{:.2}", series.rate()), series.hits()]);
            let kept = stalled.over(free).to_string();
            table.row(contender, figures.into_iter().flatten().chain([kept]));
        }
        println!("### {}\n\n{table}", crate::threads(threads));
    }
    options.print_rulings();
}
