//! What a load does about a value that has expired, or is due for a refresh.

use std::future::{pending, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use allocation_counter::measure;
use futures::executor::block_on;
use waycache::{Cache, Claim, ManualClock, RemovalCause};

use crate::callers::{KEY, permit};
use crate::fixture::{Fixture, seconds, sized};
use crate::task::Task;

type Load = fn(&Cache<u64, u64>, &dyn Fn() -> u64);

const EVERY_LOAD: [Load; 11] = [
    |cache, load| _ = cache.get_or_insert_with(&KEY, load),
    |cache, load| _ = cache.try_get_or_insert_with(&KEY, || Ok::<_, ()>(load())),
    |cache, load| _ = cache.get_or_load(&KEY, || Ok::<_, ()>(load())),
    |cache, load| _ = block_on(cache.get_or_insert_async(&KEY, async { load() })),
    |cache, load| _ = block_on(cache.try_get_or_insert_async(&KEY, async { Ok::<_, ()>(load()) })),
    |cache, load| _ = block_on(cache.get_or_load_async(&KEY, async { Ok::<_, ()>(load()) })),
    |cache, load| _ = cache.get_or_load_many(&[KEY], |_| Ok::<_, ()>([(KEY, load())])),
    |cache, load| {
        let load = |_| ready(Ok::<_, ()>([(KEY, load())]));
        _ = block_on(cache.get_or_load_many_async(&[KEY], load));
    },
    |cache, load| _ = permit(cache.claim(&KEY, |_| true)).insert(load()),
    |cache, load| _ = permit(cache.try_claim(&KEY, |_| true).unwrap()).insert(load()),
    |cache, load| _ = permit(block_on(cache.claim_async(&KEY, |_| true))).insert(load()),
];

#[test]
fn the_listener_hears_of_an_expired_value_before_its_loader_runs() {
    let minute = seconds(60);
    for (index, load) in EVERY_LOAD.into_iter().enumerate() {
        let builders = [
            sized(1_000).time_to_live(minute),
            sized(8).time_to_idle(minute),
            sized(8).ways(2).expire_after(move |_, _| Some(minute)),
        ];
        for builder in builders {
            // The listener writes the value back to a store, and the loader reads that.
            let (clock, store) = (ManualClock::new(), Arc::new(AtomicU64::new(0)));
            let sink = Arc::clone(&store);
            let builder = builder.eviction_listener(move |_, value, cause| {
                assert_eq!(cause, RemovalCause::Expired);
                sink.store(*value, Relaxed);
            });
            let cache = builder.clock(clock.clone()).build().unwrap();
            for round in 1..10 {
                load(&cache, &|| store.load(Relaxed) + 1);
                assert_eq!(cache.peek(&KEY), Some(round), "load {index}");
                clock.advance(2 * minute);
            }
        }
    }
}

#[test]
fn a_load_loses_only_to_a_set_ttl_that_shortens_the_lifetime() {
    let lifetimes = [seconds(5), seconds(10), seconds(20), Duration::MAX];
    for (old, new) in lifetimes.iter().flat_map(|a| lifetimes.map(|b| (*a, b))) {
        for cache in [Fixture::new(sized(8)), Fixture::bare(8)] {
            cache.insert_with_ttl(KEY, 1, old);
            let permit = permit(cache.claim(&KEY, |_| false));
            assert!(cache.set_ttl(&KEY, new));
            assert_eq!(permit.insert(2), new >= old, "from {old:?} to {new:?}");
            assert_eq!(cache.get(&KEY), Some(if new >= old { 2 } else { 1 }));
        }
    }
}

#[test]
fn a_refresh_lands_while_each_read_slides_the_deadline() {
    let cache = Fixture::new(sized(8).refresh_after(seconds(10)));
    cache.insert_with_ttl(KEY, 0, seconds(60));
    let mut refresh = None;
    for now in 1..200 {
        cache.pass_seconds(1);
        let born = cache.get_and_refresh(&KEY, |permit| refresh = Some((now + 3, permit)));
        assert!(now - born.unwrap() <= 13, "{born:?} at {now}");
        assert!(cache.set_ttl(&KEY, seconds(60)));
        if let Some((_, permit)) = refresh.take_if(|(done, _)| *done == now) {
            assert!(permit.insert_with_ttl(now, seconds(60)));
        }
    }
}

type Pairs = Result<Vec<(u64, u64)>, &'static str>;
type Bulk = fn(&Cache<u64, u64>, &[u64], Pairs) -> Result<Vec<Option<u64>>, &'static str>;

const BULK_CALLS: [Bulk; 2] = [
    |cache, keys, pairs| cache.get_or_load_many(keys, |_| pairs),
    |cache, keys, pairs| block_on(cache.get_or_load_many_async(keys, |_| ready(pairs))),
];

/// The keys 1 and 2 are due for a refresh, and 3 is fresh.
fn partly_due() -> Fixture {
    let cache = Fixture::new(
        sized(8)
            .refresh_after(seconds(10))
            .time_to_live(seconds(60)),
    );
    cache.fill([1, 2]);
    cache.pass_seconds(11);
    cache.fill([3]);
    cache
}

#[test]
fn a_key_that_a_bulk_refresh_leaves_out_is_removed() {
    for call in BULK_CALLS {
        let cache = partly_due();
        let values = call(&cache, &[1, 2, 3, 4], Ok(vec![(2, 20)]));
        assert_eq!(values, Ok(vec![None, Some(20), Some(3), None]));
        assert_eq!((cache.get(&1), cache.len()), (None, 2));
        assert!(cache.notices().contains(&(1, 1, RemovalCause::Explicit)));
    }
}

#[test]
fn a_write_during_a_bulk_refresh_wins_against_that_removal() {
    let cache = partly_due();
    let load = |_| {
        cache.insert(1, 10);
        Pairs::Ok(vec![])
    };
    cache.get_or_load_many(&[1, 2], load).unwrap();
    assert_eq!((cache.get(&1), cache.get(&2)), (Some(10), None));
}

#[test]
fn a_failed_bulk_refresh_returns_the_old_values_if_all_keys_have_one() {
    for call in BULK_CALLS {
        let cache = partly_due();
        let old = Ok(vec![Some(1), Some(2), Some(3), Some(1)]);
        assert_eq!(call(&cache, &[1, 2, 3, 1], Err("down")), old);
        assert_eq!(call(&cache, &[1, 3, 4], Err("down")), Err("down"));
        assert_eq!((cache.len(), cache.notices()), (3, vec![]));
        cache.pass_seconds(50);
        assert_eq!(call(&cache, &[1, 3], Err("down")), Err("down"));
    }
}

#[test]
fn a_failed_bulk_refresh_returns_no_value_that_has_gone_meanwhile() {
    let ends: [fn(&Fixture); 2] = [|cache| _ = cache.remove(&1), |cache| cache.pass_seconds(50)];
    for end in ends {
        let cache = partly_due();
        let load = |_| {
            end(&cache);
            Pairs::Err("down")
        };
        assert_eq!(cache.get_or_load_many(&[1, 2], load), Err("down"));
    }
}

#[test]
fn nested_bulk_loads_hold_memory_in_proportion_to_the_sum_of_their_keys() {
    let bytes_a_key = |count: u64| {
        let (orders, users) = (Cache::<u64, u64>::new(10_000), Cache::new(10_000));
        let (keys, slow) = (Vec::from_iter(0..count), |_| pending::<Pairs>());
        let _other = Task::waiting(users.get_or_load_many_async(&keys, slow));
        let nested = orders.get_or_load_many_async(&keys, |_| async {
            users.get_or_load_many_async(&keys, slow).await?;
            Pairs::Ok(vec![])
        });
        measure(|| drop(Task::waiting(nested))).bytes_total / count
    };
    let (few, many) = (bytes_a_key(100), bytes_a_key(1_000));
    assert!(many < 2 * few, "{few} and {many} bytes a key");
}

/// A leader looks at the key once more, and passes a value that it finds on to its followers.
#[test]
fn a_follower_does_not_get_a_value_that_had_expired_before_it_asked() {
    let clock = ManualClock::new();
    let builder = sized(8).time_to_live(seconds(60)).clock(clock.clone());
    let cache = builder.build().unwrap();
    cache.insert(KEY, 1);
    let mut follower = Box::pin(cache.get_or_insert_async(&KEY, ready(2)));
    let mut looks = 0;
    let claim = cache.claim(&KEY, |_| {
        looks += 1;
        if looks == 2 {
            clock.advance(seconds(60));
            // On this thread it would count as a part of the leader's call.
            let poll = || {
                follower
                    .as_mut()
                    .poll(&mut Context::from_waker(Waker::noop()))
            };
            assert!(thread::scope(|scope| scope.spawn(poll).join().unwrap()).is_pending());
        }
        looks == 2
    });
    assert!(matches!(claim, Claim::Found(1)));
    assert_eq!(block_on(follower), 2);
}
