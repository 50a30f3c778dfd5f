//! `remove_if` and `invalidate_if`.

use waycache::RemovalCause::Explicit;

use crate::callers::{KEY, permit};
use crate::common::{assert_panics, on_threads, planted_panic};
use crate::fixture::{Fixture, seconds, sized};

#[test]
fn remove_if_judges_only_a_live_value() {
    let cache = Fixture::new(sized(8));
    assert_eq!(cache.remove_if(&KEY, |_| unreachable!()), None);
    cache.insert(KEY, 1);
    assert_eq!(cache.remove_if(&KEY, |value| *value == 2), None);
    assert_panics(&[], || cache.remove_if(&KEY, |_| planted_panic()));
    assert_eq!(cache.remove_if(&KEY, |value| *value == 1), Some(1));
    assert_eq!(cache.notices(), [(KEY, 1, Explicit)]);
    cache.insert_with_ttl(KEY, 2, seconds(1));
    cache.pass_seconds(1);
    assert_eq!(cache.remove_if(&KEY, |_| unreachable!()), None);
}

#[test]
fn remove_if_judges_again_if_a_write_gets_in_between() {
    for cache in [Fixture::new(sized(8)), Fixture::bare(8)] {
        cache.insert(KEY, 1);
        let mut seen = Vec::new();
        let removed = cache.remove_if(&KEY, |value| {
            seen.push(*value);
            if *value == 1 {
                cache.insert(KEY, 2);
            }
            *value == 1
        });
        assert_eq!(
            (removed, seen, cache.get(&KEY)),
            (None, vec![1, 2], Some(2))
        );
    }
}

#[test]
fn remove_if_wins_against_a_load_only_if_it_removes() {
    for (old, is_doomed) in [(None, true), (Some(1), false), (Some(1), true)] {
        let cache = Fixture::new(sized(8));
        old.inspect(|old| cache.insert(KEY, *old));
        let permit = permit(cache.claim(&KEY, |_| false));
        let removed = cache.remove_if(&KEY, |_| is_doomed);
        assert_eq!(removed, old.filter(|_| is_doomed));
        assert_eq!(permit.insert(2), removed.is_none());
    }
}

#[test]
fn racing_calls_of_remove_if_take_each_value_once_and_only_those_that_they_name() {
    let cache = Fixture::new(sized(8));
    let taken = on_threads(4, |thread| {
        let round = |round: u64| {
            cache.insert(KEY, round * 4 + thread);
            cache.remove_if(&KEY, |value| value % 2 == 0)
        };
        Vec::from_iter((0..1_000).filter_map(round))
    });
    let notices = cache.notices().into_iter();
    let removals = notices.filter_map(|(_, value, cause)| (cause == Explicit).then_some(value));
    let (mut taken, mut heard) = (taken.concat(), Vec::from_iter(removals));
    taken.sort_unstable();
    heard.sort_unstable();
    assert!(taken.iter().all(|value| value % 2 == 0) && taken.is_sorted_by(|a, b| a < b));
    assert_eq!(taken, heard);
}

#[test]
fn invalidate_if_removes_what_it_names_and_voids_those_loads_alone() {
    let cache = Fixture::new(sized(1_000));
    (0..500).for_each(|key| cache.insert(key, key + 1));
    let [doomed, spared, absent] = [1, 2, 501].map(|key| permit(cache.claim(&key, |_| false)));
    cache.invalidate_if(|key, value| {
        assert_eq!(*value, key + 1);
        value % 2 == 0
    });
    let mut notices = cache.notices();
    notices.sort_by_key(|(key, ..)| *key);
    let wanted = (1..500).step_by(2).map(|key| (key, key + 1, Explicit));
    assert_eq!((notices, cache.len()), (wanted.collect(), 250));
    assert!(!doomed.insert(0) && spared.insert(0) && absent.insert(0));
}

#[test]
fn invalidate_if_spares_a_value_that_it_has_not_judged() {
    let cache = Fixture::new(sized(8));
    cache.insert(KEY, 1);
    cache.invalidate_if(|_, value| {
        if *value == 1 {
            cache.insert(KEY, 2);
        }
        *value == 1
    });
    assert_eq!(cache.get(&KEY), Some(2));
}
