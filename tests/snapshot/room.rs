//! What a restore stores, and what it leaves out.

use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};
use waycache::{Cache, Snapshot};

use crate::common::{ConstantHasher, IdentityHasher, check_invariants, planted_panic};
use crate::fixture::{ALL, held, in_order, keys_of, one_set, pairs, sorted};

/// Restores into `P` under several geometries and hashers, and returns a snapshot of each.
fn pass_through<P: Policy<u64, u64> + Default>(
    snapshot: &Snapshot<u64, u64>,
) -> Vec<Snapshot<u64, u64>> {
    let builder = || Cache::builder().policy(P::default());
    macro_rules! through {
        ($($builder:expr),*) => {vec![$({
            let cache = $builder.build().unwrap();
            assert_eq!(cache.restore(snapshot.clone()), snapshot.len());
            assert!(snapshot.iter().all(|(key, value)| cache.peek(key) == Some(*value)));
            check_invariants(&cache);
            cache.snapshot(ALL)
        }),*]};
    }
    through![
        builder().unbounded(),
        builder().unbounded().hasher(ConstantHasher),
        builder().capacity(5_000).hasher(IdentityHasher::default()),
        builder().sets(1).ways(150),
        builder().max_weight(150).weigher(|_, _| 1),
        builder()
            .sets(15)
            .ways(10)
            .set_mapper(|key: &u64, sets| *key as usize % sets)
    ]
}

#[test]
fn every_policy_hasher_and_geometry_restores_every_other() {
    let policies = [
        pass_through::<Adaptive>,
        pass_through::<Lru>,
        pass_through::<Fifo>,
        pass_through::<Lfu>,
        pass_through::<Mru>,
    ];
    let first = in_order(&pairs(0..150));
    for snapshot in policies.iter().flat_map(|policy| policy(&first)) {
        for again in policies.iter().flat_map(|policy| policy(&snapshot)) {
            assert_eq!(sorted(keys_of(&again)), Vec::from_iter(0..150));
        }
    }
}

#[test]
fn a_smaller_cache_takes_the_most_valuable_and_evicts_nothing() {
    let snapshot = in_order(&pairs(0..900));
    for capacity in [0, 1, 100, 700] {
        let builder = Cache::builder().capacity(capacity).record_stats();
        let cache = builder
            .eviction_listener(|_, _, _| planted_panic())
            .build()
            .unwrap();
        assert_eq!(cache.restore(snapshot.clone()), capacity);
        assert_eq!(held(&cache), Vec::from_iter(0..capacity as u64));
        assert_eq!(cache.stats(), Default::default());
    }
}

#[test]
fn what_is_there_stays() {
    let (mut shared, mut strict) = (Cache::new(4), one_set(Lru, 4));
    shared.extend([(1, 100), (99, 99)]);
    strict.extend([(1, 100), (99, 99)]);
    let snapshot = in_order(&pairs(0..8));
    assert_eq!(
        (shared.restore(snapshot.clone()), strict.restore(snapshot)),
        (2, 2)
    );
    assert_eq!([held(&shared), held(&strict)], [[0, 1, 2, 99]; 2]);
    assert_eq!([shared.get(&1), strict.get(&1)], [Some(100); 2]);
}

#[test]
fn each_strict_set_takes_its_own_best() {
    let builder = Cache::builder().sets(2).ways(2);
    let cache = builder
        .set_mapper(|key: &u64, _| usize::from(*key >= 10))
        .build()
        .unwrap();
    assert_eq!(cache.restore(in_order(&pairs(0..20))), 4);
    assert_eq!(held(&cache), [0, 1, 10, 11]);
}

#[test]
fn the_new_weigher_decides_and_lighter_entries_fill_the_rest() {
    let builder = Cache::builder().max_weight(10).record_stats();
    let cache = builder.weigher(|_, weight| *weight).build().unwrap();
    let snapshot = in_order(&[(0, u64::MAX), (1, 6), (2, 5), (3, 4), (4, 1), (5, 0)]);
    assert_eq!(cache.restore(snapshot), 3);
    assert_eq!((held(&cache), cache.weight()), (vec![1, 3, 5], 10));
    assert_eq!(cache.stats().evictions, 0);

    // The restored entries can be evicted for their weight like any others.
    cache.insert(6, 10);
    assert_eq!(held(&cache), [5, 6]);
}
