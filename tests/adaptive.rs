//! What the default policy promises, on generated traffic with fixed seeds.

use std::collections::TryReserveError;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::policy::{Adaptive, Policy, Set, Way};
use waycache::{Cache, RemovalCause};

type FixedHasher = BuildHasherDefault<DefaultHasher>;

/// One set, a few sets, uneven sets, and enough sets that the policy samples them.
const CAPACITIES: [u64; 4] = [100, 512, 1_000, 8_192];

/// A cache behind a function that gets a key, inserts it on a miss, and says whether it hit.
struct Client(Box<dyn Fn(u64) -> bool>);

impl Client {
    fn new(capacity: u64) -> Self {
        Self::with_policy(capacity, Adaptive::default())
    }

    fn with_policy(capacity: u64, policy: impl Policy<u64, ()> + 'static) -> Self {
        let builder = Cache::builder().capacity(capacity as usize).policy(policy);
        let cache = builder.hasher(FixedHasher::new()).build().unwrap();
        Self(Box::new(move |key| {
            cache.get(&key).is_some() || !cache.insert_if_absent(key, ())
        }))
    }

    /// Returns the hit ratio.
    fn request(&self, keys: impl IntoIterator<Item = u64>) -> f64 {
        let (mut hits, mut requests) = (0, 0);
        for key in keys {
            hits += u32::from(self.0(key));
            requests += 1;
        }
        f64::from(hits) / f64::from(requests)
    }
}

fn passes(keys: std::ops::Range<u64>, count: usize) -> impl Iterator<Item = u64> {
    std::iter::repeat_n(keys, count).flatten()
}

/// Half of the requests go to `hot_keys` keys of this era, and half to keys that never return.
fn hot_set_in_noise(era: u64, hot_keys: u64) -> impl Iterator<Item = u64> {
    let mut random = StdRng::seed_from_u64(era);
    std::iter::repeat_with(move || match random.random() {
        true => era * hot_keys + random.random_range(0..hot_keys),
        false => random.random(),
    })
}

#[test]
fn a_hot_set_survives_a_long_scan() {
    for capacity in CAPACITIES {
        let (client, hot) = (Client::new(capacity), 0..capacity / 2);
        client.request(passes(hot.clone(), 3));
        client.request(capacity..51 * capacity);
        let kept = client.request(hot);
        assert!(kept > 0.95, "capacity {capacity} kept {kept}");
    }
}

#[test]
fn a_loop_a_little_larger_than_the_cache_still_hits() {
    for capacity in CAPACITIES {
        let (client, keys) = (Client::new(capacity), 0..capacity * 11 / 10);
        client.request(keys.clone());
        let ratio = client.request(passes(keys, 30));
        assert!(ratio > 0.75, "capacity {capacity} hit {ratio}");
    }
}

#[test]
fn a_loop_too_long_for_the_ghosts_still_hits() {
    for capacity in CAPACITIES {
        let ratio = Client::new(capacity).request(passes(0..8 * capacity, 10));
        assert!(ratio > 0.09, "capacity {capacity} hit {ratio}");
    }
}

/// The best possible ratio is 0.5, which takes both letting go of the old set and ignoring noise.
fn assert_recovers(capacity: u64, old_requests: usize) {
    let (client, hot_keys) = (Client::new(capacity), capacity * 7 / 10);
    client.request(hot_set_in_noise(0, hot_keys).take(old_requests));
    let mut traffic = hot_set_in_noise(1, hot_keys);
    client.request(traffic.by_ref().take(15 * capacity as usize));
    let ratio = client.request(traffic.take(10 * capacity as usize));
    assert!(ratio > 0.45, "capacity {capacity} hit {ratio}");
}

#[test]
fn the_cache_recovers_when_the_hot_set_changes() {
    for capacity in CAPACITIES {
        assert_recovers(capacity, 40 * capacity as usize);
    }
}

#[test]
fn the_cache_recovers_as_fast_after_millions_of_operations() {
    assert_recovers(512, 3_000_000);
}

#[test]
fn the_policy_moves_between_frequency_and_recency() {
    let capacity = 2_048;
    let client = Client::new(capacity);
    for era in 1..=2 {
        let mut by_frequency = hot_set_in_noise(era, capacity * 7 / 10);
        client.request(by_frequency.by_ref().take(60_000));
        let ratio = client.request(by_frequency.take(20_000));
        assert!(ratio > 0.45, "frequency, era {era}: {ratio}");

        // Each key is used exactly twice, so a key that was reused is worthless.
        let mut by_recency = (era << 32..).flat_map(|key| [key, key - capacity / 4]);
        client.request(by_recency.by_ref().take(60_000));
        let ratio = client.request(by_recency.take(20_000));
        assert!(ratio > 0.45, "recency, era {era}: {ratio}");
    }
}

#[test]
fn a_tenant_evicts_only_its_own_entries() {
    let (quiet, noisy) = (0, 1);
    let cache = (Cache::builder().sets(2).ways(32))
        .set_mapper(|key: &(usize, u64), _sets: usize| key.0)
        .hasher(FixedHasher::new())
        .build()
        .unwrap();
    for key in 0..32 {
        cache.insert((quiet, key), ());
    }
    for key in hot_set_in_noise(0, 16).take(50_000) {
        if cache.get(&(noisy, key)).is_none() {
            cache.insert((noisy, key), ());
        }
    }
    assert!((0..32).all(|key| cache.contains_key(&(quiet, key))));
    assert!((0..16).all(|key| cache.contains_key(&(noisy, key))));
}

#[test]
fn any_geometry_admits_every_key_and_keeps_a_hot_one() {
    for (sets, ways) in [(1, 1), (7, 1), (1, 2), (5, 3), (1, 16), (3, 50), (1, 1_024)] {
        let builder = Cache::builder().sets(sets).ways(ways);
        let cache = builder.hasher(FixedHasher::new()).build().unwrap();
        cache.insert(0, ());
        for key in 1..5_000 {
            let hot_key_kept = cache.get(&0).is_some();
            assert!(hot_key_kept || ways == 1, "{sets} x {ways}, key {key}");
            cache.insert(key, ());
            assert!(cache.contains_key(&key), "{sets} x {ways}, key {key}");
        }
        assert_eq!(cache.len(), sets * ways);
    }
}

/// The default policy, with a chosen start for the clocks and a count of the hits that wrote.
#[derive(Default)]
struct Watched {
    policy: Adaptive,
    clock_start: u64,
    writing_hits: Arc<AtomicUsize>,
}

impl Policy<u64, ()> for Watched {
    type SetState = ();
    type SlotState = ();

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        Policy::<u64, ()>::prepare(&mut self.policy, sets, ways)
    }

    fn on_insert(&self, way: Way<'_, u64, ()>, hash: u64) {
        if way.set().clock() == 0 {
            way.set().advance(self.clock_start);
        }
        self.policy.on_insert(way, hash);
    }

    fn on_hit(&self, way: Way<'_, u64, ()>, hash: u64) {
        let before = (way.stamp(), way.set().clock());
        self.policy.on_hit(way, hash);
        let wrote = before != (way.stamp(), way.set().clock());
        // Relaxed: the tests use one thread.
        self.writing_hits.fetch_add(wrote.into(), Ordering::Relaxed);
    }

    fn on_remove(&self, way: Way<'_, u64, ()>, cause: RemovalCause) {
        self.policy.on_remove(way, cause);
    }

    fn victim(&self, set: Set<'_, u64, ()>, incoming: Option<u64>) -> Option<usize> {
        self.policy.victim(set, incoming)
    }
}

#[test]
fn hits_on_warm_keys_write_nothing() {
    let policy = Watched::default();
    let writing_hits = Arc::clone(&policy.writing_hits);
    let client = Client::with_policy(1_024, policy);
    client.request(passes(0..256, 2));
    assert_eq!(client.request(passes(0..256, 10)), 1.0);
    // Relaxed: the tests use one thread.
    assert_eq!(writing_hits.load(Ordering::Relaxed), 256);
}

#[test]
fn the_hit_ratio_is_the_same_when_the_clocks_wrap() {
    let ratio = |clock_start: u64| {
        let policy = Watched {
            clock_start,
            ..Watched::default()
        };
        let traffic = (0..8).flat_map(|era| hot_set_in_noise(era, 700).take(20_000));
        Client::with_policy(1_024, policy).request(traffic)
    };
    let plain = ratio(0);
    for wrap in [0, 1 << 63] {
        // The run moves each clock by about 2^40.5. The 1 keeps a clock from passing through 0.
        let wrapped = ratio(u64::wrapping_sub(wrap, (1 << 39) + 1));
        assert!((plain - wrapped).abs() < 0.005, "{plain} and {wrapped}");
    }
}
