//! Policies written from the public trait alone.

use std::collections::TryReserveError;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock, Mutex};

use waycache::policy::{Policy, Set, Way};
use waycache::{Cache, RemovalCause};

use crate::common::{assert_mentions, assert_panics, check_invariants, on_threads, watchdog};

/// The clock algorithm, with a bit per slot, a hand per set and a count of evictions per cache.
#[derive(Default)]
struct SecondChance {
    evictions: Arc<AtomicU64>,
}

type ClockWay<'a> = Way<'a, u64, u64, AtomicUsize, AtomicBool>;

impl Policy<u64, u64> for SecondChance {
    type SetState = AtomicUsize;
    type SlotState = AtomicBool;

    fn on_insert(&self, way: ClockWay, _hash: u64) {
        way.state().store(false, Relaxed);
    }

    fn on_hit(&self, way: ClockWay, _hash: u64) {
        way.state().store(true, Relaxed);
    }

    fn on_remove(&self, way: ClockWay, cause: RemovalCause) {
        if cause == RemovalCause::Size {
            way.set().state().store(way.index() + 1, Relaxed);
            self.evictions.fetch_add(1, Relaxed);
        }
    }

    fn victim(&self, set: Set<u64, u64, AtomicUsize, AtomicBool>, _: Option<u64>) -> Option<usize> {
        let laps = set.iter().cycle().skip(set.state().load(Relaxed));
        (laps.take(2 * set.ways()))
            .find(|way| !way.state().swap(false, Relaxed))
            .map(|way| way.index())
    }
}

#[test]
fn state_is_kept_apart_for_each_slot_and_set() {
    let policy = SecondChance::default();
    let evictions = Arc::clone(&policy.evictions);
    let builder = Cache::builder().sets(2).ways(3).policy(policy);
    let cache = (builder.set_mapper(|key, _| *key as usize / 100).build()).unwrap();
    let insert = |keys: &[u64]| (&cache).extend(keys.iter().map(|key| (*key, 0)));

    insert(&[0, 1, 2, 100, 101, 102]);
    cache.get(&0);
    cache.get(&101);
    // Set 0 spares key 0, then evicts 1 and 2. Set 1 evicts 100, spares 101 and evicts 102.
    insert(&[3, 103, 4, 104]);

    let mut keys: Vec<_> = cache.iter().map(|(key, _)| key).collect();
    keys.sort_unstable();
    assert_eq!(keys, [0, 3, 4, 101, 103, 104]);
    assert_eq!(evictions.load(Relaxed), 4);
}

#[test]
fn a_policy_hears_of_every_eviction_under_threads() {
    let policy = SecondChance::default();
    let evictions = Arc::clone(&policy.evictions);
    let builder = Cache::builder().sets(2).ways(3).policy(policy);
    let cache = (builder.set_mapper(|key, sets| *key as usize % sets).build()).unwrap();
    on_threads(4, |thread| {
        (&cache).extend((0..5_000).map(|n| (thread * 5_000 + n, n)));
    });
    assert_eq!(evictions.load(Relaxed), 20_000 - 6);
    check_invariants(&cache);
}

/// Writes down what it is told, and leaves the choice of victim to a closure.
struct Witness {
    log: Log,
    choose: Box<dyn Fn() -> Option<usize> + Send + Sync>,
}

type Log = Arc<Mutex<Vec<(String, Option<u64>)>>>;

impl Witness {
    fn note(&self, event: &str, way: Way<u64, u64>, hash: Option<u64>) {
        let line = format!("{event} {}={}", way.key(), way.value());
        self.log.lock().unwrap().push((line, hash));
    }
}

impl Policy<u64, u64> for Witness {
    type SetState = ();
    type SlotState = ();

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        (self.log.lock().unwrap()).push((format!("prepare {sets}x{ways}"), None));
        Ok(())
    }

    fn on_insert(&self, way: Way<u64, u64>, hash: u64) {
        self.note("insert", way, Some(hash));
    }

    fn on_update(&self, way: Way<u64, u64>, hash: u64) {
        self.note("update", way, Some(hash));
    }

    fn on_hit(&self, way: Way<u64, u64>, hash: u64) {
        self.note("hit", way, Some(hash));
    }

    fn on_remove(&self, way: Way<u64, u64>, cause: RemovalCause) {
        self.note(&format!("{cause:?}"), way, None);
    }

    fn victim(&self, set: Set<u64, u64>, incoming: Option<u64>) -> Option<usize> {
        set.iter().for_each(|way| self.note("scan", way, incoming));
        (self.choose)()
    }
}

fn witnessed(
    capacity: usize,
    choose: impl Fn() -> Option<usize> + Send + Sync + 'static,
) -> (Cache<u64, u64, Witness>, Log) {
    let log = Log::default();
    let policy = Witness {
        log: Arc::clone(&log),
        choose: Box::new(choose),
    };
    let builder = Cache::builder().capacity(capacity).policy(policy);
    (builder.build().unwrap(), log)
}

#[test]
fn a_policy_is_told_of_each_event_with_the_keys_hash() {
    let (cache, log) = witnessed(1, || Some(0));
    cache.insert(1, 10);
    cache.get(&1);
    cache.insert(1, 11);
    assert!(cache.peek(&1).is_some() && cache.contains_key(&1) && cache.get(&2).is_none());
    assert_eq!(cache.iter().count(), 1);
    cache.insert(2, 20);
    cache.remove(&2);

    let log = log.lock().unwrap();
    let (one, two) = (log[1].1, log[4].1);
    assert!(one.is_some() && two.is_some() && one != two);
    let expected = [
        ("prepare 1x1", None),
        ("insert 1=10", one),
        ("hit 1=10", one),
        ("update 1=11", one),
        ("scan 1=11", two),
        ("Size 1=11", None),
        ("insert 2=20", two),
        ("Explicit 2=20", None),
    ];
    assert_eq!(*log, expected.map(|(line, hash)| (line.to_string(), hash)));
}

#[test]
fn a_way_out_of_range_is_a_panic_that_names_the_policy() {
    for way in [2, 1_024, usize::MAX] {
        let (cache, _) = witnessed(2, move || Some(way));
        (&cache).extend([(1, 1), (2, 2)]);
        let words = ["policy", "Witness", &way.to_string()];
        assert_panics(&words, || cache.insert(3, 3));
        assert_panics(&words, || cache.get_or_insert_with(&3, || 3));

        assert_eq!((cache.remove(&1), cache.get(&2)), (Some(1), Some(2)));
        assert_eq!((cache.get_or_insert_with(&3, || 4), cache.len()), (4, 2));
        check_invariants(&cache);
    }
}

#[test]
fn a_policy_that_names_no_victim_cannot_refuse_a_key() {
    let (cache, _) = witnessed(2, || None);
    for key in 0..10 {
        cache.insert(key, key);
        assert_eq!(cache.get(&key), Some(key));
    }
    check_invariants(&cache);
}

#[test]
fn a_policy_that_adds_a_key_whenever_it_is_asked_cannot_stall_a_write() {
    static CACHE: LazyLock<Cache<u64, u64, Witness>> = LazyLock::new(|| {
        let (inside, next_key) = (AtomicBool::new(false), AtomicU64::new(100));
        let meddle = move || {
            if !inside.swap(true, Relaxed) {
                CACHE.insert(next_key.fetch_add(1, Relaxed), 0);
                inside.store(false, Relaxed);
            }
            Some(0)
        };
        witnessed(2, meddle).0
    });
    watchdog(|| (&*CACHE).extend([(1, 1), (2, 2), (3, 3)]));
    assert_eq!(CACHE.get(&3), Some(3));
    check_invariants(&CACHE);
}

#[test]
fn a_policy_that_cannot_get_its_memory_is_a_build_error() {
    struct Greedy(Vec<u8>);

    impl Policy<u64, u64> for Greedy {
        type SetState = ();
        type SlotState = ();

        fn prepare(&mut self, _sets: usize, _ways: usize) -> Result<(), TryReserveError> {
            self.0.try_reserve(usize::MAX)
        }

        fn victim(&self, _: Set<u64, u64>, _: Option<u64>) -> Option<usize> {
            None
        }
    }

    let builder = Cache::builder().capacity(8).policy(Greedy(Vec::new()));
    assert_mentions(&builder.build().unwrap_err().to_string(), &["capacity 8"]);
}
