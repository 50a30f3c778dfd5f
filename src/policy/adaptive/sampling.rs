//! When the policy observes and learns.
//!
//! Each reuse and each census draws a lot, which is a hash of the key and the time. So no counter is shared, and
//! every set contributes in proportion to its traffic.

use std::cell::Cell;

use super::stamp::TURN;
use crate::support::hash::{SPREAD, mix};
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

/// For how many censuses one stands in a thrifty policy. The first few decide the most, so it starts at 1.
pub(super) fn thrifty_stride(geometry: &Geometry, now: u64) -> u16 {
    const ADMISSIONS_PER_STEP: f64 = 512.0;
    const LONGEST: f64 = 8.0;

    let admissions = now as f64 / TURN as f64 * geometry.entries() as f64;
    (admissions / ADMISSIONS_PER_STEP).clamp(1.0, LONGEST) as u16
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
}

/// When one thread takes its next census. The waits are random, or a loop could keep in step with them.
#[derive(Default)]
pub(super) struct Schedule {
    /// How far its admissions must yet age the average set.
    wait: Cell<u64>,
    has_begun: Cell<bool>,
}

impl Schedule {
    /// `set_turns` is how far an admission has aged the average set.
    #[inline]
    pub(super) fn is_due_after(&self, set_turns: u64) -> bool {
        let (wait, is_due) = self.wait.get().overflowing_sub(set_turns);
        self.wait.set(wait);
        is_due
    }

    /// Draws the next wait. If the census that is due counts, it returns whether the policy learns then.
    pub(super) fn begin(
        &self,
        geometry: &Geometry,
        hash: u64,
        now: u64,
        stride: u16,
    ) -> Option<bool> {
        let (lot, overshoot) = (
            mix(hash ^ now.rotate_right(24)),
            self.wait.get().wrapping_neg(),
        );
        let fraction = |bits: u64| (bits as u32 as f64 + 0.5) / (1_u64 << u32::BITS) as f64;
        let observed = OBSERVED_ENTRIES as f64 / geometry.entries().max(OBSERVED_ENTRIES) as f64;
        let mean = TURN as f64 * f64::from(TURNS_PER_CENSUS) * f64::from(stride) / observed;
        // An exponential wait is as long from any moment on, so threads that come and go take their share.
        self.wait
            .set(((-fraction(lot).ln() * mean) as u64).saturating_sub(overshoot));
        let admissions = geometry.entries_per_set() as f64 * f64::from(TURNS_PER_CENSUS);
        let learns = fraction(lot >> u32::BITS) < admissions / ADMISSIONS_PER_UPDATE as f64;
        (self.has_begun.replace(true) && now >= TURN).then_some(learns)
    }
}
