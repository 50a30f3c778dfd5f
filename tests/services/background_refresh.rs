//! `get_and_refresh` gives every caller the old value, and one of them the permit to reload it.

use std::mem;

use waycache::Permit;

use crate::callers::{ALL_KINDS, Ending, KEY};
use crate::common::{catch, on_threads, planted_panic, watchdog};
use crate::fixture::Fixture;
use crate::writes::{LOADED, Need, OLD, WRITES, cache_with};

fn get(cache: &Fixture) -> (Option<u64>, Option<Permit<'static, u64, u64>>) {
    let mut spawned = None;
    let value = cache.get_and_refresh(&KEY, |permit| spawned = Some(permit));
    (value, spawned)
}

#[test]
fn a_key_that_is_absent_expired_or_fresh_gives_no_permit() {
    for need in [Need::Absent, Need::Expired] {
        let cache = cache_with(need);
        assert!(matches!(get(&cache), (None, None)));
        cache.insert(KEY, OLD);
        cache.pass_seconds(9);
        assert!(matches!(get(&cache), (Some(OLD), None)));
    }
}

#[test]
fn all_callers_get_the_old_value_and_one_gets_the_permit() {
    watchdog(|| {
        let cache = cache_with(Need::DueForRefresh);
        let (values, permits): (Vec<_>, Vec<_>) =
            on_threads(4, |_| get(&cache)).into_iter().unzip();
        let mut permits = Vec::from_iter(permits.into_iter().flatten());
        assert_eq!((values, permits.len()), (vec![Some(OLD); 4], 1));
        for kind in ALL_KINDS {
            assert_eq!(kind.load(&cache, 9), Ending::Value(OLD));
        }
        assert_eq!(permits[0].old(), Some(&OLD));
        assert!(permits.remove(0).insert(LOADED));
        assert!(matches!(get(&cache), (Some(LOADED), None)));
    });
}

#[test]
fn any_write_wins_against_the_reload() {
    for (name, write, left) in WRITES {
        let cache = cache_with(Need::DueForRefresh);
        let permit = get(&cache).1.unwrap();
        write(&cache);
        assert_eq!(
            (permit.insert(LOADED), cache.peek(&KEY)),
            (false, *left),
            "{name}"
        );
    }
}

#[test]
fn the_next_caller_tries_again_after_a_dropped_permit_or_a_panic() {
    let cache = cache_with(Need::DueForRefresh);
    assert_eq!(cache.get_and_refresh(&KEY, drop), Some(OLD));
    assert!(catch(|| cache.get_and_refresh(&KEY, |_| planted_panic())).is_err());
    assert!(matches!(get(&cache), (Some(OLD), Some(_))));
}

#[test]
fn after_a_forgotten_permit_the_old_value_is_served_until_it_expires() {
    let cache = cache_with(Need::DueForRefresh);
    cache.get_and_refresh(&KEY, mem::forget);
    assert!(matches!(get(&cache), (Some(OLD), None)));
    cache.pass_seconds(90);
    assert!(matches!(get(&cache), (None, None)));
}
