//! A cache of n entries holds n keys, and an unbounded one holds all.

use waycache::policy::{Adaptive, Fifo, Lfu, Lru, Mru, Policy};
use waycache::{Cache, ManualClock, RemovalCause};

use crate::common::{check_invariants, on_threads};
use crate::fixture::{HOUR, Heard};

type Numbers = Cache<u64, u64>;

fn fill(cache: &Numbers, keys: u64, threads: u64) {
    on_threads(threads, |thread| {
        (thread..keys)
            .step_by(threads as usize)
            .for_each(|key| cache.insert(key, key));
    });
}

/// The sizes lie on both sides of each change in how full the sets are meant to be.
#[test]
fn a_cache_of_n_keeps_all_but_half_a_percent_of_n_keys() {
    for capacity in [
        129, 200, 512, 513, 1_000, 4_096, 4_097, 32_768, 32_769, 45_056, 1_000_000,
    ] {
        let cache = Numbers::new(capacity);
        fill(&cache, capacity as u64, 4);
        let kept = (0..capacity as u64)
            .filter(|key| cache.peek(key) == Some(*key))
            .count();
        println!("{kept} of {capacity}");
        assert!(kept * 1_000 >= capacity * 995, "{kept} of {capacity}");
        assert_eq!(cache.len(), kept);
    }
}

fn assert_hits_come_back_after_the_traffic_moves(capacity: u64) {
    let cache = Numbers::new(capacity as usize);
    let is_hit = |key: &u64| cache.get(key).ok_or_else(|| cache.insert(*key, 0)).is_ok();
    let pass = |first: u64| (first..first + capacity).filter(is_hit).count() as u64;
    (0..5).for_each(|_| _ = pass(0));
    let passes = (1..=30).find(|_| pass(capacity) * 100 >= capacity * 99);
    println!("capacity {capacity}: {passes:?} passes");
    assert!(passes.is_some(), "{} hits of {capacity}", pass(capacity));
}

#[test]
fn hits_come_back_after_the_traffic_moves_to_other_keys() {
    for capacity in [2_000, 10_000, 40_000] {
        assert_hits_come_back_after_the_traffic_moves(capacity);
    }
}

#[test]
fn hits_come_back_as_soon_in_a_small_cache() {
    for capacity in [129, 300, 512, 1_000, 4_096].repeat(6) {
        assert_hits_come_back_after_the_traffic_moves(capacity);
    }
}

/// Far below the capacity no set is full, so nothing excuses an eviction.
#[test]
fn nothing_is_evicted_from_a_half_empty_cache() {
    for capacity in [300, 5_000, 50_000] {
        let cache = Numbers::new(capacity as usize);
        fill(&cache, capacity / 3, 4);
        assert_eq!(cache.len() as u64, capacity / 3);
    }
}

#[test]
fn an_unbounded_cache_loses_no_key_from_sixteen_threads() {
    const KEYS: u64 = 1_000_000;
    let evictions = Heard::default();
    let builder = Numbers::builder().eviction_listener(evictions.listener(RemovalCause::Size));
    let cache = builder.unbounded().build().unwrap();
    fill(&cache, KEYS, 16);
    assert_eq!((evictions.count(), cache.len()), (0, KEYS as usize));
    assert!((0..KEYS).all(|key| cache.peek(&key) == Some(key)));
    assert_eq!(cache.capacity(), usize::MAX);
}

/// The first stages are the ones that racing writers can overrun.
#[test]
fn young_unbounded_caches_lose_no_key_from_sixteen_threads() {
    for _ in 0..60 {
        let cache = Numbers::builder().unbounded().build().unwrap();
        fill(&cache, 3_000, 16);
        assert_eq!(cache.len(), 3_000);
    }
}

#[test]
fn an_unbounded_cache_loses_no_key_while_it_grows_and_shrinks() {
    const KEPT: u64 = 500;
    let cache = Numbers::builder().unbounded().build().unwrap();
    fill(&cache, KEPT, 1);
    on_threads(4, |thread| {
        let keys = (thread + 1) << 32..((thread + 1) << 32) + 8_000;
        for _ in 0..3 {
            keys.clone().for_each(|key| cache.insert(key, key));
            assert!(keys.clone().all(|key| cache.remove(&key) == Some(key)));
        }
    });
    assert!((0..KEPT).all(|key| cache.peek(&key) == Some(key)));
    check_invariants(&cache);
}

/// These go in order of position, so that what is left for a while sits in a few crowded sets.
#[test]
fn removing_most_keys_in_the_tables_own_order_loses_none_of_the_others() {
    const KEYS: u64 = 20_000;
    let is_kept = |key: &u64| key % 50 == 0;
    type Removal<'a> = &'a dyn Fn(&Numbers, &ManualClock);
    let removals: [Removal; 3] = [
        &|cache, _| cache.retain(|key, _| is_kept(key)),
        &|cache, _| {
            let doomed = cache.iter().filter(|(key, _)| !is_kept(key));
            doomed.for_each(|(key, _)| _ = cache.invalidate(&key));
        },
        &|cache, clock| {
            clock.advance(HOUR);
            cache.run_pending_tasks();
        },
    ];
    for (number, remove) in removals.into_iter().enumerate() {
        let (clock, builder) = (ManualClock::new(), Numbers::builder().unbounded());
        let cache = builder.record_stats().clock(clock.clone()).build().unwrap();
        for key in 0..KEYS {
            cache.insert_with_ttl(key, key, if is_kept(&key) { 2 * HOUR } else { HOUR });
        }
        remove(&cache, &clock);
        let outcome = (cache.len() as u64, cache.stats().evictions);
        assert_eq!(outcome, (KEYS / 50, 0), "removal {number}");
        cache.run_pending_tasks();
        assert!(cache.sets() <= cache.len() / 2, "{cache:?}");
    }
}

fn grows_without_a_capacity<P: Policy<u64, u64> + Default>() {
    const KEYS: u64 = 3_000;
    let builder = || Numbers::builder().policy(P::default());
    let mut unbounded = builder().unbounded().build().unwrap();
    unbounded.extend((0..KEYS).map(|key| (key, key)));
    assert_eq!(
        (unbounded.len(), unbounded.capacity()),
        (KEYS as usize, usize::MAX)
    );

    let mut weighted = builder()
        .max_weight(2 * KEYS)
        .weigher(|_, _| 2)
        .build()
        .unwrap();
    for key in 0..3 * KEYS {
        weighted.extend([(key, key)]);
        assert_eq!(
            weighted.weight(),
            2 * KEYS.min(key + 1),
            "it evicts only for the weight"
        );
    }
    for cache in [unbounded, weighted] {
        assert!(cache.sets() <= KEYS as usize / 4, "{cache:?}");
        cache.set_capacity(100).unwrap();
        assert_eq!(cache.len(), 100);
        check_invariants(&cache);
    }
}

#[test]
fn every_built_in_policy_serves_a_weight_budget_alone_and_no_bound() {
    grows_without_a_capacity::<Adaptive>();
    grows_without_a_capacity::<Lru>();
    grows_without_a_capacity::<Mru>();
    grows_without_a_capacity::<Fifo>();
    grows_without_a_capacity::<Lfu>();
}
