//! Which settings give which table, and what is refused.

use std::fmt::Debug;

use waycache::policy::{Lru, Sizing};
use waycache::{BuildError, ByHash, Cache};

use crate::common::{Tracker, assert_mentions};
use crate::fixture::{TrackedCache, builder, weighted};
use crate::spy::Spy;

#[track_caller]
fn assert_refused<T: Debug>(result: Result<T, BuildError>, words: &[&str]) {
    assert_mentions(&result.unwrap_err().to_string(), words);
}

#[test]
fn a_missing_size_names_every_way_to_give_one() {
    let words = ["capacity", "sets and ways", "max_weight", "unbounded()"];
    assert_refused(builder().build(), &words);
    assert_refused(builder().weigher(|_, _| 1).build(), &words);
    assert_refused(
        builder().max_weight(8).build(),
        &["max_weight needs a weigher"],
    );
}

#[test]
fn a_size_cannot_be_given_twice() {
    for bounded in [builder().capacity(8), builder().max_capacity(8)] {
        assert_refused(bounded.unbounded().build(), &["unbounded()", "not both"]);
    }
    assert_refused(
        builder().capacity(8).max_capacity(8).build(),
        &["stands for capacity"],
    );
    assert_refused(
        weighted(8).max_capacity(8).build(),
        &["stands for max_weight"],
    );
}

#[test]
fn the_largest_capacity_points_to_unbounded() {
    let words = ["too large", "unbounded()"];
    assert_refused(builder().capacity(usize::MAX).build(), &words);

    let cache = TrackedCache::new(8);
    assert_refused(cache.set_capacity(usize::MAX), &words);
    assert_eq!(cache.capacity(), 8);
}

#[test]
fn what_cannot_grow_needs_a_capacity_and_says_why() {
    for no_count in [|| builder().unbounded(), || weighted(8)] {
        assert_refused(no_count().sets(4).build(), &["grows", "sets or ways"]);
        assert_refused(no_count().ways(4).build(), &["grows", "sets or ways"]);
        assert_refused(no_count().mapper(ByHash).build(), &["grows", "mapper"]);
        let strict = no_count().policy(Spy(Sizing::strict));
        assert_refused(strict.build(), &["grows", "Spy", "Policy::sizing"]);
    }
    assert_refused(
        builder().unbounded().sets(4).ways(4).build(),
        &["sets or ways"],
    );
    assert_eq!(weighted(8).sets(4).ways(4).build().unwrap().capacity(), 16);
}

#[test]
fn a_strict_cache_cannot_be_resized_and_says_why() {
    let sized = || builder().capacity(64);
    let strict = [
        (sized().sets(4), "sets or ways"),
        (sized().ways(4), "sets or ways"),
        (sized().mapper(ByHash), "mapper"),
    ];
    for (builder, why) in strict {
        let cache = builder.build().unwrap();
        cache.insert(0, Tracker::new().track(1));
        assert_refused(cache.set_capacity(0), &["strict", why]);
        assert_eq!((cache.capacity(), cache.len()), (64, 1));
    }
    let lru = Cache::<u64, u64>::builder()
        .capacity(64)
        .policy(Lru)
        .build()
        .unwrap();
    assert_refused(lru.set_capacity(8), &["strict", "Lru"]);
}

#[test]
fn a_custom_policy_chooses_whether_sets_share_a_capacity() {
    let build = |sizing| {
        builder()
            .capacity(3_200)
            .policy(Spy(sizing))
            .build()
            .unwrap()
    };
    for cache in [build(Sizing::strict), build(Sizing::growing)] {
        assert_eq!(cache.sets() * cache.ways(), 3_200);
        assert_refused(cache.set_capacity(8), &["strict", "Spy"]);
    }
    let shared = build(Sizing::shared);
    assert_eq!((shared.sets(), shared.set_capacity(8)), (1, Ok(())));
}

#[test]
fn max_capacity_is_a_weight_if_there_is_a_weigher() {
    let values = Tracker::new();
    let by_count = builder().max_capacity(100).build().unwrap();
    let weigher_last = builder()
        .max_capacity(100)
        .weigher(|_, _| 5)
        .build()
        .unwrap();
    let weigher_first = builder()
        .weigher(|_, _| 5)
        .max_capacity(100)
        .build()
        .unwrap();
    let limits = [by_count, weigher_last, weigher_first].map(|mut cache| {
        cache.extend((0..500).map(|key| (key, values.track(1))));
        (cache.capacity(), cache.max_weight(), cache.len())
    });
    let by_weight = (usize::MAX, Some(100), 20);
    assert_eq!(limits, [(100, None, 100), by_weight, by_weight]);
}

#[test]
fn collecting_keeps_every_key_with_its_last_value() {
    let cache: Cache<u64, u64> = (0..10_000).map(|n| (n % 5_000, n)).collect();
    assert_eq!((cache.len(), cache.capacity()), (5_000, usize::MAX));
    assert!((0..5_000).all(|key| cache.get(&key) == Some(key + 5_000)));
}

#[cfg(feature = "serde")]
#[test]
fn stats_serialize_under_their_field_names() {
    let cache = Cache::<u64, u64>::builder()
        .capacity(1)
        .record_stats()
        .build()
        .unwrap();
    for key in [1, 1, 1, 1, 2] {
        cache.get_or_insert_with(&key, || key);
    }
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.serialize(cache.stats()).unwrap();
    assert_eq!(
        String::from_utf8(csv.into_inner().unwrap()).unwrap(),
        "hits,misses,evictions,expirations,loads,load_failures\n3,2,1,0,2,0\n"
    );
}
