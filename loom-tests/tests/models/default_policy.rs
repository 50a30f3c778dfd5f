//! The straight-line short cuts, which only a cache with the default policy and several sets takes.
//!
//! That policy's state is in std's atomics, so loom does not explore its races. These models check
//! the table and the budget, and accept any victim.

use std::sync::Arc;

use shim::Tuning;
use waycache_loom::{ByHash, Cache, Claim, Permit};

use crate::harness::{A, B, C, D, Key, Tags, Tracked, Value, assert_outcomes, spawn};

type Plain = Cache<Tracked, Tracked, waycache_loom::policy::Adaptive, ByHash, Tags>;

/// It has two sets, and each of `keys` has the value 1.
fn holding(capacity: usize, keys: &[Key]) -> Arc<Plain> {
    let builder = Cache::builder()
        .capacity(capacity)
        .initial_capacity(capacity);
    let cache = builder.hasher(Tags::Spread).build().unwrap();
    keys.iter().for_each(|key| insert(&cache, *key, 1));
    assert_eq!(cache.sets(), 2);
    Arc::new(cache)
}

fn insert(cache: &Plain, key: Key, value: Value) {
    cache.insert(Tracked::new(key), Tracked::new(value));
}

fn get(cache: &Plain, key: Key) -> Option<Value> {
    cache.read(&Tracked::new(key), Tracked::number)
}

fn permit(cache: &Plain) -> Permit<'_, Tracked, Tracked> {
    match cache.claim(&Tracked::new(A), |_| false) {
        Claim::Permit(permit) => permit,
        Claim::Found(_) => panic!("a value was accepted against the predicate"),
    }
}

/// Checks the invariants of a cache at rest, and returns its length.
fn finish(cache: &Plain) -> usize {
    let len = cache.iter().count();
    assert_eq!(cache.len(), len, "the length is wrong");
    assert!(len <= cache.capacity(), "the cache was left too full");
    cache.run_pending_tasks();
    assert_eq!(Tracked::alive(), 2 * len, "garbage is stranded");
    len
}

#[test]
fn one_key_twice() {
    assert_outcomes(2, [(Some(1), 1), (Some(2), 1)], || {
        let cache = holding(4, &[]);
        let other = spawn(&cache, |cache| insert(cache, A, 1));
        insert(&cache, A, 2);
        other.join();
        (get(&cache, A), finish(&cache))
    });
}

#[test]
fn replace_against_remove() {
    assert_outcomes(2, [(Some(1), Some(2)), (Some(2), None)], || {
        let cache = holding(4, &[A]);
        let remover = spawn(&cache, |cache| {
            cache.remove(&Tracked::new(A)).as_ref().map(Tracked::number)
        });
        insert(&cache, A, 2);
        let outcome = (remover.join(), get(&cache, A));
        finish(&cache);
        outcome
    });
}

/// Both may see the excess, and then each evicts.
#[test]
fn two_keys_after_the_last_room() {
    assert_outcomes(3, [2, 3], || {
        Tuning {
            values_per_bag: 16,
            ..Tuning::default()
        }
        .apply();
        let cache = holding(3, &[A, B]);
        let other = spawn(&cache, |cache| insert(cache, C, 1));
        insert(&cache, D, 1);
        other.join();
        finish(&cache)
    });
}

#[test]
fn eviction_against_a_reader() {
    assert_outcomes(2, [3], || {
        let cache = holding(3, &[A, B, C]);
        let reader = spawn(&cache, |cache| [A, B, C].map(|key| get(cache, key)));
        insert(&cache, D, 1);
        assert!(reader.join().iter().flatten().count() >= 2, "two keys went");
        finish(&cache)
    });
}

fn store_against(keys: &'static [Key], write: fn(&Plain), left: Option<Value>) {
    assert_outcomes(2, [false, true], move || {
        let cache = holding(4, keys);
        let (permit, writer) = (permit(&cache), spawn(&cache, write));
        let has_counted = permit.insert(Tracked::new(1));
        writer.join();
        assert_eq!(get(&cache, A), left, "the write lost");
        assert_eq!(finish(&cache), left.iter().len(), "a key is there twice");
        has_counted
    });
}

#[test]
fn store_against_remove() {
    store_against(&[], |cache| _ = cache.remove(&Tracked::new(A)), None);
}

#[test]
fn store_against_insert() {
    store_against(&[], |cache| insert(cache, A, 2), Some(2));
}

#[test]
fn store_against_replace() {
    store_against(&[A], |cache| insert(cache, A, 2), Some(2));
}
