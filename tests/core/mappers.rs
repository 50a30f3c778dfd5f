//! Placing keys in sets: by hash, by a closure, and by a mapper of the user's own type.

use waycache::policy::{Adaptive, Lru};
use waycache::{Builder, Cache, FnMapper, Op, SetMapper};

use crate::common::{ConstantHasher, IdentityHasher, assert_panics, check_invariants, on_threads};

/// A tenant and one of its items.
type Key = (u32, u64);
type TenantCache = Cache<Key, u64, Adaptive, FnMapper<Key>>;

/// A cache in which each tenant has the set of its own number.
pub fn by_tenant(builder: Builder<Key, u64>) -> TenantCache {
    (builder.set_mapper(|key, _| key.0 as usize).build()).unwrap()
}

/// Overfills a tenant's set, and returns how many of its keys stay.
pub fn flood(cache: &TenantCache, tenant: u32) -> usize {
    let items = 0..2 * cache.ways() as u64;
    for item in items.clone() {
        cache.insert((tenant, item), item);
    }
    (items.filter(|item| cache.contains_key(&(tenant, *item)))).count()
}

#[test]
fn busy_tenants_never_evict_a_quiet_one() {
    let cache = by_tenant(Cache::builder().sets(5).ways(32));
    (&cache).extend((0..32).map(|item| ((4, item), item)));
    on_threads(4, |tenant| {
        for item in 0..10_000 {
            cache.insert((tenant as u32, item), item);
        }
    });
    assert!((0..32).all(|item| cache.get(&(4, item)) == Some(item)));
    assert_eq!(cache.len(), 5 * 32);
    check_invariants(&cache);
}

#[test]
fn a_tenant_cannot_take_more_than_its_set() {
    let cache = by_tenant(Cache::builder().sets(3).ways(8));
    assert_eq!((flood(&cache, 1), cache.len()), (8, 8));
}

/// Reads the tenant from a path such as `2/index.html`.
struct ByDirectory;

impl<Q: AsRef<str> + ?Sized> SetMapper<Q> for ByDirectory {
    fn set_of(&self, path: &Q, _hash: u64, _sets: usize) -> usize {
        path.as_ref().split('/').next().unwrap().parse().unwrap()
    }
}

#[test]
fn a_mapper_of_your_own_serves_borrowed_keys() {
    let builder = Cache::builder().sets(3).ways(2).policy(Lru);
    let cache: Cache<String, u64, _, _> = builder.mapper(ByDirectory).build().unwrap();
    cache.insert("0/a".into(), 1);
    assert_eq!(cache.get_or_insert_with("0/b", || 2), 2);
    (&cache).extend((0..100).map(|n| (format!("1/{n}"), n)));

    let paths = ["0/a", "0/b", "1/97", "1/99", "2/a"];
    let expected = [Some(&1), Some(&2), None, Some(&99), None];
    assert!(cache.pin().get_many(paths).eq(expected));
    assert_eq!((cache.remove("0/a"), cache.get("0/a")), (Some(1), None));
    check_invariants(&cache);
    assert_panics(&["mapper", "ByDirectory"], || cache.get("3/a"));
}

#[test]
fn a_set_out_of_range_is_a_panic_that_names_the_mapper() {
    let cache = by_tenant(Cache::builder().sets(4).ways(2));
    cache.insert((3, 0), 1);
    for key in [(4, 0), (u32::MAX, 0)] {
        let words = ["mapper", &key.0.to_string()];
        assert_panics(&words, || cache.get(&key));
        assert_panics(&words, || cache.peek(&key));
        assert_panics(&words, || cache.insert(key, 1));
        assert_panics(&words, || cache.insert_if_absent(key, 1));
        assert_panics(&words, || cache.remove(&key));
        assert_panics(&words, || cache.compute(key, |_| Op::Put(1)));
        assert_panics(&words, || cache.get_or_insert_with(&key, || 1));
        assert_panics(&words, || cache.pin().get_many([&key]).count());
    }
    assert_eq!(cache.iter().collect::<Vec<_>>(), [((3, 0), 1)]);
    check_invariants(&cache);
}

#[test]
fn an_identity_hasher_fills_every_set_at_any_stride() {
    let powers = (0..48).map(|shift| 1 << shift);
    let decimal = (1..13).map(|digits| 10_u64.pow(digits));
    let others = [3, 7, 24, 48, 63, 89, 255, 4_095, 46_368, (1 << 32) + 1];
    for stride in powers.chain(decimal).chain(others) {
        for sets in [7, 64] {
            let builder = Cache::builder().sets(sets).ways(4).policy(Lru);
            let cache = builder.hasher(IdentityHasher::default()).build().unwrap();
            // With a random hash, a set would stay short of 4 keys once in 10^10 times.
            (&cache).extend((0..32 * sets as u64).map(|n| (n * stride, ())));
            assert_eq!(cache.len(), sets * 4, "stride {stride}, {sets} sets");
        }
    }
}

#[test]
fn equal_hashes_are_not_taken_for_equal_keys() {
    let builder = Cache::builder().sets(4).ways(20);
    let cache = builder.hasher(ConstantHasher).build().unwrap();
    on_threads(4, |thread| {
        for step in 0..3_000_u64 {
            let key = (step * 7 + thread) % 30;
            let found = match step % 4 {
                0 => cache.get(&key),
                1 => cache.remove(&key),
                2 => Some(cache.get_or_insert_with(&key, || !key)),
                _ => cache
                    .insert_if_absent(key, !key)
                    .then(|| cache.peek(&key))
                    .flatten(),
            };
            assert!(found.is_none_or(|value| value == !key));
        }
    });
    (&cache).extend((100..200).map(|key| (key, !key)));
    assert_eq!((cache.len(), cache.get(&199)), (20, Some(!199)));
    check_invariants(&cache);
}
