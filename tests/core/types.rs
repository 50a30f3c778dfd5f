//! Keys and values of every shape, and the standard traits.

use std::cell::Cell;
use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use waycache::policy::{Fifo, Lfu, Lru, Mru};
use waycache::{BuildError, Cache, Equivalent, FnMapper, ManualClock, Op, Stats};

use crate::common::{assert_mentions, check_invariants, on_threads};

/// Churns a small cache, so that memory is reused, with the calls that need no `Clone`.
fn churn<K: Hash + Eq, V: PartialEq + Debug>(key: impl Fn(u64) -> K, value: impl Fn(u64) -> V) {
    let cache = Cache::new(4);
    for n in 0..600 {
        match n % 3 {
            0 => cache.insert(key(n), value(n)),
            // Such an entry has another layout.
            1 => cache.insert_with_ttl(key(n), value(n), Duration::MAX),
            _ => drop(cache.compute(key(n), |_| Op::Put(value(n)))),
        }
        assert!(!cache.insert_if_absent(key(n), value(n + 1)));
        assert_eq!(cache.read(&key(n), |found| *found == value(n)), Some(true));
        for (key, value) in &cache.pin() {
            assert!(is_aligned(key) && is_aligned(value));
        }
        if n % 5 == 0 {
            assert!(cache.invalidate(&key(n)) && !cache.contains_key(&key(n)));
        }
    }
    check_invariants(&cache);
}

fn is_aligned<T>(item: &T) -> bool {
    // Hidden from the optimizer, which takes every reference to be aligned.
    std::hint::black_box(std::ptr::from_ref(item)).is_aligned()
}

#[test]
fn structs_that_are_not_clone() {
    #[derive(Debug, PartialEq, Eq, Hash)]
    struct Record {
        name: String,
        flags: u8,
    }
    let record = |n: u64| Record {
        name: n.to_string(),
        flags: n as u8,
    };
    churn(record, record);
}

#[test]
fn zero_sized_and_tiny_types() {
    churn(|_| (), |_| ());
    churn(|n| n as u8, |n| [n as u8; 3]);
}

#[test]
fn over_aligned_and_large_types() {
    #[derive(Debug, PartialEq, Eq, Hash)]
    #[repr(align(256))]
    struct Wide<T>(T);
    #[derive(Debug, PartialEq)]
    #[repr(align(4096))]
    struct Page([u64; 2_500]);

    churn(Wide, |_| Wide(()));
    churn(|n| n as u8, |n| Page([n; 2_500]));
}

#[test]
fn types_that_borrow_or_stay_on_one_thread() {
    let words: Vec<_> = (0..=600).map(|n| format!("word {n}")).collect();
    let word = |n: u64| words[n as usize].as_str();
    churn(word, |n| Rc::new(Cell::new(word(n))));
}

#[test]
fn lookups_take_any_borrowed_form() {
    #[derive(Hash)]
    struct Route<'a>(&'a str, u16);

    impl Equivalent<(String, u16)> for Route<'_> {
        fn equivalent(&self, key: &(String, u16)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }

    let names: Cache<String, u64> = Cache::new(1_000);
    names.insert("a".into(), 1);
    assert_eq!((names.get("a"), names.peek("a")), (Some(1), Some(1)));
    assert_eq!((names.remove("a"), names.get("a")), (Some(1), None));

    let routes = Cache::new(1_000);
    routes.insert(("host".to_string(), 80), 1);
    assert_eq!(routes.get(&Route("host", 80)), Some(1));
    assert!(!routes.invalidate(&Route("host", 81)) && routes.invalidate(&Route("host", 80)));
}

#[test]
fn a_cache_is_shared_by_reference_arc_or_static() {
    static SHARED: LazyLock<Cache<u64, u64>> = LazyLock::new(|| Cache::new(8));
    let (borrowed, counted) = (Cache::new(8), Arc::new(Cache::new(8)));
    on_threads(4, |thread| {
        for cache in [&*SHARED, &borrowed, &*Arc::clone(&counted)] {
            cache.insert(thread, thread);
        }
    });
    assert_eq!((SHARED.len(), borrowed.len(), counted.len()), (4, 4, 4));
}

/// Checked by the compiler.
const _: () = {
    const fn is_shareable<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug>() {}
    is_shareable::<Cache<String, Mutex<u8>>>();
    is_shareable::<Cache<u8, u8, Lru, FnMapper<u8>, std::hash::RandomState>>();
    is_shareable::<(Cache<u8, u8, Mru>, Cache<u8, u8, Fifo>, Cache<u8, u8, Lfu>)>();
    is_shareable::<(BuildError, ManualClock, Stats)>();
};

#[test]
fn debug_shows_the_size_but_no_entry() {
    let cache: Cache<String, u64> = Cache::new(8);
    cache.insert("secret".into(), 1);
    for shown in [format!("{cache:?}"), format!("{:?}", cache.pin())] {
        assert_mentions(&shown, &["len: 1", "capacity: 8"]);
        assert!(!shown.contains("secret"));
    }
}

#[test]
fn extend_and_iteration_by_reference() {
    let mut cache = Cache::new(8);
    cache.extend([(1_u64, 10_u64), (2, 0)]);
    (&cache).extend([(2, 20), (3, 30)]);
    let mut owned: Vec<_> = (&cache).into_iter().collect();
    let pinned = cache.pin();
    assert!((&pinned).into_iter().map(|(k, v)| (*k, *v)).eq(&cache));
    owned.sort_unstable();
    assert_eq!(owned, [(1, 10), (2, 20), (3, 30)]);
}

#[test]
fn get_many_is_lazy_and_knows_its_length() {
    let cache = Cache::<u64, u64>::new(8);
    let (keys, pinned) = ([7; 100], cache.pin());
    let mut values = pinned.get_many(&keys);
    for left in (0..100).rev() {
        cache.insert(7, left as u64);
        assert_eq!(values.next(), Some(Some(&(left as u64))));
        assert_eq!(values.size_hint(), (left, Some(left)));
    }
    assert_eq!((values.next(), values.next()), (None, None));
}

#[test]
fn a_permit_can_stand_in_for_one_that_lives_less_long() {
    fn shorten<'short>(
        claim: waycache::Claim<'static, u64, u64>,
    ) -> waycache::Claim<'short, u64, u64> {
        claim
    }
    static CACHE: std::sync::LazyLock<Cache<u64, u64>> = std::sync::LazyLock::new(|| Cache::new(8));
    if let waycache::Claim::Permit(permit) = shorten(CACHE.claim(&1, |_| true)) {
        permit.insert(2);
    }
    assert_eq!(CACHE.get(&1), Some(2));
}
