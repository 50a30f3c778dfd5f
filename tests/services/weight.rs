//! One weight budget for the whole cache.

use waycache::RemovalCause::{Expired, Replaced, Size};
use waycache::policy::Lru;
use waycache::{Builder, ManualClock, Op};

use crate::common::{assert_panics, on_threads, watchdog};
use crate::fixture::{Fixture, seconds, sized};

/// Each value is its own weight.
fn weighed(capacity: usize, max_weight: u64) -> Builder<u64, u64> {
    (sized(capacity).max_weight(max_weight)).weigher(|_, value| *value)
}

#[track_caller]
fn assert_exact_and_within(cache: &Fixture, limit: u64) {
    let sum: u128 = cache.iter().map(|(_, value)| u128::from(value)).sum();
    assert_eq!(u128::from(cache.weight()), sum);
    assert!(cache.weight() <= limit, "{sum} is over {limit}");
}

#[test]
fn an_entry_far_above_one_sets_share_is_stored() {
    for heavy in [100, 900, 1_000] {
        let cache = Fixture::new(weighed(4_096, 1_000).ways(16));
        (0..1_000).for_each(|key| cache.insert(key, 1));
        cache.insert(5_000, heavy);
        assert_eq!((cache.get(&5_000), cache.weight()), (Some(heavy), 1_000));
        assert_exact_and_within(&cache, 1_000);
    }
}

#[test]
fn an_entry_above_the_whole_budget_takes_only_its_keys_old_value() {
    let writes: [fn(&Fixture); 3] = [
        |cache| cache.insert(1, 11),
        |cache| cache.insert_with_ttl(1, 11, seconds(1)),
        |cache| _ = cache.compute(1, |_| Op::Put(11)),
    ];
    for write in writes {
        let cache = Fixture::new(weighed(2, 10));
        cache.fill([1, 2]);
        write(&cache);
        assert_eq!(cache.notices(), [(1, 1, Replaced), (1, 11, Size)]);
        assert_eq!(
            (Vec::from_iter(cache.iter()), cache.weight()),
            (vec![(2, 2)], 2)
        );
    }
}

#[test]
fn eviction_for_weight_asks_the_policy() {
    let cache = weighed(8, 10).policy(Lru).build().unwrap();
    (0..5).for_each(|key| cache.insert(key, 2));
    cache.get(&0);
    cache.insert(5, 4);
    assert!(
        (0..6)
            .filter(|key| cache.contains_key(key))
            .eq([0, 3, 4, 5])
    );
}

#[test]
fn expired_weight_goes_before_live_weight() {
    let cache = Fixture::new(weighed(8, 10));
    cache.insert(1, 4);
    cache.insert_with_ttl(2, 5, seconds(1));
    cache.pass_seconds(1);
    cache.insert(3, 6);
    assert_eq!(cache.notices(), [(2, 5, Expired)]);
}

#[test]
fn expired_weight_in_a_quiet_set_does_not_starve_a_busy_one() {
    let clock = ManualClock::new();
    let builder = weighed(32, 100).sets(4).clock(clock.clone());
    let cache = (builder.set_mapper(|key, _| *key as usize / 10).build()).unwrap();
    cache.insert_with_ttl(30, 90, seconds(1));
    clock.advance(seconds(1));
    (0..40).for_each(|step| cache.insert(step % 8, 2));
    assert_eq!((cache.len(), cache.weight()), (8, 16));
}

#[test]
fn the_budget_can_shrink_and_grow() {
    let cache = Fixture::new(weighed(1_000, 200));
    for limit in [200, 50, 0, 120] {
        cache.set_max_weight(limit);
        assert_exact_and_within(&cache, limit);
        (0..300).for_each(|key| cache.insert(key, 1));
        assert_eq!(cache.weight(), limit);
    }
}

#[test]
fn weightless_entries_are_bound_by_the_capacity_alone() {
    let cache = Fixture::new(weighed(4, 0));
    (0..10).for_each(|key| cache.insert(key, 0));
    assert_eq!((cache.len(), cache.weight()), (4, 0));
}

#[test]
fn huge_weights_do_not_overflow() {
    let cache = Fixture::new(weighed(8, u64::MAX));
    for (key, weight) in (0..).zip([u64::MAX, 1, u64::MAX - 1, 1 << 63, 1 << 63, u64::MAX]) {
        cache.insert(key, weight);
        assert_eq!(cache.get(&key), Some(weight));
        assert_exact_and_within(&cache, u64::MAX);
    }
}

#[test]
fn a_cache_without_a_weigher_has_no_budget_to_change() {
    let cache = Fixture::new(sized(8));
    cache.insert(1, 5);
    assert_panics(&["weigher"], || cache.set_max_weight(0));
    assert_eq!((cache.weight(), cache.get(&1)), (0, Some(5)));
}

#[test]
fn the_budget_holds_whenever_racing_calls_have_ended() {
    watchdog(|| {
        let cache = Fixture::new(weighed(24, 100).ways(4));
        for round in 0..150 {
            let limit = 20 + round * 37 % 100;
            on_threads(4, |thread| {
                for step in 0..300 {
                    let (key, weight) = ((step * 7 + thread) % 40, (step + round) % 23);
                    match step % 6 {
                        0 => _ = cache.remove(&key),
                        1 => _ = cache.compute(key, |old| Op::Put(old.unwrap_or(&0) + weight)),
                        2 => _ = cache.get_or_insert_with(&key, || weight),
                        3 if thread == 0 => cache.set_max_weight(limit + 297 - step),
                        _ => cache.insert(key, weight),
                    }
                }
            });
            assert_exact_and_within(&cache, limit);
        }
    });
}
