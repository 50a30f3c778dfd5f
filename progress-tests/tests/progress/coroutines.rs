//! Stackful coroutines stop inside user code too, and their calls on one thread end in any order.

use generator::Gn;
use waycache::Cache;

use crate::alone;
use crate::common::check_invariants;

/// More than the depth to which listeners nest.
const COROUTINES: u64 = 7;

// The scoped form cannot yield from a callback that the cache owns.
#[allow(deprecated)]
fn pause() {
    generator::yield_with(());
}

/// Starts each call, and then finishes them first to last, last to first, and from the middle.
fn in_any_order(call: fn(&Cache<u64, u64>, u64)) {
    let _alone = alone();
    for stride in [1, COROUTINES - 1, 3] {
        let (notify, heard) = std::sync::mpsc::channel();
        let builder = Cache::<u64, u64>::builder().capacity(100);
        let builder = builder.eviction_listener(move |key, value, _| {
            if *value == 0 {
                pause();
                notify.send(*key).unwrap();
            }
        });
        let cache = std::sync::Arc::new(builder.build().unwrap());
        (0..COROUTINES).for_each(|key| cache.insert(key, 0));
        let mut coroutines = Vec::from_iter((0..COROUTINES).map(|key| {
            let cache = cache.clone();
            Gn::<()>::new_opt(0x10000, move || call(&cache, key))
        }));
        coroutines.iter_mut().for_each(|call| _ = call.next());
        for turn in 1..=COROUTINES {
            coroutines[(turn * stride % COROUTINES) as usize]
                .by_ref()
                .for_each(drop);
        }
        drop(coroutines);
        assert_eq!(heard.try_iter().count() as u64, COROUTINES);
        for key in 0..COROUTINES {
            assert_eq!(cache.remove(&key), Some(1));
            assert_eq!(cache.get_or_insert_with(&key, || 2), 2);
        }
        check_invariants(&cache);
    }
}

#[test]
fn in_the_listener() {
    in_any_order(|cache, key| cache.insert(key, 1));
}

#[test]
fn in_a_loader() {
    in_any_order(|cache, key| {
        cache.get_or_insert_with(&(key + COROUTINES), || {
            pause();
            1
        });
        cache.insert(key, 1);
    });
}

#[test]
fn in_a_reader_and_under_a_view() {
    in_any_order(|cache, key| {
        let view = cache.pin();
        cache.read(&key, |_| pause());
        view.insert(key, 1);
    });
}
