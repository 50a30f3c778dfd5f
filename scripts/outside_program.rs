//! The user's program that `check-package` builds: a policy and a mapper of its own, on threads.

use std::sync::atomic::{AtomicBool, Ordering};

use waycache::policy::{Policy, Set, Way};
use waycache::{BuildError, Cache, SetMapper};

/// Evicts the newest entry that has never been read.
struct Unread;

impl<K, V> Policy<K, V> for Unread {
    type SetState = ();
    type SlotState = AtomicBool;

    fn on_insert(&self, way: Way<'_, K, V, (), AtomicBool>, _hash: u64) {
        way.state().store(false, Ordering::Relaxed);
        way.touch();
    }

    fn on_hit(&self, way: Way<'_, K, V, (), AtomicBool>, _hash: u64) {
        way.state().store(true, Ordering::Relaxed);
    }

    fn victim(&self, set: Set<'_, K, V, (), AtomicBool>, _incoming: Option<u64>) -> Option<usize> {
        set.iter()
            .min_by_key(|way| (way.state().load(Ordering::Relaxed), way.age()))
            .map(|way| way.index())
    }
}

/// Gives each key length a set, for owned and borrowed keys alike.
struct ByLength;

impl<Q: AsRef<str> + ?Sized> SetMapper<Q> for ByLength {
    fn set_of(&self, key: &Q, _hash: u64, sets: usize) -> usize {
        key.as_ref().len() % sets
    }
}

fn main() -> Result<(), BuildError> {
    let builder = Cache::<String, ()>::builder().sets(2).ways(3);
    let cache = builder.policy(Unread).mapper(ByLength).build()?;

    std::thread::scope(|scope| {
        for [first, second, third, fourth] in [["a", "b", "c", "d"], ["aa", "bb", "cc", "dd"]] {
            let cache = &cache;
            scope.spawn(move || {
                for key in [first, second, third] {
                    cache.insert(key.into(), ());
                }
                cache.get(third);
                cache.insert(fourth.into(), ());
            });
        }
    });

    let mut keys: Vec<_> = cache.iter().map(|(key, ())| key).collect();
    keys.sort();
    assert_eq!(keys, ["a", "aa", "c", "cc", "d", "dd"]);
    println!("its own policy and mapper kept {keys:?}");
    Ok(())
}
