//! Sparing the miniatures a lookup that would change nothing.
//!
//! The default policy records no hit on a key that it has seen used within the last eighth of a turn. Under
//! skewed traffic many sampled lookups are such repeats, and nearly all if a very hot key is in the sample.
//! So a key that every miniature has just found is taken for a hit in all of them until the *round* ends,
//! which is when the smallest has been given an eighth of what it holds.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use crate::services::profile::sample::KeyId;

const SLOTS: usize = 64;
const ROUNDS_PER_TURN: usize = 8;

pub(super) struct Repeats {
    /// Each is a key and a round. A newer one simply takes its place.
    slots: [AtomicU64; SLOTS],
    round: AtomicU64,
    writes_per_round: AtomicU64,
    writes: CachePadded<AtomicU64>,
}

impl Repeats {
    pub(super) fn new() -> Self {
        Self {
            slots: [const { AtomicU64::new(0) }; SLOTS],
            round: AtomicU64::new(1),
            writes_per_round: AtomicU64::new(1),
            writes: CachePadded::default(),
        }
    }

    #[inline]
    fn slot_and_word(&self, key: KeyId) -> (&AtomicU64, u64) {
        let word = self.round.load(Relaxed) << KeyId::BITS | key.bits();
        (&self.slots[key.bits() as usize % SLOTS], word)
    }

    #[inline]
    pub(super) fn has(&self, key: KeyId) -> bool {
        let (slot, word) = self.slot_and_word(key);
        slot.load(Relaxed) == word
    }

    #[inline]
    pub(super) fn add(&self, key: KeyId) {
        let (slot, word) = self.slot_and_word(key);
        slot.store(word, Relaxed);
    }

    /// For a key that the cache has missed, so that its next hit is a first one.
    #[inline]
    pub(super) fn forget(&self, key: KeyId) {
        if self.has(key) {
            self.slot_and_word(key).0.store(0, Relaxed);
        }
    }

    /// For a write to the smallest miniature.
    #[inline]
    pub(super) fn count_write(&self) {
        if self.writes.fetch_add(1, Relaxed) + 1 >= self.writes_per_round.load(Relaxed) {
            self.writes.store(0, Relaxed);
            self.round.fetch_add(1, Relaxed);
        }
    }

    /// Starts a round, for a smallest miniature that now has so many entries.
    pub(super) fn adjust_to(&self, entries: usize) {
        (self.writes_per_round).store((entries / ROUNDS_PER_TURN) as u64, Relaxed);
        self.round.fetch_add(1, Relaxed);
    }
}
