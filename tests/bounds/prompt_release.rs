//! `release_promptly`, for values that hold a resource.

use std::future::ready;
use std::sync::{Arc, Mutex};
use std::thread;

use futures::executor::block_on;
use waycache::{Claim, ManualClock, Op, Permit, RemovalCause};

use crate::common::{Tracked, Tracker, on_threads};
use crate::fixture::{Heard, SECOND, TrackedBuilder, TrackedCache, builder, each_kind, weighted};
use crate::stop::{Site, pass, stop_at};

/// A value that was still being read goes within this many calls after its reader is done.
const CALLS: usize = 64;

type Call = fn(&TrackedCache, u64, &Tracker);

fn permit(cache: &TrackedCache, key: u64) -> Permit<'_, u64, Tracked> {
    match cache.claim(&key, |_| false) {
        Claim::Permit(permit) => permit,
        Claim::Found(_) => unreachable!(),
    }
}

const WRITES: [Call; 17] = [
    |cache, key, values| cache.insert(key, values.track(1)),
    |cache, key, values| cache.insert_with_ttl(key, values.track(1), SECOND),
    |cache, key, values| _ = cache.insert_if_absent(key, values.track(1)),
    |cache, key, _| _ = cache.remove(&key),
    |cache, key, _| _ = cache.remove_if(&key, |_| true),
    |cache, key, _| _ = cache.invalidate(&key),
    |cache, key, values| _ = cache.compute(key, |_| Op::Update(values.track(1))),
    |cache, key, _| _ = cache.compute(key, |_| Op::Remove),
    |cache, key, _| _ = cache.set_ttl(&key, SECOND),
    |cache, key, values| _ = cache.get_or_insert_with(&key, || values.track(1)),
    |cache, key, values| _ = block_on(cache.get_or_insert_async(&key, ready(values.track(1)))),
    |cache, key, values| {
        _ = cache.get_or_load_all(&[key], |_| Ok::<_, ()>([(key, values.track(1))]))
    },
    |cache, key, values| _ = permit(cache, key).insert(values.track(1)),
    |cache, key, _| _ = permit(cache, key).remove(),
    |cache, key, _| cache.retain(|other, _| *other != key),
    |cache, key, _| cache.invalidate_if(|other, _| *other == key),
    |cache, key, _| cache.invalidate_keys(|other| *other == key),
];

const LOOKUPS: [Call; 7] = [
    |cache, key, _| _ = cache.get(&key),
    |cache, key, _| _ = cache.read(&key, |_| ()),
    |cache, key, _| _ = cache.peek(&key),
    |cache, key, _| _ = cache.contains_key(&key),
    |cache, key, _| _ = cache.remaining_ttl(&key),
    |cache, key, _| _ = cache.pin().get(&key),
    |cache, key, _| _ = cache.pin().get_many([&key]).count(),
];

fn prompt(builder: TrackedBuilder) -> TrackedCache {
    builder.release_promptly().build().unwrap()
}

#[test]
fn a_call_has_dropped_what_it_took_out_when_it_returns() {
    for has_listener in [false, true] {
        for (kind, mut builder) in each_kind(192) {
            if has_listener {
                builder = builder.eviction_listener(|_, _, _| ());
            }
            let (cache, values) = (prompt(builder), Tracker::new());
            for key in 0..600 {
                cache.insert(key, values.track(1));
                // The first key has a value. The second is new, and evicts once the cache is full.
                for key in [key, key + 1_000] {
                    let index = key as usize % WRITES.len();
                    WRITES[index](&cache, key, &values);
                    assert_eq!(values.live(), cache.len(), "{kind}, write {index}");
                }
            }
            _ = cache.set_capacity(20);
            assert_eq!(values.live(), cache.len());
            cache.max_weight().inspect(|_| cache.set_max_weight(10));
            assert_eq!(values.live(), cache.len());
            cache.clear();
            values.assert_all_dropped();
        }
    }
}

#[test]
fn so_has_one_whose_listener_writes() {
    let (slot, values) = (Arc::new(Mutex::new(None::<TrackedCache>)), Tracker::new());
    let handle = Arc::clone(&slot);
    // Each removal causes the next, far deeper than listeners nest.
    let cache = prompt(builder().capacity(100).eviction_listener(move |key, _, _| {
        let cache = handle.lock().unwrap().clone().unwrap();
        cache.invalidate(&(key + 1));
    }));
    *slot.lock().unwrap() = Some(cache.clone());
    (0..20).for_each(|key| cache.insert(key, values.track(1)));
    cache.invalidate(&0);
    values.assert_all_dropped();
    slot.lock().unwrap().take();
}

/// Each kind of call must free what a reader has held back. `hold_back` removes the key 0 meanwhile.
fn assert_goes_after_its_reader(hold_back: impl Fn(&TrackedCache)) {
    for (index, call) in LOOKUPS.iter().chain(&WRITES).enumerate() {
        let cache = prompt(builder().capacity(100));
        let (held, others) = (Tracker::new(), Tracker::new());
        cache.insert(0, held.track(1));
        cache.insert(1, others.track(1));
        hold_back(&cache);
        (0..CALLS).for_each(|_| call(&cache, 1, &others));
        assert_eq!(held.live(), 0, "call {index}");
    }
}

#[test]
fn a_value_that_another_thread_was_reading_goes_soon_after() {
    assert_goes_after_its_reader(|cache| {
        thread::scope(|scope| {
            let read = |value: &Tracked| {
                pass(Site::Closure);
                value.id()
            };
            let _reader = stop_at(scope, Site::Closure, move || _ = cache.read(&0, read));
            // The thread that removes it has gone too, by the time that the reader is done.
            scope.spawn(|| cache.invalidate(&0)).join().unwrap();
        });
    });
}

#[test]
fn a_value_that_an_enclosing_call_was_reading_goes_soon_after() {
    assert_goes_after_its_reader(|cache| {
        cache.read(&0, |value| assert!(cache.invalidate(&0) && value.id() == 1));
    });
}

#[test]
fn a_value_that_a_view_was_reading_goes_soon_after() {
    assert_goes_after_its_reader(|cache| {
        let view = cache.pin();
        let value = view.get(&0).unwrap();
        assert!(thread::scope(|scope| scope
            .spawn(|| cache.invalidate(&0))
            .join()
            .unwrap()));
        (0..2 * CALLS).for_each(|_| _ = cache.get(&1));
        assert_eq!(value.id(), 1);
    });
    assert_goes_after_its_reader(|cache| assert_eq!(cache.pin().remove(&0).unwrap().id(), 1));
}

#[test]
fn lookups_alone_free_all_that_racing_threads_have_left() {
    for (kind, builder) in each_kind(16) {
        let (cache, values) = (prompt(builder), Tracker::new());
        on_threads(8, |thread| {
            let calls = LOOKUPS.iter().chain(&WRITES).cycle().skip(thread as usize);
            (0..500)
                .zip(calls)
                .for_each(|(step, call)| call(&cache, step % 23, &values));
        });
        (0..CALLS).for_each(|_| _ = cache.contains_key(&0));
        assert_eq!(values.live(), cache.len(), "{kind}");
    }
}

#[test]
fn a_cache_that_is_only_read_frees_what_has_expired_and_tells_the_listener() {
    const KEYS: u64 = 300;
    for (index, look_up) in LOOKUPS.into_iter().enumerate() {
        // The lookups are for the expired keys themselves, or for one that was never there.
        for (keys, lookups) in [(0..KEYS, KEYS as usize), (KEYS..KEYS + 1, 5_000)] {
            let (clock, expired, values) = (ManualClock::new(), Heard::default(), Tracker::new());
            let builder = builder()
                .capacity(1_000)
                .time_to_live(SECOND)
                .clock(clock.clone());
            let cache = prompt(builder.eviction_listener(expired.listener(RemovalCause::Expired)));
            (0..KEYS).for_each(|key| cache.insert(key, values.track(1)));
            clock.advance(2 * SECOND);
            (keys.cycle().take(lookups)).for_each(|key| look_up(&cache, key, &values));
            assert_eq!(
                (expired.count() as u64, cache.len()),
                (KEYS, 0),
                "lookup {index}"
            );
            (0..CALLS).for_each(|_| look_up(&cache, 0, &values));
            assert_eq!(values.live(), 0, "lookup {index}");
        }
    }
}

#[test]
fn a_loaded_value_that_is_not_cached_goes_to_the_listener_once() {
    const LOADED: u64 = 5;
    type Load = fn(&TrackedCache, &dyn Fn() -> Tracked);
    let loads: [Load; 4] = [
        |cache, load| _ = cache.get_or_insert_with(&0, load),
        |cache, load| _ = block_on(cache.get_or_insert_async(&0, async { load() })),
        |cache, load| _ = cache.get_or_load_all(&[0], |_| Ok::<_, ()>([(0, load())])),
        |cache, load| _ = permit(cache, 0).insert(load()),
    ];
    let mishaps: [fn(&TrackedCache, &ManualClock); 6] = [
        |cache, _| cache.insert(0, Tracker::new().track(1)),
        |cache, _| _ = cache.invalidate(&0),
        |cache, _| cache.clear(),
        |cache, _| cache.set_max_weight(LOADED - 1),
        |cache, _| cache.set_capacity(0).unwrap(),
        |_, clock| clock.advance(2 * SECOND),
    ];
    for (load_index, load) in loads.into_iter().enumerate() {
        for (index, mishap) in mishaps.into_iter().enumerate() {
            let (clock, values) = (ManualClock::new(), Tracker::new());
            let heard = Arc::new(Mutex::new(Vec::new()));
            let log = Arc::clone(&heard);
            let builder = weighted(100).load_timeout(SECOND).clock(clock.clone());
            let cache = prompt(builder.eviction_listener(move |key, value, _| {
                log.lock().unwrap().push((*key, value.id()));
            }));
            load(&cache, &|| {
                mishap(&cache, &clock);
                values.track(LOADED)
            });
            let outcome = (heard.lock().unwrap().clone(), values.live());
            assert_eq!(
                outcome,
                (vec![(0, LOADED)], 0),
                "load {load_index}, mishap {index}"
            );
        }
    }
}
