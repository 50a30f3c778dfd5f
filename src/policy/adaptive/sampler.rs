//! When the policy observes and learns.
//!
//! Each tick of each set draws a lot, which is a hash of the two. So all threads agree on the
//! moments without sharing a counter, and every set contributes in proportion to its traffic.

use super::stamp::TURN;

/// A larger cache is observed for only part of the time, as much as one of this capacity. That
/// is enough to learn from, and keeps writes to the shared statistics rare.
const OBSERVED_ENTRIES: usize = 2048;

/// Observed ticks from one update of the ranks to the next, on average.
pub(super) const TICKS_PER_LESSON: usize = 128;

/// A lot below one of the thresholds wins that duty.
#[derive(Default)]
pub(super) struct Sampler {
    reuses: u64,
    census: u64,
    lesson: u64,
    observed_entries: usize,
    turns_per_census: f32,
}

pub(super) struct Draw<'a> {
    sampler: &'a Sampler,
    lot: u64,
}

impl Sampler {
    pub(super) fn new(sets: usize, ways: usize) -> Self {
        let entries = sets.saturating_mul(ways).max(1);
        let observed_entries = entries.min(OBSERVED_ENTRIES);
        let reuses = u64::MAX / entries as u64 * observed_entries as u64;
        // A census visits a whole set, so this spacing costs the same per tick at any width.
        let ticks_per_census = ways.div_ceil(2);
        Self {
            reuses,
            census: reuses / ticks_per_census as u64,
            lesson: reuses / TICKS_PER_LESSON as u64,
            observed_entries,
            turns_per_census: ticks_per_census as f32 / ways as f32,
        }
    }

    /// The observed ticks in one turn of the whole cache.
    pub(super) fn observed_entries(&self) -> usize {
        self.observed_entries
    }

    /// The observed time that one census stands for.
    pub(super) fn turns_per_census(&self) -> f32 {
        self.turns_per_census
    }

    #[inline]
    pub(super) fn draw(&self, set: usize, now: u64) -> Draw<'_> {
        /// 2^64 divided by the golden ratio.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        let lot = (now.rotate_right(24) ^ (set as u64).wrapping_mul(SPREAD)).wrapping_mul(SPREAD);
        let lot = (lot ^ lot >> 32).wrapping_mul(SPREAD);
        // While a set first fills, even the most popular keys are new, which would teach that new
        // keys are precious.
        let lot = if now < TURN { u64::MAX } else { lot };
        Draw { sampler: self, lot }
    }
}

impl Draw<'_> {
    #[inline]
    pub(super) fn counts_reuses(&self) -> bool {
        self.lot < self.sampler.reuses
    }

    #[inline]
    pub(super) fn takes_census(&self) -> bool {
        self.lot < self.sampler.census
    }

    #[inline]
    pub(super) fn learns(&self) -> bool {
        self.lot < self.sampler.lesson
    }
}
