//! A sequence of requests, and one to try when there is no log.

use std::collections::HashSet;
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

pub type Key = u32;

pub struct Trace {
    pub requests: Vec<Key>,
    pub distinct_keys: usize,
    /// The bytes of each key, if the log has sizes.
    pub sizes: Option<Arc<[u64]>>,
}

impl Trace {
    /// The budget that holds every key.
    pub fn distinct_bytes(&self) -> Option<u64> {
        Some(
            self.sizes
                .as_ref()?
                .iter()
                .copied()
                .fold(0, u64::saturating_add),
        )
    }

    pub fn requested_bytes(&self) -> Option<u128> {
        let sizes = self.sizes.as_ref()?;
        Some(
            self.requests
                .iter()
                .map(|&key| u128::from(sizes[key as usize]))
                .sum(),
        )
    }

    /// Zipf traffic with two things that trouble a cache: scans of keys that never return, and a
    /// change of the popular keys half-way.
    pub fn generate() -> Self {
        const POPULATION: Key = 50_000;
        const ROUNDS: Key = 10;
        const POPULAR_PER_ROUND: usize = 45_000;
        const SCAN_LENGTH: Key = 5_000;

        let ranks = Zipf::new(f64::from(POPULATION), 0.9).expect("both parameters are positive");
        let mut ranks = StdRng::seed_from_u64(1).sample_iter(ranks);
        let mut requests = Vec::new();
        for round in 0..ROUNDS {
            let shift = if round < ROUNDS / 2 {
                0
            } else {
                POPULATION / 2
            };
            let popular = ranks.by_ref().take(POPULAR_PER_ROUND);
            requests.extend(popular.map(|rank| (rank as Key + shift) % POPULATION));
            let scan_start = POPULATION + round * SCAN_LENGTH;
            requests.extend(scan_start..scan_start + SCAN_LENGTH);
        }
        Self {
            distinct_keys: requests.iter().collect::<HashSet<_>>().len(),
            requests,
            sizes: None,
        }
    }
}
