//! The order of a snapshot, and what each policy still knows after a restore.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rand::{Rng, SeedableRng, rngs::StdRng};
use waycache::Cache;
use waycache::policy::{Fifo, Lfu, Lru, Mru, Policy, Set, Way};

use crate::common::IdentityHasher;
use crate::fixture::{ALL, held, in_order, keys_of, one_set, pairs, sorted};

/// Compares the stamps themselves, which must therefore not wrap.
struct LowestStamp;

impl Policy<u64, u64> for LowestStamp {
    type SetState = ();
    type SlotState = ();

    fn victim(&self, set: Set<'_, u64, u64>, _: Option<u64>) -> Option<usize> {
        set.iter().min_by_key(Way::stamp).map(|way| way.index())
    }
}

/// Keeps each value in its stamp, ranks by that, and counts its hits.
struct ByValue<'a>(&'a AtomicU64);

impl Policy<u64, u64> for ByValue<'_> {
    type SetState = ();
    type SlotState = ();

    fn on_insert(&self, way: Way<'_, u64, u64>, _: u64) {
        way.set_stamp(*way.value());
    }

    fn on_hit(&self, _: Way<'_, u64, u64>, _: u64) {
        self.0.fetch_add(1, Relaxed);
    }

    fn rank(&self, way: Way<'_, u64, u64>) -> Option<u64> {
        Some(way.stamp())
    }

    fn victim(&self, set: Set<'_, u64, u64>, incoming: Option<u64>) -> Option<usize> {
        LowestStamp.victim(set, incoming)
    }
}

/// Returns whether it was a hit.
fn request<P: Policy<u64, u64>, S: std::hash::BuildHasher>(
    cache: &Cache<u64, u64, P, waycache::ByHash, S>,
    key: u64,
) -> bool {
    let mut is_hit = true;
    cache.get_or_insert_with(&key, || {
        is_hit = false;
        key
    });
    is_hit
}

/// Low keys are the popular ones.
fn skewed(seed: u64, keys: f64) -> impl Iterator<Item = u64> {
    let mut rng = StdRng::seed_from_u64(seed);
    std::iter::repeat_with(move || keys.powf(rng.random()) as u64)
}

fn goes_on_exactly<P: Policy<u64, u64>>(policy: impl Fn() -> P) {
    let (old, new) = (one_set(policy(), 20), one_set(policy(), 20));
    skewed(1, 99.0)
        .take(500)
        .for_each(|key| _ = request(&old, key));
    new.restore(old.snapshot(ALL));
    assert_eq!(keys_of(&new.snapshot(ALL)), keys_of(&old.snapshot(ALL)));
    for key in skewed(2, 99.0).take(500) {
        assert_eq!(request(&new, key), request(&old, key));
        assert_eq!(held(&new), held(&old));
    }
}

#[test]
fn the_simple_policies_go_on_as_if_nothing_had_happened() {
    goes_on_exactly(|| Lru);
    goes_on_exactly(|| Fifo);
    goes_on_exactly(|| Lfu);
    goes_on_exactly(|| Mru);
    goes_on_exactly(|| LowestStamp);
    let hits = AtomicU64::new(0);
    goes_on_exactly(|| ByValue(&hits));
}

#[test]
fn the_next_victim_comes_last() {
    fn order(policy: impl Policy<u64, u64>) -> Vec<u64> {
        let mut cache = one_set(policy, 4);
        cache.extend(pairs(0..4));
        [1, 1, 0].iter().for_each(|key| _ = cache.get(key));
        keys_of(&cache.snapshot(ALL))
    }
    assert_eq!(order(Lru), [0, 1, 3, 2]);
    assert_eq!(order(Fifo), [3, 2, 1, 0]);
    assert_eq!(order(Lfu), [1, 0, 3, 2]);
    assert_eq!(order(Mru), [2, 3, 1, 0]);
}

#[test]
fn a_limit_keeps_the_best_of_all_sets() {
    let hits = AtomicU64::new(0);
    let mut cache = Cache::builder()
        .capacity(8_000)
        .policy(ByValue(&hits))
        .build()
        .unwrap();
    cache.extend(pairs(0..1_000));
    for limit in [0, 1, 2, 7, 500, 999, 1_000, 1_001, ALL] {
        let snapshot = cache.snapshot(limit);
        assert_eq!(
            keys_of(&snapshot),
            Vec::from_iter((0..1_000).rev().take(limit))
        );
        assert_eq!(
            (snapshot.len(), snapshot.is_empty()),
            (limit.min(1_000), limit == 0)
        );
    }
    assert_eq!(hits.load(Relaxed), 0);
}

#[test]
fn a_policy_of_the_users_hears_of_a_few_uses() {
    let (mut old, hits) = (one_set(Lfu, 3), AtomicU64::new(0));
    old.extend(pairs(0..3));
    [1; 2]
        .iter()
        .chain(&[2; 50])
        .for_each(|key| _ = old.get(key));
    one_set(ByValue(&hits), 3).restore(old.snapshot(ALL));
    assert_eq!(hits.load(Relaxed), 2 + 3);
}

#[test]
fn keys_in_use_come_first_and_outlast_a_scan_after_the_restore() {
    let mut old = Cache::new(1_000);
    old.extend(pairs(0..1_000));
    (400..500).for_each(|key| _ = old.get(&key));
    assert_eq!(
        sorted(keys_of(&old.snapshot(100))),
        Vec::from_iter(400..500)
    );

    let shared = Cache::new(1_000);
    let strict = Cache::builder().capacity(1_000).ways(50).build().unwrap();
    for mut new in [shared, strict] {
        new.restore(old.snapshot(ALL));
        assert_eq!(
            sorted(keys_of(&new.snapshot(100))),
            Vec::from_iter(400..500)
        );
        new.extend(pairs(1_000..3_000));
        assert!((400..500).all(|key| new.contains_key(&key)));
    }
}

#[test]
fn under_a_weight_budget_light_entries_come_first() {
    let builder = Cache::builder().max_weight(1 << 30);
    let cache = builder.weigher(|_, weight| *weight).build().unwrap();
    cache.restore(in_order(&[(0, 10_000), (1, 0), (2, 100)]));
    assert_eq!(keys_of(&cache.snapshot(ALL)), [1, 2, 0]);
}

#[test]
fn taking_a_snapshot_changes_no_later_eviction() {
    let run = |takes_snapshots: bool| {
        let builder = Cache::builder().capacity(64).ways(16).record_stats();
        let cache = builder.hasher(IdentityHasher::default()).build().unwrap();
        for (index, key) in skewed(1, 999.0).take(5_000).enumerate() {
            request(&cache, key);
            if takes_snapshots && index % 50 == 0 {
                drop(cache.snapshot(ALL));
            }
        }
        (held(&cache), cache.stats())
    };
    assert_eq!(run(true), run(false));
}
