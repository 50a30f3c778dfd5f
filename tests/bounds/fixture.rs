//! The caches and the bounds that several topics share.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use waycache::{Builder, Cache, RemovalCause};

use crate::common::Tracked;

/// Most tests use this one type, since each other costs compile time.
pub type TrackedCache = Cache<u64, Tracked>;
pub type TrackedBuilder = Builder<u64, Tracked>;

pub const SECOND: Duration = Duration::from_secs(1);
pub const HOUR: Duration = Duration::from_secs(3_600);

/// The values that one running call may keep alive.
pub const PER_CALL: usize = 4;

pub fn builder() -> TrackedBuilder {
    Cache::builder()
}

/// Each value weighs its id.
pub fn weighted(max_weight: u64) -> TrackedBuilder {
    (builder().max_weight(max_weight)).weigher(|_, value| value.id())
}

/// Each kind of table, with room for `entries` values of id 1.
pub fn each_kind(entries: usize) -> [(&'static str, TrackedBuilder); 4] {
    let strict = || builder().capacity(entries).ways(entries.min(16));
    [
        ("shared", builder().capacity(entries)),
        ("weighted", weighted(entries as u64)),
        ("strict", strict()),
        ("strict, expiring", strict().time_to_live(HOUR)),
    ]
}

/// The most values that a cache of `entries` keeps alive when no call is running.
pub fn most_alive(entries: usize) -> usize {
    entries + (entries / 4).max(4)
}

/// Counts a listener's notices of one cause.
#[derive(Clone, Default)]
pub struct Heard(Arc<AtomicUsize>);

impl Heard {
    pub fn listener<V>(&self, wanted: RemovalCause) -> impl Fn(&u64, &V, RemovalCause) + use<V> {
        let count = Arc::clone(&self.0);
        move |_, _, cause| {
            count.fetch_add(usize::from(cause == wanted), Relaxed);
        }
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}
