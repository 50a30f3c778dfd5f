//! Seeded property tests: after every step of a random script, the cache agrees with a plain model
//! on the result, the contents, the listener's notices, the weight and the statistics.

mod reference;
mod script;
mod subject;

use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use waycache::policy::{Fifo, Lfu, Lru, Mru};

use reference::Rule;
use script::{Services, Setup, StampClock, Step, Value};

const RULES: [Rule; 4] = [Rule::Lru, Rule::Mru, Rule::Fifo, Rule::Lfu];

fn run(rule: Rule, setup: Setup, steps: &[(Step, bool)]) {
    match rule {
        Rule::Lru => subject::run(Lru, rule, setup, steps),
        Rule::Mru => subject::run(Mru, rule, setup, steps),
        Rule::Fifo => subject::run(Fifo, rule, setup, steps),
        Rule::Lfu => subject::run(Lfu, rule, setup, steps),
    }
}

/// Runs `cases` scripts for each policy. `PROPTEST_RNG_SEED` chooses other scripts.
fn check(cases: u32, setups: BoxedStrategy<Setup>) {
    let mut config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let scripts = (setups, script::steps());
    for rule in RULES {
        let outcome = TestRunner::new(config.clone()).run(&scripts, |(setup, steps)| {
            run(rule, setup, &steps);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{rule:?}: {failure}"));
    }
}

/// Caches of the given capacities and ways.
fn setups(
    geometries: impl Strategy<Value = (usize, usize)> + 'static,
    services: BoxedStrategy<Option<Services>>,
) -> BoxedStrategy<Setup> {
    let hash_masks = select(&[u64::MAX, u64::MAX, 3, 0][..]);
    (geometries, hash_masks, script::stamp_clocks(), services)
        .prop_map(|((capacity, ways), hash_mask, stamps, services)| Setup {
            capacity,
            ways,
            hash_mask,
            stamps,
            services,
        })
        .boxed()
}

fn plain() -> BoxedStrategy<Option<Services>> {
    Just(None).boxed()
}

#[test]
fn one_way() {
    check(16, setups((0..12_usize, Just(1)), plain()));
}

#[test]
fn one_set() {
    let geometries = (1..70_usize).prop_map(|ways| (ways, ways));
    check(32, setups(geometries, plain()));
}

#[test]
fn fifty_ways() {
    let geometries = (1..4_usize).prop_map(|sets| (sets * 50, 50));
    check(12, setups(geometries, plain()));
}

#[test]
fn uneven_capacity() {
    check(48, setups((0..80_usize, 2..20_usize), plain()));
}

#[test]
fn the_most_ways() {
    let geometries = select(&[(1_024, 1_024), (2_047, 1_024), (1_000, 1_000)][..]);
    check(3, setups(geometries, plain()));
}

#[test]
fn expiry_refresh_weight_listener_and_stats_together() {
    check(160, setups((0..40_usize, 1..18_usize), script::services()));
}

/// The entry's age passes 2^8, 2^16 and, with the larger stride, 2^32 and 2^48 ticks.
#[test]
fn a_very_old_entry_among_hot_ones() {
    let insert = |key| (Step::Insert(key, Value::default()), false);
    let hits = (
        Step::GetMany((0..70_000).map(|n| 1 + n % 2).collect()),
        true,
    );
    let steps = [insert(0), insert(1), insert(2), hits, insert(3), insert(4)];
    for rule in RULES {
        for stride in [0, u64::from(u32::MAX)] {
            let wraps_after = 35_000;
            let setup = Setup {
                capacity: 3,
                ways: 3,
                hash_mask: u64::MAX,
                stamps: StampClock {
                    wraps_after,
                    stride,
                },
                services: None,
            };
            run(rule, setup, &steps);
        }
    }
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}
