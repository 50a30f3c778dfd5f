//! Loads of keys that come in the order of `iter()`, which is far from random.

use waycache::Cache;

#[test]
fn a_bulk_reload_never_stores_a_value_under_another_key() {
    for _ in 0..60 {
        let cache: Cache<u64, u64> = Cache::new(20_000);
        (0..10_000).for_each(|key| cache.insert(key, key));
        let keys = Vec::from_iter(cache.iter().map(|(key, _)| key));
        cache.clear();
        for chunk in keys.chunks(100) {
            let load = |keys: Vec<u64>| Ok::<_, ()>(keys.into_iter().map(|key| (key, key)));
            cache.get_or_load_many(chunk, load).unwrap();
        }
        assert_eq!(cache.iter().find(|(key, value)| key != value), None);
    }
}
