//! Loading callers of one key, which a test moves along step by step.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use futures::channel::oneshot;
use futures::executor::block_on;
use waycache::{Cache, Claim, Permit};

use crate::common::{catch, planted_panic, wait_until};

pub const KEY: u64 = 7;

/// The loading calls.
#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Sync,
    TrySync,
    Async,
    TryAsync,
    Shared,
    SharedAsync,
    Many,
    ManyAsync,
    Claim,
    ClaimAsync,
    TryClaim,
}

/// Those that wait for any load of the key, and take over if it fails.
pub const KINDS: [Kind; 4] = [Kind::Sync, Kind::TrySync, Kind::Async, Kind::TryAsync];
/// Those that return the old value after a failed refresh.
pub const FALLIBLE_KINDS: [Kind; 4] = [
    Kind::TrySync,
    Kind::TryAsync,
    Kind::Shared,
    Kind::SharedAsync,
];
pub const ALL_KINDS: [Kind; 11] = [
    Kind::Sync,
    Kind::TrySync,
    Kind::Async,
    Kind::TryAsync,
    Kind::Shared,
    Kind::SharedAsync,
    Kind::Many,
    Kind::ManyAsync,
    Kind::Claim,
    Kind::ClaimAsync,
    Kind::TryClaim,
];

/// How a loader, or the call that ran it, ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Value(u64),
    Error,
    Panic,
}

/// Not `Clone`, which an error need not be.
#[derive(Debug)]
pub struct Failure;

#[track_caller]
pub fn permit<K, V>(claim: Claim<'_, K, V>) -> Permit<'_, K, V> {
    match claim {
        Claim::Permit(permit) => permit,
        Claim::Found(_) => panic!("a value, and no permit"),
    }
}

pub fn found<K, V>(claim: Claim<'_, K, V>) -> Option<V> {
    match claim {
        Claim::Found(value) => Some(value),
        Claim::Permit(_) => None,
    }
}

/// Loads by hand, as a user of permits does.
pub async fn fill(
    claim: Claim<'_, u64, u64>,
    load: impl Future<Output = Result<u64, Failure>>,
) -> Result<u64, Failure> {
    match claim {
        Claim::Found(value) => Ok(value),
        Claim::Permit(permit) => load.await.inspect(|value| _ = permit.insert(*value)),
    }
}

impl Kind {
    pub fn can_fail(self) -> bool {
        !matches!(self, Self::Sync | Self::Async)
    }

    /// A permit's value reaches its waiters only if it is stored.
    pub fn is_permit(self) -> bool {
        matches!(self, Self::Claim | Self::ClaimAsync | Self::TryClaim)
    }

    /// Asks for the key, and blocks until the call ends.
    pub fn call(self, cache: &Cache<u64, u64>, loader: impl Future<Output = Ending>) -> Ending {
        let load = async {
            match loader.await {
                Ending::Value(value) => Ok(value),
                Ending::Error => Err(Failure),
                Ending::Panic => planted_panic(),
            }
        };
        let outcome = catch(|| match self {
            Self::Sync => Ok(cache.get_or_insert_with(&KEY, || block_on(load).unwrap())),
            Self::TrySync => cache.try_get_or_insert_with(&KEY, || block_on(load)),
            Self::Async => Ok(block_on(
                cache.get_or_insert_async(&KEY, async { load.await.unwrap() }),
            )),
            Self::TryAsync => block_on(cache.try_get_or_insert_async(&KEY, load)),
            Self::Shared => cache
                .get_or_load(&KEY, || block_on(load))
                .map_err(|_| Failure),
            Self::SharedAsync => block_on(cache.get_or_load_async(&KEY, load)).map_err(|_| Failure),
            Self::Many => cache
                .get_or_load_many([&KEY], |_| Ok([(KEY, block_on(load)?)]))
                .map(|values| values[0].unwrap()),
            Self::ManyAsync => block_on(
                cache.get_or_load_many_async([&KEY], |_| async { Ok([(KEY, load.await?)]) }),
            )
            .map(|values| values[0].unwrap()),
            Self::Claim => block_on(fill(cache.claim(&KEY, |_| true), load)),
            Self::ClaimAsync => {
                block_on(async { fill(cache.claim_async(&KEY, |_| true).await, load).await })
            }
            Self::TryClaim => block_on(fill(cache.try_claim(&KEY, |_| true).unwrap(), load)),
        });
        outcome.map_or(Ending::Panic, |result| {
            result.map_or(Ending::Error, Ending::Value)
        })
    }

    /// Asks for the key with a loader that gives `value` at once.
    pub fn load(self, cache: &Cache<u64, u64>, value: u64) -> Ending {
        self.call(cache, async move { Ending::Value(value) })
    }
}

/// A caller on a thread of its own, whose loader is paused.
pub struct Leader {
    resume: oneshot::Sender<Ending>,
    thread: JoinHandle<Ending>,
}

impl Leader {
    /// Returns once the loader runs.
    pub fn start(cache: &Arc<Cache<u64, u64>>, kind: Kind) -> Self {
        let cache = Arc::clone(cache);
        let ((resume, ending), (announce, started)) = (oneshot::channel(), oneshot::channel());
        let loader = async {
            announce.send(()).unwrap();
            ending.await.unwrap_or(Ending::Panic)
        };
        let thread = thread::spawn(move || kind.call(&cache, loader));
        block_on(started).expect("the loader never ran");
        Self { resume, thread }
    }

    /// Ends the loader, and returns how the call ended.
    pub fn end(self, ending: Ending) -> Ending {
        self.resume.send(ending).unwrap();
        self.thread.join().unwrap()
    }
}

/// One caller of each kind, each on a thread of its own.
pub struct Crowd(Vec<JoinHandle<Ending>>);

impl Crowd {
    /// Returns once all have looked the key up, which the statistics tell. Each would load `value`.
    pub fn arrive(cache: &Arc<Cache<u64, u64>>, value: u64) -> Self {
        let lookups = || cache.stats().hits + cache.stats().misses;
        let goal = lookups() + KINDS.len() as u64;
        let threads = KINDS.map(|kind| {
            let cache = Arc::clone(cache);
            thread::spawn(move || kind.load(&cache, value))
        });
        wait_until("the crowd's lookups", || lookups() >= goal);
        Self(threads.into())
    }

    #[track_caller]
    pub fn assert_all_get(self, value: u64) {
        for thread in self.0 {
            assert_eq!(thread.join().unwrap(), Ending::Value(value));
        }
    }
}
