//! When the policy observes and learns.
//!
//! Each event draws a lot, which is a hash of the key and the time. So no counter is shared, and
//! every set contributes in proportion to its traffic.

use super::stamp::TURN;
use crate::support::hash::SPREAD;
use crate::table::Geometry;

/// A larger cache is observed for only part of the time, as much as one of this capacity. That
/// is enough to learn from, and keeps writes to the shared statistics rare.
const OBSERVED_ENTRIES: usize = 2048;

/// Observed admissions from one update of the ranks to the next, on average.
pub(super) const ADMISSIONS_PER_UPDATE: usize = 128;

/// The observed time that one census of a set stands for.
pub(super) const TURNS_PER_CENSUS: f32 = 0.5;

/// The observed admissions in one turn of the whole cache.
pub(super) fn observed_entries(geometry: &Geometry) -> usize {
    geometry.entries().min(OBSERVED_ENTRIES)
}

/// A lot, in [`TURN`]s. It is below one turn as often as the cache is observed.
#[derive(Clone, Copy)]
pub(super) struct Draw(u64);

impl Draw {
    #[inline]
    pub(super) fn new(geometry: &Geometry, hash: u64, now: u64) -> Self {
        const LOT_BITS: u32 = (TURN / OBSERVED_ENTRIES as u64).trailing_zeros();

        let lot = (hash ^ now.rotate_right(24)).wrapping_mul(SPREAD) >> (u64::BITS - LOT_BITS);
        // While a cache first fills, even the most popular keys are new, which would teach that new
        // keys are precious.
        Self(if now < TURN {
            u64::MAX
        } else {
            lot * geometry.entries().max(OBSERVED_ENTRIES) as u64
        })
    }

    #[inline]
    pub(super) fn counts_reuses(self) -> bool {
        self.0 < TURN
    }

    /// `set_turns` is how far this admission ages the average set.
    #[inline]
    pub(super) fn takes_census(self, set_turns: u64) -> bool {
        self.0 / 2 < set_turns
    }

    /// Only an admission that takes a census is asked.
    #[inline]
    pub(super) fn learns(self, set_turns: u64, geometry: &Geometry) -> bool {
        self.0 / (geometry.entries_per_set() as u64) < set_turns / ADMISSIONS_PER_UPDATE as u64
    }
}
