//! The window: a queue of the keys that one thread has lately admitted, as in W-TinyLFU.
//!
//! Most new keys are never used again, so the best victim is often the newest key. But a key that is
//! written is often read back at once. So a new key's stamp is flagged as *young*, which keeps
//! evictions away from it until another 1/128 of the cache has been admitted. Then it is *released*, and
//! is the first candidate for the next eviction. In a scan or a loop it is the best of the whole cache.
//!
//! A thread learns of the others' admissions only when they move the clock. They do that in steps that are
//! longer than a key's stay, so each step releases the whole queue. Those keys go on a stack, the *reserve*,
//! which supplies the candidates until the next step. The steps come at random times, so the reserve must
//! be deep. As a queue it would make every key wait for that whole depth.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use super::stamp::TURN;
use crate::reclaim::Ring;
use crate::table::Geometry;

/// How long a key waits until it is released.
const STAY: u64 = TURN / 128;

/// The reserve forgets a key that no eviction has needed for this long. Its flag lapses once the key has gone
/// unused for half a turn.
const LONGEST_WAIT: u64 = TURN / 4;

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
    queue: Ring<Newcomer>,
    /// The newest is at the back.
    reserve: RefCell<VecDeque<Newcomer>>,
}

/// Bounds the memory of the queue, and that of the reserve.
#[inline]
pub(super) fn most_keys(geometry: &Geometry) -> usize {
    16 + geometry.capacity() / 16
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

    /// The same for what other threads have admitted, which moves the queue to the reserve.
    pub(super) fn leap(&self, share: u64, geometry: &Geometry) {
        self.advance(share);
        let mut reserve = self.reserve.borrow_mut();
        // Among many threads in a small cache, a thread may wait longer than that for any of its evictions.
        while reserve.len() > 1 && self.is_older(&reserve[0], LONGEST_WAIT) {
            reserve.pop_front();
        }
        while let Some(newcomer) = self.queue.pop() {
            if reserve.len() >= most_keys(geometry) {
                reserve.pop_front();
            }
            reserve.push_back(newcomer);
        }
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

    #[inline]
    fn is_older(&self, newcomer: &Newcomer, wait: u64) -> bool {
        // The 1 makes up for the bits that were dropped.
        self.now().wrapping_sub(newcomer.admitted_at) > (wait >> PROGRESS_SHIFT) as u32 + 1
    }

    /// Whether the oldest key of the queue is released, and `spare` more after it are too.
    #[inline]
    pub(super) fn has_released(&self, spare: usize) -> bool {
        (self.queue.get(spare)).is_some_and(|newcomer| self.is_older(&newcomer, STAY))
    }

    /// Takes out the oldest key if that is so.
    #[inline]
    pub(super) fn pop_released(&self, spare: usize) -> Option<Newcomer> {
        self.has_released(spare).then(|| self.queue.pop()).flatten()
    }

    /// Takes out the first candidate for an eviction.
    #[inline]
    pub(super) fn pop_candidate(&self) -> Option<Newcomer> {
        (self.pop_released(0)).or_else(|| self.reserve.borrow_mut().pop_back())
    }
}
