//! How often keys come back, for each class and band of ages.
//!
//! Reuses are counted as they happen, and the time that keys wait is estimated by censuses. Their
//! quotient is a rate that does not depend on how long the policy chose to watch a key.
//!
//! A thread that writes collects its observations in a [`Buffer`], and merges them now and then.
//! Otherwise the few lines of the statistics would pass from core to core on most requests.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering};

use super::sampling::{ADMISSIONS_PER_UPDATE, TURNS_PER_CENSUS};
use super::stamp::{BANDS, CELLS, CLASSES, Usage};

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
struct Count(AtomicU32);

impl Count {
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
        if count > 0.0 {
            self.0.store((count * kept) as u32, Ordering::Relaxed);
        }
        count / Self::ONE as f32
    }
}

/// What was observed of a key.
#[derive(Clone, Copy)]
pub(super) enum Event {
    Reuse,
    /// A census that stands for so many has seen it waiting.
    Sighting(u16),
}

/// The place of an event's count. Those of young keys, which are the most, lie together.
#[inline]
fn index_of(event: Event, cell: usize) -> usize {
    2 * cell + usize::from(matches!(event, Event::Sighting(_)))
}

/// One thread's observations that have yet to be merged.
pub(super) struct Buffer {
    counts: [Cell<u16>; 2 * CELLS],
    total: Cell<u16>,
}

impl Default for Buffer {
    fn default() -> Self {
        Self {
            counts: [const { Cell::new(0) }; 2 * CELLS],
            total: Cell::new(0),
        }
    }
}

pub(super) struct Statistics([Count; 2 * CELLS]);

impl Default for Statistics {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Count::default()))
    }
}

impl Statistics {
    #[inline]
    pub(super) fn count(&self, event: Event, usage: Usage, buffer: Option<&Buffer>) {
        /// A census sees dozens of keys at once, so a sighting counts for less than a reuse.
        const MERGE_AT: u16 = 512;

        let index = index_of(event, usage.cell());
        let (times, urgency) = match event {
            Event::Reuse => (1, 8),
            Event::Sighting(times) => (times, 1),
        };
        let Some(buffer) = buffer else {
            return self.0[index].add(times.into());
        };
        buffer.counts[index].set(buffer.counts[index].get() + times);
        buffer.total.set(buffer.total.get() + urgency);
        if buffer.total.get() >= MERGE_AT {
            self.merge(buffer);
        }
    }

    #[inline(never)]
    pub(super) fn merge(&self, buffer: &Buffer) {
        buffer.total.set(0);
        for (count, own) in self
            .0
            .iter()
            .zip(&buffer.counts)
            .filter(|(_, own)| own.get() > 0)
        {
            count.add(own.take().into());
        }
    }

    pub(super) fn read_and_fade(&self, observed_entries: usize) -> Observations {
        // However small the cache, an update needs some hundreds of observations.
        let memory = MEMORY_TURNS * observed_entries.max(ADMISSIONS_PER_UPDATE);
        let kept = 1.0 - ADMISSIONS_PER_UPDATE as f32 / memory as f32;
        let (mut reuses, mut waited) = (Table::default(), Table::default());
        for cell in 0..CELLS {
            let read = |event| self.0[index_of(event, cell)].read_and_fade(kept);
            waited[cell / CLASSES][cell % CLASSES] = read(Event::Sighting(1)) * TURNS_PER_CENSUS;
            reuses[cell / CLASSES][cell % CLASSES] = read(Event::Reuse);
        }
        Observations { reuses, waited }
    }
}
