//! What holds for every cache when no call is in progress.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};

use waycache::policy::Policy;
use waycache::{Cache, SetMapper};

/// Checks that no key is stored twice, that a lookup finds each stored entry, and that `len` is
/// exact and within the capacity. It first runs the pending tasks, which removes expired entries.
#[track_caller]
pub fn check_invariants<K, V, P, M, S>(cache: &Cache<K, V, P, M, S>)
where
    K: Hash + Eq,
    P: Policy<K, V>,
    M: SetMapper<K>,
    S: BuildHasher,
{
    cache.run_pending_tasks();
    let pinned = cache.pin();
    let mut keys = HashSet::new();
    for (key, value) in &pinned {
        assert!(keys.insert(key), "a key is in two ways");
        let found = pinned.peek(key).expect("a lookup misses a stored key");
        assert!(std::ptr::eq(found, value), "a lookup finds another value");
    }
    assert_eq!(cache.len(), keys.len(), "len differs from what is stored");
    assert_eq!(cache.is_empty(), keys.is_empty());
    assert!(keys.len() <= cache.capacity(), "more than the capacity");
}
