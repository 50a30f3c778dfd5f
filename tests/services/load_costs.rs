//! What a load costs in polls, wakes, allocations and bytes.

use std::future::{pending, ready};
use std::hint::black_box;
use std::pin::pin;

use allocation_counter::measure;
use futures::FutureExt;
use waycache::{Cache, Claim};

use crate::callers::{KEY, permit};
use crate::fixture::{Fixture, sized};
use crate::task::{Task, run_all, slowly};

/// Two polls find a place in the line, one takes the permit, and three are the loader's.
const POLLS_PER_CALLER: usize = 8;

fn assert_linear_polls<'a>(caller: impl Fn() -> Task<'a, bool>) {
    for callers in [100, 1_000] {
        let (results, polls) = run_all((0..callers).map(|_| caller()).collect());
        assert!(results.into_iter().all(|is_as_expected| is_as_expected));
        assert!(
            polls <= POLLS_PER_CALLER * callers,
            "{polls} polls for {callers} callers"
        );
    }
}

#[test]
fn callers_who_fail_one_after_another_take_linear_polls() {
    let cache = Fixture::new(sized(8));
    assert_linear_polls(|| {
        Task::new(
            cache
                .try_get_or_insert_async(&KEY, slowly(Err(())))
                .map(|result| result.is_err()),
        )
    });
}

#[test]
fn serial_increments_add_up_and_take_linear_polls() {
    let cache = Fixture::new(sized(8));
    assert_linear_polls(|| {
        Task::new(async {
            let permit = permit(cache.claim_async(&KEY, |_| false).await);
            let count = slowly(permit.old().map_or(1, |count| count + 1)).await;
            permit.insert(count)
        })
    });
    assert_eq!(cache.get(&KEY), Some(1_100));
}

#[test]
fn serial_updates_that_all_lose_to_a_write_take_linear_polls() {
    let writes: [fn(&Cache<u64, u64>); 2] = [|cache| cache.insert(KEY, 0), |cache| cache.clear()];
    for write in writes {
        let cache = Fixture::new(sized(8));
        assert_linear_polls(|| {
            Task::new(async {
                let permit = permit(cache.claim_async(&KEY, |_| false).await);
                slowly(()).await;
                write(&cache);
                !permit.insert(1)
            })
        });
    }
}

#[test]
fn a_failed_load_wakes_its_successor_and_a_finished_one_each_waiter_once() {
    let cache = Fixture::new(sized(8));
    let leader = Task::parked(&cache, pending());
    let mut waiters = Vec::from_iter((0..100).map(|_| Task::parked(&cache, ready(1))));
    drop(leader);
    assert_eq!(waiters.iter().map(Task::wakes).sum::<usize>(), 1);
    assert_eq!(waiters.remove(0).finish(), 1);
    assert!(waiters.iter().all(|waiter| waiter.wakes() == 1));
    assert_eq!(run_all(waiters), (vec![1; 99], 2 * 99));
}

const LOADS: u64 = 2_000;

/// How often `LOADS` calls with new keys allocate, once the cache is warm.
fn allocations(call: impl Fn(&str)) -> u64 {
    let keys = Vec::from_iter((0..2 * LOADS).map(|key| key.to_string()));
    let (warm_up, counted) = keys.split_at(LOADS as usize);
    warm_up.iter().for_each(|key| call(key));
    measure(|| counted.iter().for_each(|key| call(key))).count_total
}

#[test]
fn an_uncontended_load_allocates_only_the_key_and_the_entry() {
    type Call = fn(&Cache<String, u64>, &str);
    #[rustfmt::skip]
    let calls: [(&str, Call); 6] = [
        ("get_or_insert_with", |cache, key| _ = cache.get_or_insert_with(key, || 1)),
        ("get_or_load", |cache, key| _ = cache.get_or_load(key, || Ok::<_, ()>(1))),
        ("get_or_insert_async", |cache, key| _ = pin!(cache.get_or_insert_async(key, ready(1))).now_or_never()),
        ("get_or_load_async", |cache, key| _ = pin!(cache.get_or_load_async(key, ready(Ok::<_, ()>(1)))).now_or_never()),
        ("claim", |cache, key| _ = permit(cache.claim(key, |_| true)).insert(1)),
        ("try_claim", |cache, key| _ = permit(cache.try_claim(key, |_| true).unwrap()).insert(1)),
    ];
    let cache = Cache::new(64);
    let of_inserts = allocations(|key| cache.insert(key.to_string(), 1));
    for (name, call) in calls {
        let cache = Cache::new(64);
        let of_loads = allocations(|key| call(&cache, key));
        assert!(
            (LOADS..=2 * LOADS).contains(&of_loads),
            "{name}: {of_loads}"
        );
        // An entry's memory is mostly reused, which would leave room for another allocation above.
        assert!(
            of_loads <= of_inserts + LOADS / 20,
            "{name}: {of_loads}, and {of_inserts} for inserts"
        );
    }
}

#[test]
fn a_load_allocates_no_more_with_a_hundred_thousand_in_flight() {
    let bytes_per_load = |in_flight: u64| {
        let cache = Cache::<u64, u64>::new(1_000);
        let mut claims: Vec<Claim<'_, _, _>> = Vec::with_capacity(in_flight as usize);
        let allocated = measure(|| {
            claims.extend((0..in_flight).map(|key| cache.claim(&key, |_| true)));
            // Only a load that is listed can make another caller wait.
            assert!(
                (0..in_flight)
                    .step_by(97)
                    .all(|key| cache.try_claim(&key, |_| true).is_none())
            );
            claims.clear();
        });
        allocated.bytes_total / in_flight
    };
    let (few, many) = (bytes_per_load(1_000), bytes_per_load(100_000));
    assert!(many <= 2 * few, "{few} bytes grew to {many}");
}

#[test]
fn a_future_is_little_more_than_twice_its_loader() {
    async fn large<T>(output: T) -> T {
        let padding = [0_u8; 4096];
        ready(()).await;
        black_box(&padding);
        output
    }
    let cache = Cache::<u64, u64>::new(8);
    let (plain, fallible) = (|| large(1), || large(Ok::<u64, ()>(1)));
    let inner = || cache.get_or_insert_async(&0, plain());
    let sizes = [
        (size_of_val(&inner()), size_of_val(&plain())),
        (
            size_of_val(&cache.get_or_insert_async(&KEY, inner())),
            size_of_val(&inner()),
        ),
        (
            size_of_val(&cache.try_get_or_insert_async(&KEY, fallible())),
            size_of_val(&fallible()),
        ),
        (
            size_of_val(&cache.get_or_load_async(&KEY, fallible())),
            size_of_val(&fallible()),
        ),
        (
            size_of_val(&cache.get_or_load_many_async([&KEY], |_| large(Ok::<_, ()>(None)))),
            size_of_val(&fallible()),
        ),
    ];
    assert!(
        sizes.iter().all(|(call, loader)| call * 10 <= loader * 22),
        "{sizes:?}"
    );
}
