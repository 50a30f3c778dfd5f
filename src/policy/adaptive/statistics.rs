//! How often keys come back, for each class and band of ages.
//!
//! Reuses are counted as they happen, and the time that keys wait is estimated by censuses. Their
//! quotient is a rate that does not depend on how long the policy chose to watch a key.

use std::sync::atomic::{AtomicU32, Ordering};

use super::sampler::{TICKS_PER_LESSON, TURNS_PER_CENSUS};
use super::stamp::{BANDS, CLASSES, Usage};

/// Observations fade to about a third in this many turns of the whole cache.
const MEMORY_TURNS: usize = 32;

/// One number for each band of ages and class.
pub(super) type Table = [[f32; CLASSES]; BANDS];

pub(super) struct Observations {
    pub(super) reuses: Table,
    /// The turns that keys have waited, summed over the keys.
    pub(super) waited: Table,
}

/// A fading count, in fixed point. Accesses are relaxed and not read-modify-writes, because a
/// count lost to a race only makes the sample smaller.
#[derive(Default)]
struct Tally(AtomicU32);

impl Tally {
    const ONE: u32 = 256;

    #[inline]
    fn add(&self, count: u32) {
        let sum = self
            .0
            .load(Ordering::Relaxed)
            .saturating_add(count * Self::ONE);
        self.0.store(sum, Ordering::Relaxed);
    }

    fn read_and_fade(&self, kept: f32) -> f32 {
        let count = self.0.load(Ordering::Relaxed) as f32;
        self.0.store((count * kept) as u32, Ordering::Relaxed);
        count / Self::ONE as f32
    }
}

#[derive(Default)]
struct Cell {
    reuses: Tally,
    sightings: Tally,
}

#[derive(Default)]
pub(super) struct Statistics([[Cell; BANDS]; CLASSES]);

impl Statistics {
    #[inline]
    fn cell(&self, usage: Usage) -> &Cell {
        &self.0[usage.class.index()][usage.cell() / CLASSES]
    }

    #[inline]
    pub(super) fn count_reuse(&self, usage: Usage) {
        self.cell(usage).reuses.add(1);
    }

    pub(super) fn count_waiting(&self, keys: impl Iterator<Item = Usage>) {
        keys.for_each(|usage| self.cell(usage).sightings.add(1));
    }

    pub(super) fn read_and_fade(&self, observed_entries: usize) -> Observations {
        // However small the cache, a lesson needs some hundreds of observations.
        let memory = MEMORY_TURNS * observed_entries.max(TICKS_PER_LESSON);
        let kept = 1.0 - TICKS_PER_LESSON as f32 / memory as f32;
        let (mut reuses, mut waited) = (Table::default(), Table::default());
        for (class, row) in self.0.iter().enumerate() {
            for (band, cell) in row.iter().enumerate() {
                let sightings = cell.sightings.read_and_fade(kept);
                waited[band][class] = sightings * TURNS_PER_CENSUS;
                reuses[band][class] = cell.reuses.read_and_fade(kept);
            }
        }
        Observations { reuses, waited }
    }
}
