//! Every cache on every workload, as ratios to quick_cache.

use waycache_benches::contender::Contender;
use waycache_benches::driver::Driver;
use waycache_benches::race::{Lane, cores};
use waycache_benches::referee::Rulings;
use waycache_benches::summary::{Series, Spread};
use waycache_benches::table::Table;
use waycache_benches::workload::Ranked;

use crate::options::Options;
use crate::rows::{MOKA_TARGET, Row};

const MUTEX_VARIANTS: [Contender; 3] = [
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
    fn verdict(&self, target: f64) -> String {
        let mut bars = vec![
            (Contender::QuickCache, target),
            (Contender::Moka, MOKA_TARGET),
        ];
        if self.threads > 1 {
            bars.extend(MUTEX_VARIANTS.map(|variant| (variant, 1.0)));
        }
        let missed = bars.into_iter().filter_map(|(peer, least)| {
            let ratio = self.ratio(Contender::Waycache, peer)?;
            (ratio.median < least).then(|| peer.to_string())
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
    println!("run together just before and after it.\n");
    let mut heats = Vec::new();
    for row in options.rows() {
        let mut threads = options.thread_ladder();
        threads.retain(|&count| !options.targets || row.target(count).is_some());
        if threads.is_empty() {
            continue;
        }
        let measured = match row.access() {
            Some(access) => measure(options, row, &threads, access, Contender::numbers),
            None => measure(options, row, &threads, (), Contender::texts),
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
    build: impl Fn(Contender, usize) -> Box<dyn Driver<K, Access = A>>,
) -> Vec<Heat> {
    let (workload, contenders) = (options.sized(row.workload()), options.contenders());
    let caches: Vec<_> = contenders
        .iter()
        .map(|&one| build(one, workload.capacity))
        .collect();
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
    let mut peers = [&[Contender::Moka, Contender::Scc][..], &MUTEX_VARIANTS].concat();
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
        figures.extend(
            peers
                .iter()
                .flat_map(over)
                .map(|ratio| format!("{:.2}", ratio.median)),
        );
        figures.push(heat.rulings.to_string());
        figures.push(or_dash(target.map(|target| heat.verdict(target))));
        table.row(heat.row.name(), figures);
    }
    table
}

fn or_dash(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}
