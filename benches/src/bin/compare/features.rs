//! What each service feature costs, beside moka with the same feature on.

use std::hint::black_box;
use std::time::{Duration, Instant};

use waycache_benches::contender::Visitor;
use waycache_benches::driver::{Access, Drive, NumberCache};
use waycache_benches::setup::TIME_TO_LIVE as LIFETIME;
use waycache_benches::subject::FastHash;
use waycache_benches::table::Table;
use waycache_benches::workload::Workload;

use crate::options::Options;

#[derive(Clone, Copy, PartialEq)]
enum Feature {
    TimeToLive,
    TimeToIdle,
    ExpireAfter,
    Weights,
    Listener,
    Stats,
    Loader,
    Refresh,
}

use Feature::*;

/// The first is the reference of the others.
const SETTINGS: [(&str, &[Feature]); 10] = [
    ("none", &[]),
    ("time to live", &[TimeToLive]),
    ("time to idle", &[TimeToIdle]),
    ("expire_after", &[ExpireAfter]),
    ("weights", &[Weights]),
    ("listener", &[Listener]),
    ("stats", &[Stats]),
    ("loader", &[Loader]),
    ("loader and refresh", &[Loader, Refresh]),
    (
        "all",
        &[
            TimeToLive,
            TimeToIdle,
            ExpireAfter,
            Weights,
            Listener,
            Stats,
            Loader,
            Refresh,
        ],
    ),
];

/// From 1 to 4. Twice the capacity as a budget then holds the resident workloads, and binds before
/// the capacity does in the overflowing one.
fn weight(value: u64) -> u32 {
    1 + (value % 4) as u32
}

fn lifetime(value: u64) -> Option<Duration> {
    Some(LIFETIME + Duration::from_secs(value % 64))
}

fn ours(capacity: usize, features: &[Feature]) -> NumberCache {
    let plain = waycache::Cache::<u64, u64>::builder().capacity(capacity);
    let builder = features
        .iter()
        .fold(plain, |builder, feature| match feature {
            TimeToLive => builder.time_to_live(LIFETIME),
            TimeToIdle => builder.time_to_idle(LIFETIME),
            ExpireAfter => builder.expire_after(|_, &value| lifetime(value)),
            Weights => builder
                .max_weight(2 * capacity as u64)
                .weigher(|_, &value| weight(value).into()),
            Listener => builder.eviction_listener(|_, &value, _| _ = black_box(value)),
            Stats => builder.record_stats(),
            Refresh => builder.refresh_after(LIFETIME / 2),
            Loader => builder,
        });
    Drive.visit(builder.build().expect("the features combine"))
}

struct PerEntry;

impl moka::Expiry<u64, u64> for PerEntry {
    fn expire_after_create(&self, _: &u64, &value: &u64, _: Instant) -> Option<Duration> {
        lifetime(value)
    }

    fn expire_after_update(
        &self,
        _: &u64,
        &value: &u64,
        _: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        lifetime(value)
    }
}

fn moka(capacity: usize, features: &[Feature]) -> NumberCache {
    let plain = moka::sync::CacheBuilder::new(capacity as u64).initial_capacity(capacity);
    let builder = features
        .iter()
        .fold(plain, |builder, feature| match feature {
            TimeToLive => builder.time_to_live(LIFETIME),
            TimeToIdle => builder.time_to_idle(LIFETIME),
            ExpireAfter => builder.expire_after(PerEntry),
            Weights => builder
                .max_capacity(2 * capacity as u64)
                .weigher(|_, &value| weight(value)),
            Listener => builder.eviction_listener(|_, value, _| _ = black_box(value)),
            Stats | Refresh | Loader => builder,
        });
    Drive.visit(builder.build_with_hasher(FastHash::default()))
}

pub fn run(options: &Options) {
    println!("## Service features\n");
    println!(
        "With the loader, every read goes through it. moka has neither statistics nor refresh,"
    );
    println!("and runs without them in those rows.\n");
    let workloads = [
        ("get", Workload::resident(0), Access::Mixed),
        ("25% writes", Workload::resident(25), Access::Mixed),
        ("insert on a miss", Workload::overflowing(), Access::Demand),
    ];
    for threads in options.threads(&[2]) {
        for (name, workload, access) in workloads {
            let table = measure(options, options.sized(workload), access, threads);
            println!("### {name}, {}\n\n{table}", crate::threads(threads));
        }
    }
    options.print_rulings();
}

fn measure(options: &Options, workload: Workload, access: Access, threads: usize) -> Table {
    let entrants = SETTINGS.iter().flat_map(|&(_, features)| {
        let access = if features.contains(&Loader) {
            Access::Load
        } else {
            access
        };
        [ours, moka].map(|build| (build(workload.capacity, features), access))
    });
    let results =
        options
            .schedule()
            .warm_and_race(workload, threads, &entrants.collect::<Vec<_>>());
    let mut table = Table::new([
        "Feature",
        "waycache: M/s",
        "hits",
        "over none",
        "moka: M/s",
        "hits",
        "waycache over moka",
    ]);
    for ((name, _), [ours, moka]) in SETTINGS.iter().zip(results.as_chunks().0) {
        table.row(
            name,
            [
                format!("{:.1}", ours.rate()),
                ours.hits(),
                ours.over(&results[0]).to_string(),
                format!("{:.1}", moka.rate()),
                moka.hits(),
                ours.over(moka).to_string(),
            ],
        );
    }
    table
}
