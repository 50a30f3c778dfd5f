//! Many threads, and each kind of call for them to make.

use std::future::ready;
use std::pin::pin;
use std::sync::{Barrier, Mutex};
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use waycache::{Cache, Claim, Op};

use super::catch;

/// Has `threads` threads run `work` one after the other. None exits before all are done, so none
/// inherits what another had in the cache.
pub fn crowd(threads: u64, work: impl Fn(u64) + Sync) {
    let (turn, end) = (Mutex::new(()), Barrier::new(threads as usize));
    let run = |thread| {
        let outcome = turn.lock().map(|_turn| catch(|| work(thread)));
        end.wait();
        outcome.unwrap().unwrap();
    };
    thread::scope(|scope| {
        let builder = || thread::Builder::new().stack_size(256 << 10);
        let spawn = |thread| builder().spawn_scoped(scope, move || run(thread)).unwrap();
        // The end of a scope does not wait for the destructors of thread-locals, and a join does.
        for worker in Vec::from_iter((0..threads).map(spawn)) {
            worker.join().unwrap();
        }
    });
}

/// A call with its name. It takes a key, which is also any value that it writes.
pub type NamedCall = (&'static str, fn(&Cache<u64, u64>, u64));

const HOUR: Duration = Duration::from_secs(3_600);

pub const EVERY_CALL: [NamedCall; 16] = [
    ("insert", |cache, key| cache.insert(key, key)),
    ("get", |cache, key| _ = cache.get(&key)),
    ("replace", |cache, key| cache.insert(0, key)),
    ("compute", |cache, key| {
        _ = cache.compute(key, |_| Op::Put(key))
    }),
    ("set_ttl", |cache, key| _ = cache.set_ttl(&key, HOUR)),
    ("view", |cache, key| cache.pin().insert(key, key)),
    ("remove", |cache, key| {
        cache.insert(key, key);
        cache.remove(&key);
    }),
    ("load", |cache, key| {
        _ = cache.get_or_insert_with(&key, || key)
    }),
    ("async load", |cache, key| {
        let load = pin!(cache.get_or_insert_async(&key, ready(key)));
        assert!(
            load.poll(&mut Context::from_waker(Waker::noop()))
                .is_ready()
        );
    }),
    ("bulk load", |cache, key| {
        _ = cache.get_or_load_many(&[key], |_| Ok::<_, ()>([(key, key)]))
    }),
    ("permit", |cache, key| {
        if let Claim::Permit(permit) = cache.claim(&key, |_| false) {
            permit.insert(key);
        }
    }),
    ("len", |cache, _| _ = (cache.len(), cache.weight())),
    ("stats", |cache, _| _ = cache.stats()),
    ("iter", |cache, _| _ = cache.iter().next()),
    ("retain", |cache, _| cache.retain(|_, _| true)),
    ("run_pending_tasks", |cache, _| cache.run_pending_tasks()),
];

pub fn make_every_call(cache: &Cache<u64, u64>, key: u64) {
    EVERY_CALL.iter().for_each(|(_, call)| call(cache, key));
}

/// A full cache of 100 entries that is plain, weighed with statistics and a time to live, or strict.
pub fn small_caches() -> [Cache<u64, u64>; 3] {
    let builder = Cache::<u64, u64>::builder;
    let weighed = builder().max_weight(10_000).weigher(|_, _| 100);
    let builders = [
        builder().capacity(100),
        weighed.time_to_live(HOUR).record_stats(),
        builder().capacity(100).ways(10),
    ];
    builders.map(|builder| {
        let cache = builder.build().unwrap();
        (0..300).for_each(|key| cache.insert(key, key));
        cache
    })
}
