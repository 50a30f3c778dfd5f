//! `invalidate_keys` removes the keys that match, and voids their loads alone.

use std::sync::{Arc, OnceLock, Weak};

use waycache::{Cache, RemovalCause};

use crate::callers::{ALL_KINDS, Ending, KEY, Leader, permit};
use crate::common::{catch, planted_panic, watchdog};
use crate::fixture::{Fixture, sized};
use crate::writes::{LOADED, NEEDS, cache_with};

#[test]
fn it_removes_and_voids_what_matches_and_nothing_else() {
    let cache = Fixture::new(sized(10_000));
    cache.fill(0..500);
    let permits = Vec::from_iter((250..750).map(|key| (key, permit(cache.claim(&key, |_| false)))));
    cache.invalidate_keys(|key| key % 2 == 0);

    let mut notices = cache.notices();
    notices.sort_by_key(|notice| notice.0);
    assert!(
        notices.into_iter().eq((0..500)
            .step_by(2)
            .map(|key| (key, key, RemovalCause::Explicit)))
    );
    for (key, permit) in permits {
        assert_eq!(permit.insert(key), key % 2 == 1);
    }
    assert!((0..750).all(|key| cache.contains_key(&key) == (key % 2 == 1)));
}

#[test]
fn a_load_of_another_key_is_cached_however_often_it_runs() {
    watchdog(|| {
        for need in NEEDS {
            for kind in ALL_KINDS {
                let cache = cache_with(need);
                let leader = Leader::start(&cache, kind);
                (0..3).for_each(|_| cache.invalidate_keys(|key| *key != KEY));
                leader.end(Ending::Value(LOADED));
                assert_eq!(cache.peek(&KEY), Some(LOADED), "{need:?}, {kind:?}");
            }
        }
    });
}

#[test]
fn a_predicate_that_panics_leaves_the_load_usable() {
    let cache = Fixture::new(sized(8));
    let holder = permit(cache.claim(&KEY, |_| true));
    assert!(catch(|| cache.invalidate_keys(|_| planted_panic())).is_err());
    assert!(holder.insert(1));
}

/// The weigher runs after the key has moved from its load into the new entry.
#[test]
fn in_the_middle_of_a_store_it_removes_the_key_only_if_that_matches() {
    for is_doomed in [false, true] {
        let handle = Arc::new(OnceLock::<Weak<Cache<String, u64>>>::new());
        let own = Arc::clone(&handle);
        let builder = Cache::builder().capacity(8).weigher(move |_, _| {
            if let Some(cache) = own.get().and_then(Weak::upgrade) {
                cache.invalidate_keys(|_| is_doomed);
            }
            1
        });
        let cache = Arc::new(builder.build().unwrap());
        cache.insert("key".to_string(), 1);
        handle.set(Arc::downgrade(&cache)).unwrap();

        let is_stored = permit(cache.claim("key", |_| false)).insert(2);
        assert_eq!(
            cache.get("key"),
            (!is_doomed).then_some(1 + u64::from(is_stored))
        );
    }
}
