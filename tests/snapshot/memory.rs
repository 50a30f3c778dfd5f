//! What a snapshot asks of the allocator.

use allocation_counter::measure;
use waycache::Cache;

use crate::fixture::ALL;

fn peak(entries: u64, limit: usize) -> u64 {
    let cache: Cache<_, _> = (0..entries).map(|key| (key, vec![0_u8; 100])).collect();
    (0..entries).step_by(3).for_each(|key| _ = cache.get(&key));
    measure(|| drop(cache.snapshot(limit))).bytes_max
}

#[test]
fn memory_follows_the_limit_and_not_the_cache() {
    for entries in [1_000, 30_000] {
        assert!(peak(entries, 100) < 100 * 500);
        assert!(peak(entries, ALL) < entries * 500);
    }
}
