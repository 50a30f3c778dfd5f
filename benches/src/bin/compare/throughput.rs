//! Every cache on every workload, as ratios to quick_cache.

use waycache_benches::contender::Contender;
use waycache_benches::driver::{Driver, TextAccess};
use waycache_benches::race::{Lane, cores};
use waycache_benches::referee::Rulings;
use waycache_benches::rows::{Calls, Row};
use waycache_benches::summary::{Series, Spread};
use waycache_benches::table::{Table, or_dash};
use waycache_benches::workload::Ranked;

use crate::options::{Options, entrants};

/// The peers that the overview shows beside quick_cache.
const OTHER_PEERS: &[Contender] = &[
    #[cfg(feature = "released")]
    Contender::Released,
    Contender::QuickCache256,
    Contender::Moka,
    Contender::Scc,
    Contender::OneMutex,
    Contender::MutexPerSet,
    Contender::RwlockPerSet,
];

/// One race: all contenders on one workload and thread count.
pub struct Heat {
    pub row: Row,
    pub threads: usize,
    pub results: Vec<(Contender, Series)>,
    rulings: Rulings,
}

impl Heat {
    pub fn series(&self, wanted: Contender) -> Option<&Series> {
        let result = self.results.iter().find(|result| result.0 == wanted);
        result.map(|(_, series)| series)
    }

    /// The throughput of `one` over that of `other`, if both ran.
    pub fn ratio(&self, one: Contender, other: Contender) -> Option<Spread> {
        Some(self.series(one)?.over(self.series(other)?))
    }

    /// Whether waycache reached this heat's targets, against those who ran.
    fn verdict(&self) -> String {
        let missed = self.results.iter().filter_map(|&(peer, _)| {
            let least = self.row.target_over(peer, self.threads)?;
            let ratio = self.ratio(Contender::Waycache, peer)?;
            (ratio.median < least).then(|| format!("{least:.1}x {peer}"))
        });
        match missed.collect::<Vec<_>>().join(", ") {
            none if none.is_empty() => "met".into(),
            peers => format!("short of {peers}"),
        }
    }
}

pub fn run(options: &Options) -> Vec<Heat> {
    println!("## Throughput\n");
    println!("M/s is millions of requests a second. A ratio is to quick_cache in the same round:");
    println!(
        "the median, with the quartiles in brackets. A round is repeated if two cores did not"
    );
    println!(
        "run together just before and after it. In the service rows quick_cache keeps an Instant in"
    );
    println!("its value, and only waycache records statistics.\n");
    let mut heats = Vec::new();
    for row in options.rows() {
        let mut threads = options.thread_ladder();
        threads.retain(|&count| !options.targets || row.target(count).is_some());
        if threads.is_empty() {
            continue;
        }
        let measured = match row.calls() {
            Calls::Numbers(access) => measure(options, row, &threads, access, |one, capacity| {
                Some(one.numbers(capacity))
            }),
            Calls::Texts => measure(options, row, &threads, TextAccess::Read, |one, capacity| {
                Some(one.texts(capacity))
            }),
            Calls::Service => measure(options, row, &threads, TextAccess::Load, Contender::service),
        };
        println!("### {}\n\n{}", row.name(), details(&measured));
        heats.extend(measured);
    }
    println!(
        "### waycache over each peer\n\n{}",
        overview(options, &heats)
    );
    heats
}

fn measure<K: Ranked, A: Copy + Sync>(
    options: &Options,
    row: Row,
    thread_counts: &[usize],
    access: A,
    build: impl Fn(Contender, usize) -> Option<Box<dyn Driver<K, Access = A>>>,
) -> Vec<Heat> {
    let workload = options.sized(row.workload());
    let (contenders, caches) = entrants(options.contenders(), |one| build(one, workload.capacity));
    workload.warm(caches.iter().map(|cache| (&**cache, access)));
    let heat = |&threads: &usize| {
        let streams = workload.streams(threads);
        let lanes: Vec<_> = caches
            .iter()
            .map(|cache| Lane::new(&**cache, access, &streams))
            .collect();
        let mut schedule = options.schedule();
        // These have the longest slices, and would take half of the whole run.
        if threads > cores() && row.target(threads).is_none() {
            schedule.rounds = (schedule.rounds / 2).max(1);
        }
        let results = schedule.race(threads, &lanes);
        Heat {
            row,
            threads,
            results: contenders.iter().copied().zip(results).collect(),
            rulings: options.referee.take_rulings(),
        }
    };
    thread_counts.iter().map(heat).collect()
}

/// One workload: a row for each cache, and columns for each thread count.
fn details(heats: &[Heat]) -> Table {
    let columns = heats.iter().flat_map(|heat| {
        [
            format!("{}: M/s", crate::threads(heat.threads)),
            "hits".into(),
            "ratio".into(),
        ]
    });
    let mut table = Table::new(["Cache".into()].into_iter().chain(columns));
    for (index, &(contender, _)) in heats[0].results.iter().enumerate() {
        let figures = heats.iter().flat_map(|heat| {
            let series = &heat.results[index].1;
            let ratio = heat.ratio(contender, Contender::QuickCache);
            let ratio = ratio.filter(|_| contender != Contender::QuickCache);
            [
                format!("{:.1}", series.rate()),
                series.hits(),
                or_dash(ratio),
            ]
        });
        table.row(contender, figures);
    }
    table
}

fn overview(options: &Options, heats: &[Heat]) -> Table {
    let mut peers = OTHER_PEERS.to_vec();
    peers.retain(|peer| options.contenders().contains(peer));
    let headings = [
        "Workload",
        "Threads",
        "M/s",
        "Hits",
        "quick_cache",
        "Target",
    ]
    .map(String::from);
    let peer_names = peers.iter().map(Contender::to_string);
    let mut table = Table::new(
        headings
            .into_iter()
            .chain(peer_names)
            .chain(["Rounds repeated".into(), "Verdict".into()]),
    );
    for heat in heats {
        let (ours, target) = (&heat.results[0].1, heat.row.target(heat.threads));
        let over = |&peer: &Contender| heat.ratio(Contender::Waycache, peer);
        let mut figures = vec![
            heat.threads.to_string(),
            format!("{:.1}", ours.rate()),
            ours.hits(),
            or_dash(over(&Contender::QuickCache)),
            or_dash(target.map(|target| format!("{target:.1}"))),
        ];
        let medians = peers
            .iter()
            .map(|peer| Some(format!("{:.2}", over(peer)?.median)));
        figures.extend(medians.map(or_dash));
        figures.push(heat.rulings.to_string());
        figures.push(or_dash(target.map(|_| heat.verdict())));
        table.row(heat.row.name(), figures);
    }
    table
}
