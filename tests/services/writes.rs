//! Every kind of write to a key, and every state in which a load can find that key.

use std::time::Duration;

use waycache::Op;

use crate::callers::KEY;
use crate::fixture::{Fixture, seconds, sized};

pub const OLD: u64 = 1;
pub const LOADED: u64 = 2;
pub const WRITTEN: u64 = 3;
pub const RELOADED: u64 = 4;
const TOO_HEAVY: u64 = 1_000;

/// A name, a write, and what it leaves under the key.
pub type Write = (&'static str, fn(&Fixture), Option<u64>);

#[rustfmt::skip]
pub const WRITES: &[Write] = &[
    ("insert", |cache| cache.insert(KEY, WRITTEN), Some(WRITTEN)),
    ("pinned insert", |cache| cache.pin().insert(KEY, WRITTEN), Some(WRITTEN)),
    ("insert_with_ttl", |cache| cache.insert_with_ttl(KEY, WRITTEN, seconds(9)), Some(WRITTEN)),
    ("compute Put", |cache| _ = cache.compute(KEY, |_| Op::Put(WRITTEN)), Some(WRITTEN)),
    ("compute Update", |cache| _ = cache.compute(KEY, |_| Op::Update(WRITTEN)), Some(WRITTEN)),
    ("compute PutWithTtl", |cache| _ = cache.compute(KEY, |_| Op::PutWithTtl(WRITTEN, seconds(9))), Some(WRITTEN)),
    ("compute Remove", |cache| _ = cache.compute(KEY, |_| Op::Remove), None),
    ("remove", |cache| _ = cache.remove(&KEY), None),
    ("pinned remove", |cache| _ = cache.pin().remove(&KEY), None),
    ("invalidate", |cache| _ = cache.invalidate(&KEY), None),
    ("retain", |cache| cache.retain(|key, _| *key != KEY), None),
    ("invalidate_keys", |cache| cache.invalidate_keys(|key| *key == KEY), None),
    ("clear", |cache| cache.clear(), None),
    ("too heavy", |cache| cache.insert(KEY, TOO_HEAVY), None),
    ("expired at once", |cache| cache.insert_with_ttl(KEY, WRITTEN, Duration::ZERO), None),
    ("written, then expired", write_and_expire, None),
    ("written, then evicted", write_and_evict, None),
];

fn write_and_expire(cache: &Fixture) {
    cache.insert_with_ttl(KEY, WRITTEN, seconds(1));
    cache.pass_seconds(1);
}

fn write_and_evict(cache: &Fixture) {
    cache.insert_if_absent(KEY, WRITTEN);
    cache.compute(KEY, |old| match old {
        Some(&OLD) => Op::Put(WRITTEN),
        _ => Op::Keep,
    });
    cache.insert(KEY + 1, 0);
}

/// Why the key needs a load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Need {
    Absent,
    Expired,
    DueForRefresh,
}

pub const NEEDS: [Need; 3] = [Need::Absent, Need::Expired, Need::DueForRefresh];

pub fn cache_with(need: Need) -> Fixture {
    let builder = (sized(1).time_to_live(seconds(100))).refresh_after(seconds(10));
    let cache = Fixture::new(builder.max_weight(100).weigher(|_, value| *value));
    if need != Need::Absent {
        cache.insert(KEY, OLD);
        cache.pass_seconds(if need == Need::Expired { 100 } else { 10 });
    }
    cache
}
