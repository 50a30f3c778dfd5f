//! A table's memory follows the number of its entries, and not how their hashes lie.

use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};

use waycache::policy::Adaptive;
use waycache::{Builder, ByHash, Cache, Claim};

use crate::alone;
use crate::heap::bytes_of;

/// Only its group is hashed.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    group: u64,
    member: u64,
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.group.hash(state);
    }
}

type Fixed = BuildHasherDefault<DefaultHasher>;
type FixedCache = Cache<Key, u64, Adaptive, ByHash, Fixed>;

/// The members in this range, with `size` of them to a hash.
fn in_groups(members: std::ops::Range<u64>, size: u64) -> Vec<Key> {
    let key = |member| Key {
        group: member / size,
        member,
    };
    members.map(key).collect()
}

fn filled(builder: Builder<Key, u64>, keys: &[Key]) -> FixedCache {
    let cache = builder.hasher(Fixed::default()).build().unwrap();
    keys.iter().for_each(|key| cache.insert(*key, key.member));
    assert!(
        keys.iter().all(|key| cache.peek(key) == Some(key.member)),
        "keys were lost"
    );
    cache
}

fn unbounded() -> Builder<Key, u64> {
    Cache::builder().unbounded()
}

#[test]
fn keys_with_equal_hashes_take_little_more_than_others() {
    let _alone = alone();
    let plain = bytes_of(filled(unbounded(), &in_groups(0..10_000, 1)));
    for size in [12, 33, 200] {
        let bytes = bytes_of(filled(unbounded(), &in_groups(0..10_000, size)));
        assert!(
            bytes < 2 * plain,
            "{bytes} bytes for {size} to a hash, and {plain} for one"
        );
    }
}

#[test]
fn so_do_keys_with_close_hashes() {
    let _alone = alone();
    let source = filled(unbounded(), &in_groups(0..50_000, 1));
    let page = Vec::from_iter(source.iter().map(|(key, _)| key).take(100));
    let builders: [fn() -> Builder<Key, u64>; 3] = [
        unbounded,
        || Cache::builder().capacity(1 << 20),
        || Cache::builder().max_weight(64 << 10).weigher(|_, _| 16),
    ];
    for builder in builders {
        let plain = bytes_of(filled(builder(), &in_groups(0..100, 1)));
        let bytes = bytes_of(filled(builder(), &page));
        assert!(
            bytes < 2 * plain,
            "{bytes} bytes, and {plain} for other keys"
        );
    }
}

#[test]
fn the_overflow_of_keys_that_have_gone_comes_back() {
    let _alone = alone();
    // They keep the table at one size, so no change of size clears the overflow away.
    let residents = in_groups(0..3_000, 1);
    let after = |waves: u64| {
        let cache = filled(unbounded(), &residents);
        for wave in 100..100 + waves {
            let keys = in_groups(wave * 20_000..wave * 20_000 + 200, 200);
            let keys = keys.iter().map(|key| Key {
                group: !wave,
                ..*key
            });
            keys.clone().for_each(|key| cache.insert(key, 0));
            keys.for_each(|key| assert!(cache.invalidate(&key)));
        }
        cache.run_pending_tasks();
        bytes_of(cache)
    };
    let (first, last) = (after(1), after(150));
    assert!(last < first * 3 / 2, "from {first} to {last} bytes");
}

#[test]
fn the_table_of_loads_settles_however_their_hashes_crowd() {
    let _alone = alone();
    let with_permits = |keys: &[Key]| {
        let cache = filled(Cache::builder().capacity(8), &[]);
        let claim = |key| match cache.claim(key, |_| true) {
            Claim::Permit(permit) => permit.into_owned(&cache),
            Claim::Found(_) => panic!("the cache is empty"),
        };
        let permits = Vec::from_iter(keys.iter().map(claim));
        cache.run_pending_tasks();
        bytes_of((permits, cache))
    };
    let plain = with_permits(&in_groups(0..300, 1));
    for start in (0..200).map(|trial| trial * 300) {
        let bytes = with_permits(&in_groups(start..start + 300, 60));
        assert!(bytes < 2 * plain, "{bytes} bytes, and {plain} for others");
    }
}
