//! The advice that a large table gives the kernel, as the flags of the process's mappings show it.

use std::fs;
use std::path::Path;

use waycache::policy::Lru;
use waycache::{Builder, Cache};

use crate::alone;

const CAPACITY: u64 = 400_000;

/// The mappings that are advised to use huge pages, or `None` if the kernel has none to give.
fn advised() -> Option<usize> {
    Path::new("/sys/kernel/mm/transparent_hugepage")
        .exists()
        .then_some(())?;
    let mappings = fs::read_to_string("/proc/self/smaps").ok()?;
    let flags = mappings.lines().filter(|line| line.starts_with("VmFlags:"));
    Some(flags.filter(|flags| flags.contains(" hg")).count())
}

fn strict() -> Builder<u64, u64, Lru> {
    Cache::builder().capacity(CAPACITY as usize).policy(Lru)
}

#[test]
fn only_a_dense_table_asks_for_them_and_the_advice_ends_with_it() {
    let _alone = alone();
    let Some(before) = advised() else { return };
    // The allocator may keep the memory of a second table, once it has seen the first one freed.
    for _ in 0..2 {
        let cache = strict().build().unwrap();
        (0..500).for_each(|key| cache.insert(key, key));
        assert_eq!(advised(), Some(before));
        (0..CAPACITY / 10).for_each(|key| cache.insert(key, key));
        assert_eq!(advised(), Some(before + 1));
        drop(cache);
        assert_eq!(advised(), Some(before));
    }
}

#[test]
fn reserved_room_gets_them_when_it_is_used_and_loses_them_when_it_goes() {
    let _alone = alone();
    let Some(before) = advised() else { return };
    let builder = Cache::builder().capacity(CAPACITY as usize);
    let cache = builder.initial_capacity(CAPACITY as usize).build().unwrap();
    (0..500_u64).for_each(|key| cache.insert(key, key));
    assert_eq!(advised(), Some(before));
    (0..CAPACITY / 10).for_each(|key| cache.insert(key, key));
    assert_eq!(advised(), Some(before + 1));
    cache.set_capacity(100).unwrap();
    cache.run_pending_tasks();
    assert_eq!(advised(), Some(before));
}

#[test]
fn a_cache_can_do_without() {
    let _alone = alone();
    let before = advised();
    let cache = strict().huge_pages(false).build().unwrap();
    (0..CAPACITY / 10).for_each(|key| cache.insert(key, key));
    assert_eq!(advised(), before);
}
