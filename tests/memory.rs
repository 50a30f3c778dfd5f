//! What the cache asks of the allocator. The counts are per thread, so tests do not disturb each
//! other.

use std::hash::{Hash, Hasher};
use std::hint::black_box;
use std::time::Duration;

use allocation_counter::measure;
use futures::FutureExt;
use waycache::{Builder, Cache};

fn with_every_service<K: Clone + Eq>(capacity: usize) -> Cache<K, u64> {
    let hour = Duration::from_secs(3_600);
    (Cache::builder().capacity(capacity).record_stats())
        .time_to_live(2 * hour)
        .time_to_idle(hour)
        .refresh_after(hour)
        .max_weight(1 << 40)
        .weigher(|_, _| 1)
        .eviction_listener(|_, _, _| ())
        .build()
        .unwrap()
}

#[test]
fn lookups_and_loader_hits_allocate_nothing() {
    for cache in [Cache::new(1_000), with_every_service(1_000)] {
        cache.get_or_insert_with("present", || 1);
        let look_up = || {
            for key in ["present", "absent"] {
                black_box((cache.get(key), cache.read(key, |value| *value)));
                black_box((cache.peek(key), cache.contains_key(key)));
                let pinned = cache.pin();
                black_box((pinned.get(key), pinned.get_many([key; 40]).count()));
            }
            assert_eq!(cache.get_or_insert_with("present", || 2), 1);
            assert_eq!(cache.try_get_or_insert_with("present", || Err(())), Ok(1));
            let hit = cache.get_or_insert_async("present", async { 2 });
            assert_eq!(hit.now_or_never(), Some(1));
            let hit = cache.try_get_or_insert_async("present", async { Err(()) });
            assert_eq!(hit.now_or_never(), Some(Ok(1)));
        };
        // A thread registers with the reclamation library on first use.
        look_up();
        let used = measure(|| (0..1_000).for_each(|_| look_up()));
        assert_eq!(used.count_total, 0);
    }
}

#[test]
fn steady_inserts_reuse_memory() {
    const INSERTS: u64 = 50_000;
    for cache in [Cache::new(4_096), with_every_service(4_096)] {
        // Evictions, and then replacements.
        for keys in [u64::MAX, 100] {
            let churn = |from| (from..from + INSERTS).for_each(|n| cache.insert(n % keys, n));
            churn(0);
            let used = measure(|| churn(INSERTS));
            assert!(used.count_total < INSERTS / 20, "{used:?}");
            assert!(used.bytes_current < 64 << 10, "{used:?}");
        }
    }
}

#[test]
fn loads_of_ever_new_keys_do_not_pile_up() {
    let cache = with_every_service(64);
    let load = |from: u64| {
        for key in from..from + 20_000 {
            let result = if key % 2 == 0 { Ok(key) } else { Err(()) };
            assert_eq!(cache.try_get_or_insert_with(&key, || result), result);
        }
    };
    load(0);
    let used = measure(|| load(20_000));
    assert!(used.bytes_current < 64 << 10, "{used:?}");
}

#[cfg(not(feature = "seize"))]
#[test]
fn an_empty_small_cache_takes_at_most_4_kib() {
    let mut cache = None;
    let used = measure(|| cache = Some(Box::new(Cache::<u64, u64>::new(16))));
    assert!(used.bytes_current <= 4_096, "{used:?}");
}

/// The bytes that a cache has allocated when `work` has returned it.
fn bytes_of(work: impl FnOnce() -> Cache<u64, u64>) -> i64 {
    let mut cache = None;
    measure(|| cache = Some(work())).bytes_current
}

fn filled(builder: Builder<u64, u64>, entries: u64) -> Cache<u64, u64> {
    let mut cache = builder.build().unwrap();
    cache.extend((0..entries).map(|key| (key, key)));
    cache
}

#[test]
fn an_unused_cache_is_small_whatever_its_size() {
    let builder = Cache::builder;
    let weighted = builder().max_weight(1 << 40).weigher(|_, _| 1);
    let large = [
        builder().capacity(20_000_000),
        builder().unbounded(),
        weighted,
    ];
    for builder in large {
        let bytes = bytes_of(|| filled(builder, 0));
        assert!(bytes <= 4_096, "{bytes} bytes");
    }
}

#[test]
fn a_generous_capacity_costs_only_what_its_entries_need() {
    let builder = Cache::builder().capacity(20_000_000);
    let peak = measure(|| drop(filled(builder, 100_000))).bytes_max;
    println!("{peak} bytes at the peak");
    assert!(peak <= 10 << 20, "{peak} bytes");
}

#[test]
fn a_cache_that_shrinks_a_lot_gives_its_memory_back() {
    let shrinks: [fn(&Cache<u64, u64>); 3] = [
        |cache| cache.set_capacity(200).unwrap(),
        |cache| cache.set_max_weight(200),
        |cache| cache.retain(|key, _| *key < 200),
    ];
    for shrink in shrinks {
        let bytes = bytes_of(|| {
            let cache = filled(Cache::builder().capacity(30_000).weigher(|_, _| 1), 30_000);
            shrink(&cache);
            cache
        });
        println!("{bytes} bytes for 200 entries");
        assert!(bytes <= 128 << 10, "{bytes} bytes");
    }
}

#[test]
fn an_entry_pays_eight_bytes_for_each_service_that_it_uses() {
    let bytes_of_an_entry = |builder: Builder<u64, u64>| {
        let cache = filled(builder.capacity(100), 1);
        measure(|| cache.insert(1, 1)).bytes_current
    };
    let (builder, hour) = (Cache::builder, Duration::from_secs(3_600));
    let plain = bytes_of_an_entry(builder());
    let extras = [
        builder().time_to_live(Duration::MAX).weigher(|_, _| 0),
        builder().time_to_live(hour),
        builder().weigher(|_, _| 1),
        builder().time_to_live(hour).weigher(|_, _| 1),
    ];
    let extras = extras.map(|builder| bytes_of_an_entry(builder) - plain);
    assert_eq!(extras, [0, 8, 8, 16]);
}

/// glibc adds an 8-byte header, rounds up to 16 bytes, and gives at least 32.
fn glibc_block(size: i64) -> i64 {
    ((size + 8 + 15) / 16 * 16).max(32)
}

/// The counter gives only totals. So the size of an entry's block is measured by itself, and every
/// other block is charged the most that glibc's heap could add to it. The unused end of the last
/// page of a mapped array is not counted.
fn bytes_per_entry_after_churn(builder: fn() -> Builder<u64, u64>) -> f64 {
    const ENTRIES: usize = 100_000;
    const ARRAY_ALIGNMENT: i64 = 128;

    let build = || builder().capacity(ENTRIES).build().unwrap();
    let probe = build();
    probe.insert(0, 0);
    let entry = measure(|| probe.insert(1, 1));
    assert_eq!(entry.count_total, 1, "an entry is no longer one block");

    let mut cache = None;
    let arrays = measure(|| cache = Some(Box::new(build())));
    let cache = cache.unwrap();
    let churn = measure(|| (0..3 * ENTRIES as u64).for_each(|key| cache.insert(key, key)));
    assert_eq!(cache.len(), ENTRIES);

    let entries = ENTRIES as i64;
    let rounding = arrays.count_current * (ARRAY_ALIGNMENT + 32)
        + entries * (glibc_block(entry.bytes_current) - entry.bytes_current)
        + (churn.count_current - entries) * 32;
    let total = arrays.bytes_current + churn.bytes_current + rounding;
    let bytes = total as f64 / entries as f64;
    println!("{bytes:.2} bytes per entry: {arrays:?}, then {churn:?}");
    bytes
}

#[test]
fn an_entry_takes_at_most_56_bytes_after_churn() {
    assert!(bytes_per_entry_after_churn(Cache::builder) <= 56.0);
}

/// Its deadline takes 8 bytes, which glibc rounds up to 16.
#[test]
fn an_entry_with_a_time_to_live_takes_at_most_72_bytes_after_churn() {
    let builder = || Cache::builder().time_to_live(Duration::from_secs(3_600));
    assert!(bytes_per_entry_after_churn(builder) <= 72.0);
}

/// Keys with the same first number have the same hash.
#[derive(PartialEq, Eq)]
struct Crowded(u64, usize);

impl Hash for Crowded {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

/// Each crowd makes a set overflow, and the table moves now and then to be rid of those blocks.
#[test]
fn a_stalled_call_does_not_make_a_table_of_constant_size_pile_up() {
    const LEN: u64 = 500;
    let cache = Cache::new(1_000);
    (0..LEN).for_each(|key| cache.insert(Crowded(key, 0), key));
    let (crowd, mut hashes) = (0..=cache.ways(), LEN..);
    let mut churn = || {
        for hash in hashes.by_ref().take(1_000) {
            let keys = || crowd.clone().map(|member| Crowded(hash, member));
            keys().for_each(|key| cache.insert(key, hash));
            keys().for_each(|key| assert!(cache.invalidate(&key)));
        }
    };
    let stalled = cache.read(&Crowded(0, 0), |_| {
        churn();
        let used = measure(&mut churn);
        assert!(used.bytes_current < 128 << 10, "{used:?}");
    });
    assert!(stalled.is_some());
}
