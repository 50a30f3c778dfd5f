//! Keys that come in an order which is far from random, such as that of `iter()`.

use std::collections::VecDeque;
use std::hash::{BuildHasherDefault, DefaultHasher};

use allocation_counter::measure;
use waycache::{Cache, Claim};

use crate::callers::permit;
use crate::fixture::{Fixture, seconds, sized};

const KEYS: u64 = 10_000;

/// Keys in the order of a table, forwards, backwards and in strides.
fn orders(keys: Vec<u64>) -> [Vec<u64>; 3] {
    let strides = (0..7).flat_map(|first| keys[first..].iter().step_by(7).copied());
    let (backwards, strides) = (keys.iter().rev().copied().collect(), strides.collect());
    [keys, backwards, strides]
}

fn filled() -> (Fixture, [Vec<u64>; 3]) {
    let cache = Fixture::new(sized(2 * KEYS as usize).refresh_after(seconds(1)));
    cache.fill(0..KEYS);
    let orders = orders(cache.iter().map(|(key, _)| key).collect());
    (cache, orders)
}

/// Loads each key with itself and `offset` as its value.
fn reload(cache: &Cache<u64, u64>, keys: &[u64], batch: usize, offset: u64) {
    for chunk in keys.chunks(batch) {
        let load =
            |keys: Vec<u64>| Ok::<_, ()>(keys.into_iter().map(move |key| (key, key + offset)));
        let wanted = chunk.iter().map(|key| Some(key + offset)).collect();
        assert_eq!(cache.get_or_load_many(chunk, load), Ok(wanted));
    }
}

#[test]
fn a_bulk_reload_never_stores_a_value_under_another_key() {
    for _ in 0..10 {
        let cache: Cache<u64, u64> = Cache::new(20_000);
        (0..KEYS).for_each(|key| cache.insert(key, key));
        let keys = Vec::from_iter(cache.iter().map(|(key, _)| key));
        cache.clear();
        reload(&cache, &keys, 100, 0);
        assert_eq!(cache.iter().find(|(key, value)| key != value), None);
        assert_eq!(cache.len(), keys.len());
    }
}

#[test]
fn every_bulk_refresh_is_cached() {
    let (cache, orders) = filled();
    for (offset, keys) in (1..).zip(orders) {
        cache.pass_seconds(2);
        reload(&cache, &keys, 1_000, offset);
        let stale = (0..KEYS).filter(|key| cache.peek(key) != Some(key + offset));
        assert_eq!(stale.count(), 0);
    }
}

#[test]
fn a_key_has_one_permit_however_many_of_its_neighbours_have_theirs() {
    let (cache, orders) = filled();
    for keys in orders {
        let mut held = VecDeque::new();
        for key in &keys {
            held.push_back((key, permit(cache.try_claim(key, |_| false).unwrap())));
            if held.len() > 100 {
                let (key, permit) = held.pop_front().unwrap();
                let second = cache.try_claim(key, |_| false);
                assert!(!matches!(second, Some(Claim::Permit(_))), "two permits");
                assert!(permit.insert(*key));
            }
        }
    }
}

#[test]
fn a_load_allocates_as_much_in_any_order() {
    let (cache, orders) = filled();
    let bytes_for = |keys: &[u64]| {
        cache.pass_seconds(2);
        measure(|| reload(&cache, keys, 50, 0)).bytes_total
    };
    let plain = bytes_for(&Vec::from_iter(0..KEYS));
    for keys in orders {
        let bytes = bytes_for(&keys);
        assert!(
            bytes < 2 * plain,
            "{bytes} bytes, and {plain} in plain order"
        );
    }
}

#[test]
fn an_unbounded_cache_keeps_keys_that_come_in_the_order_of_another() {
    let new = || {
        let builder = Cache::<u64, u64>::builder().unbounded();
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        builder.hasher(hasher).build().unwrap()
    };
    let source = new();
    (0..2 * KEYS).for_each(|key| source.insert(key, key));
    for keys in orders(source.iter().map(|(key, _)| key).collect()) {
        // It grows for each batch, and shrinks again.
        let cache = new();
        for batch in keys.chunks(500) {
            batch.iter().for_each(|key| cache.insert(*key, *key));
            assert_eq!(cache.len(), batch.len());
            assert!(cache.sets() <= batch.len() / 2, "{cache:?}");
            assert!(batch.iter().all(|key| cache.remove(key) == Some(*key)));
        }
    }
}
