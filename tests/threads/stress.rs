//! Keys and values that own heap memory, borrowed while other threads remove them.

use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::{Builder, Cache, Op};

use crate::common::{Tracker, check_invariants, on_threads, watchdog};
use crate::page::{Page, name};

const THREADS: u64 = 8;
const CALLS_PER_THREAD: usize = 10_000;
const KEYS: u64 = 48;

fn random_call(cache: &Cache<String, Page>, tracker: &Tracker, rng: &mut StdRng) {
    let number = rng.random_range(0..KEYS);
    let (key, page) = (name(number), || Page::new(tracker, number));
    let check = |page: &Page| page.assert_is(&key);
    match rng.random_range(0..200) {
        0..40 => drop(cache.read(&key, check)),
        40..50 => cache.get(&key).iter().for_each(check),
        50..110 => cache.insert(key, page()),
        110..120 => drop(cache.insert_if_absent(key, page())),
        120..130 => cache.insert_with_ttl(key, page(), Duration::from_micros(number)),
        130..150 => cache.remove(&key).iter().for_each(check),
        150..170 => check(&cache.get_or_insert_with(&key, page)),
        170..194 => drop(cache.compute(key.clone(), |old| {
            old.into_iter().for_each(check);
            Op::Put(page())
        })),
        194 => cache.retain(|key, page| {
            page.assert_is(key);
            page.number.id() % 2 == 0
        }),
        195 => cache.run_pending_tasks(),
        196 => cache.iter().for_each(|(key, page)| page.assert_is(&key)),
        _ => {
            let pinned = cache.pin();
            let mut borrowed: Vec<_> = pinned.iter().collect();
            let keys: Vec<_> = borrowed.iter().map(|(key, _)| *key).collect();
            let found = keys.iter().zip(pinned.get_many(keys.iter().copied()));
            borrowed.extend(found.filter_map(|(key, page)| Some((*key, page?))));
            borrowed.extend(pinned.remove(&key).map(|page| (&key, page)));
            thread::yield_now();
            cache.run_pending_tasks();
            borrowed.iter().for_each(|(key, page)| page.assert_is(key));
        }
    }
}

fn stress(builder: Builder<String, Page>) {
    let cache = builder.sets(4).ways(4).build().unwrap();
    watchdog(move || {
        let tracker = Tracker::new();
        on_threads(THREADS, |thread| {
            let mut rng = StdRng::seed_from_u64(thread);
            (0..CALLS_PER_THREAD).for_each(|_| random_call(&cache, &tracker, &mut rng));
        });
        // Without their short lifetimes, so that none expires in the middle of the check.
        for (key, page) in cache.iter() {
            cache.insert(key, page);
        }
        check_invariants(&cache);
        drop(cache);
        tracker.assert_all_dropped();
    });
}

#[test]
fn borrowed_values_stay_intact() {
    stress(Cache::builder());
}

#[test]
fn borrowed_values_stay_intact_with_services_on() {
    stress(
        Cache::builder()
            .time_to_idle(Duration::from_secs(3600))
            .weigher(|_, page: &Page| page.text.len() as u64)
            .max_weight(200)
            .eviction_listener(|key: &String, page, _| page.assert_is(key))
            .record_stats(),
    );
}
