//! The clock of the sets that share a capacity.
//!
//! It counts admissions, in [`TURN`](super::stamp::TURN)s. A writer that finds it moved must know by whom.
//! Another thread's step stands for keys that were admitted after its own. But its own thread may have moved
//! it too, in a restore or in a call nested inside another, and then the minimum stay of its keys still holds.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use crate::support::thread_index;

#[derive(Default)]
pub(super) struct SharedClock {
    time: AtomicU64,
    /// The number of the thread that has moved it last. On one thread this is exact, and otherwise a hint.
    mover: AtomicUsize,
}

impl SharedClock {
    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.time.load(Relaxed)
    }

    #[inline]
    pub(super) fn advance(&self, time: u64) {
        self.mover.store(thread_index::current_or_count(), Relaxed);
        self.time.fetch_add(time, Relaxed);
    }

    /// Does nothing if it has reached `time` already.
    pub(super) fn advance_to(&self, time: u64) {
        if self.time.fetch_max(time, Relaxed) < time {
            self.mover.store(thread_index::current(), Relaxed);
        }
    }

    pub(super) fn was_moved_by_another_thread(&self) -> bool {
        self.mover.load(Relaxed) != thread_index::current_or_count()
    }
}
