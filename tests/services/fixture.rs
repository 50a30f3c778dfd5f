//! A cache with a manual clock, statistics and a listener that keeps its notices.

use std::mem;
use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use waycache::{Builder, Cache, ManualClock, RemovalCause};

use crate::common::check_invariants;

pub type Notice = (u64, u64, RemovalCause);

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Up to a capacity of 128, the cache is one set.
pub fn sized(capacity: usize) -> Builder<u64, u64> {
    Cache::builder().capacity(capacity)
}

/// Dropping it checks the cache's invariants.
pub struct Fixture {
    cache: Arc<Cache<u64, u64>>,
    pub clock: ManualClock,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Fixture {
    pub fn new(builder: Builder<u64, u64>) -> Self {
        let (clock, notices) = (ManualClock::new(), Arc::new(Mutex::new(Vec::new())));
        let log = Arc::clone(&notices);
        let builder = (builder.clock(clock.clone()).record_stats()).eviction_listener(
            move |key, value, cause| log.lock().unwrap().push((*key, *value, cause)),
        );
        Self {
            cache: Arc::new(builder.build().unwrap()),
            clock,
            notices,
        }
    }

    /// A cache with only the clock, which takes the short cuts that services rule out.
    pub fn bare(capacity: usize) -> Self {
        let clock = ManualClock::new();
        Self {
            cache: Arc::new(sized(capacity).clock(clock.clone()).build().unwrap()),
            clock,
            notices: Arc::default(),
        }
    }

    pub fn pass_seconds(&self, count: u64) {
        self.clock.advance(seconds(count));
    }

    /// The notices since the last call.
    pub fn notices(&self) -> Vec<Notice> {
        mem::take(&mut self.notices.lock().unwrap())
    }

    /// Inserts each key with itself as the value.
    pub fn fill(&self, keys: impl IntoIterator<Item = u64>) {
        keys.into_iter().for_each(|key| self.insert(key, key));
    }
}

impl Deref for Fixture {
    type Target = Arc<Cache<u64, u64>>;

    fn deref(&self) -> &Self::Target {
        &self.cache
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        if !thread::panicking() {
            check_invariants(&self.cache);
        }
    }
}
