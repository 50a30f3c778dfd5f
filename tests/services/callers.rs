//! Loading callers of one key, which a test moves along step by step.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, JoinHandle};

use futures::channel::oneshot;
use futures::executor::block_on;
use waycache::Cache;

use crate::common::{catch, planted_panic, wait_until};

pub const KEY: u64 = 7;

/// The four loading calls.
#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Sync,
    TrySync,
    Async,
    TryAsync,
}

pub const KINDS: [Kind; 4] = [Kind::Sync, Kind::TrySync, Kind::Async, Kind::TryAsync];
pub const FALLIBLE_KINDS: [Kind; 2] = [Kind::TrySync, Kind::TryAsync];

/// How a loader, or the call that ran it, ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Value(u64),
    Error,
    Panic,
}

/// Not `Clone`, which an error need not be.
#[derive(Debug)]
struct Failure;

impl Kind {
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

/// A future that is polled by hand, and like an executor's task only after it was woken.
pub struct Task<'a> {
    future: Pin<Box<dyn Future<Output = u64> + 'a>>,
    woken: Arc<Flag>,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

impl<'a> Task<'a> {
    pub fn new(future: impl Future<Output = u64> + 'a) -> Self {
        Self {
            future: Box::pin(future),
            woken: Arc::new(Flag(AtomicBool::new(true))),
        }
    }

    /// A caller of the key that has been polled once, and now waits: for another's load, or else
    /// in `loader`.
    #[track_caller]
    pub fn parked(cache: &'a Cache<u64, u64>, loader: impl Future<Output = u64> + 'a) -> Self {
        let mut task = Self::new(cache.get_or_insert_async(&KEY, loader));
        assert_eq!(task.poll(), Poll::Pending);
        task
    }

    pub fn poll(&mut self) -> Poll<u64> {
        if !self.woken.0.swap(false, Ordering::SeqCst) {
            return Poll::Pending;
        }
        let waker = Waker::from(Arc::clone(&self.woken));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }
}
