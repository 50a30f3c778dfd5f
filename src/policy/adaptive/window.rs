//! The window: a queue of the keys that one thread has lately admitted, as in W-TinyLFU.
//!
//! Most new keys are never used again, so the best victim is often the newest key. But a key that is
//! written is often read back at once. So a new key's stamp is flagged as *young*, which keeps
//! evictions away from it until another 1/128 of the cache has been admitted. Then it is *released*, and
//! is the first candidate for the next eviction. In a scan or a loop it is the best of the whole cache.

use std::cell::Cell;

use super::stamp::TURN;
use crate::reclaim::Ring;

/// How long a key waits until it is released.
pub(super) const STAY: u64 = TURN / 128;

/// Other threads move the clock in steps, at random times, and each step releases many keys at once. Those must
/// stay candidates until the next step, or most evictions on a large machine would have none.
const LONGEST_WAIT: u64 = TURN / 8;

/// Where a key was admitted. It may have gone since, or moved with the table.
#[derive(Clone, Copy, Default)]
pub(super) struct Newcomer {
    pub(super) set: u32,
    pub(super) way: u32,
    /// From the entry's identity, so that another key in that way is not taken for it.
    pub(super) serial: u32,
    /// The window's progress just after it, without the lowest bits.
    admitted_at: u32,
}

/// So that a `u32` covers several turns.
const PROGRESS_SHIFT: u32 = 6;

#[derive(Default)]
pub(super) struct Window {
    /// How much has been admitted, in [`TURN`]s.
    progress: Cell<u64>,
    has_leapt: Cell<bool>,
    /// The progress just after other threads have last moved the clock.
    leapt_at: Cell<Option<u64>>,
    queue: Ring<Newcomer>,
}

#[inline]
pub(super) fn serial_of(identity: u64) -> u32 {
    (identity >> 4) as u32
}

impl Window {
    #[inline]
    fn now(&self) -> u32 {
        (self.progress.get() >> PROGRESS_SHIFT) as u32
    }

    #[inline]
    pub(super) fn advance(&self, share: u64) {
        self.progress.set(self.progress.get().wrapping_add(share));
    }

    /// The same for what other threads have admitted.
    #[inline]
    pub(super) fn leap(&self, share: u64) {
        self.advance(share);
        self.has_leapt.set(true);
        self.leapt_at.set(Some(self.progress.get()));
    }

    /// Whether it has leapt since it was last asked.
    #[inline]
    pub(super) fn take_leap(&self) -> bool {
        self.has_leapt.get() && self.has_leapt.replace(false)
    }

    /// Adds the key that was admitted last. If the queue is full and has `most` already, the key stays
    /// young until its flag is too old to count.
    #[inline]
    pub(super) fn push(&self, set: usize, way: usize, identity: u64, most: impl FnOnce() -> usize) {
        let (set, way, serial) = (set as u32, way as u32, serial_of(identity));
        let newcomer = Newcomer {
            set,
            way,
            serial,
            admitted_at: self.now(),
        };
        self.queue.push(newcomer, most);
    }

    /// After this long, a key that no eviction has taken is no longer needed as a candidate.
    #[inline]
    pub(super) fn longest_wait(&self) -> u64 {
        let is_shared = self
            .leapt_at
            .get()
            .is_some_and(|at| self.progress.get().wrapping_sub(at) < LONGEST_WAIT);
        if is_shared { LONGEST_WAIT } else { STAY }
    }

    /// Whether the oldest key has waited for this long, and `spare` more after it have too.
    #[inline]
    pub(super) fn has_waited(&self, wait: u64, spare: usize) -> bool {
        // The 1 makes up for the bits that were dropped.
        let wait = (wait >> PROGRESS_SHIFT) as u32 + 1;
        (self.queue.get(spare))
            .is_some_and(|newcomer| self.now().wrapping_sub(newcomer.admitted_at) > wait)
    }

    /// Takes out the oldest key if that is so.
    #[inline]
    pub(super) fn pop_after(&self, wait: u64, spare: usize) -> Option<Newcomer> {
        self.has_waited(wait, spare)
            .then(|| self.queue.pop())
            .flatten()
    }
}
