//! The builder, and how a capacity is divided.

use std::error::Error;
use std::time::Duration;

use waycache::{Builder, Cache};

use crate::common::{assert_mentions, assert_panics, check_invariants, watchdog};
use crate::mappers::{by_tenant, flood};

fn builder() -> Builder<u64, u64> {
    Cache::builder()
}

#[track_caller]
fn assert_refused(builder: Builder<u64, u64>, words: &[&str]) {
    let error: Box<dyn Error + Send + Sync> = builder.build().unwrap_err().into();
    assert_mentions(&error.to_string(), words);
}

#[test]
fn a_size_is_required() {
    for incomplete in [builder(), builder().sets(4), builder().ways(4)] {
        assert_refused(incomplete, &["capacity", "sets", "ways"]);
    }
}

#[test]
fn ways_and_sets_out_of_range_name_their_limits() {
    for ways in [0, 1_025, usize::MAX] {
        let words = ["ways", "1 to 1024", &ways.to_string()];
        assert_refused(builder().capacity(4_096).ways(ways), &words);
        assert_refused(builder().sets(4).ways(ways), &words);
    }
    assert_refused(builder().sets(0).ways(4), &["sets", "at least 1"]);
    assert_refused(builder().sets(0).capacity(0), &["sets", "at least 1"]);
}

#[test]
fn contradictory_sizes_name_what_would_fit() {
    assert_refused(builder().capacity(4).sets(5), &["sets", "1 to 4"]);
    assert_refused(builder().capacity(2_049).sets(2), &["sets", "3 to 2049"]);
    for ways in [2, 32] {
        let all_three = builder().capacity(64).sets(8).ways(ways);
        assert_refused(all_three, &["capacity 64", "8 sets", "8 ways"]);
    }
}

#[test]
fn services_that_cannot_work_are_refused() {
    let sized = || builder().capacity(8);
    assert_refused(sized().max_weight(100), &["max_weight", "weigher"]);
    let ttl = Duration::from_secs(5);
    for age in [ttl, 2 * ttl] {
        let late = sized().time_to_live(ttl).refresh_after(age);
        assert_refused(late, &["refresh_after", "time_to_live", "5s"]);
    }
}

#[test]
fn huge_sizes_are_prompt_errors() {
    watchdog(|| {
        let most = usize::MAX;
        // No address space has room for any of these.
        let least = most >> if usize::BITS == 64 { 8 } else { 2 };
        for size in [most, most - 1, most / 2, most / 2 + 1, least] {
            let words = ["capacity", &size.to_string()];
            assert_refused(builder().capacity(size), &words);
            for ways in [1, 3, 1_024] {
                assert_refused(builder().capacity(size).ways(ways), &words);
                assert_refused(builder().sets(size).ways(ways), &["capacity"]);
            }
            for sets in [1, size / 1_000, size] {
                assert_refused(builder().capacity(size).sets(sets), &words);
            }
        }
    });
}

#[test]
fn new_panics_with_the_builders_message() {
    let error = builder().capacity(usize::MAX).build().unwrap_err();
    assert_panics(&[&error.to_string()], || Cache::<u64, u64>::new(usize::MAX));
}

#[test]
fn any_two_of_the_sizes_give_the_third() {
    let shapes = [
        builder().sets(10).ways(50),
        builder().capacity(500).ways(50),
        builder().capacity(500).sets(10),
        builder().capacity(500).sets(10).ways(50),
    ];
    for cache in shapes.map(|shape| shape.build().unwrap()) {
        let shape = (cache.capacity(), cache.sets(), cache.ways());
        assert_eq!(shape, (500, 10, 50));
    }
}

#[test]
fn capacity_zero_never_shows_an_entry() {
    let cache = Cache::new(0);
    cache.insert(1_u64, 1_u64);
    cache.insert_with_ttl(2, 2, Duration::MAX);
    cache.insert_if_absent(3, 3);
    cache.compute(4, |_| waycache::Op::Put(4));
    assert_eq!(cache.get_or_insert_with(&5, || 5), 5);
    assert!((1..=5).all(|key| cache.get(&key).is_none()));
    assert_eq!((cache.capacity(), cache.iter().count()), (0, 0));
    check_invariants(&cache);
}

#[test]
fn every_capacity_up_to_128_holds_that_many_keys() {
    for capacity in 1..=128 {
        let mut cache = Cache::new(capacity);
        assert_eq!((cache.capacity(), cache.sets()), (capacity, 1));
        let keys = 0..capacity as u64;
        cache.extend(keys.clone().map(|key| (key, key)));
        assert!(keys.into_iter().all(|key| cache.get(&key) == Some(key)));
        cache.insert(u64::MAX, 0);
        assert_eq!((cache.len(), cache.get(&u64::MAX)), (capacity, Some(0)));
        check_invariants(&cache);
    }
}

#[test]
fn a_full_cache_holds_exactly_its_capacity() {
    for capacity in [129, 255, 1_000, 1_025, 4_099] {
        let mut cache = Cache::new(capacity);
        cache.extend((0..20 * capacity as u64).map(|key| (key, key)));
        assert_eq!((cache.capacity(), cache.len()), (capacity, capacity));
        check_invariants(&cache);
    }
}

#[test]
fn an_uneven_capacity_gives_some_sets_fewer_ways() {
    for capacity in 1..=40 {
        for divisor in 1..=capacity {
            let sized = || Cache::builder().capacity(capacity);
            let (by_ways, by_sets) = (sized().ways(divisor), sized().sets(divisor));
            let caches = [by_tenant(by_ways), by_tenant(by_sets)];
            assert_eq!((caches[0].ways(), caches[1].sets()), (divisor, divisor));
            for cache in caches {
                for set in 0..cache.sets() as u32 {
                    assert!((1..=cache.ways()).contains(&flood(&cache, set)));
                }
                assert_eq!((cache.capacity(), cache.len()), (capacity, capacity));
            }
        }
    }
}
