//! Keeping the sample and the miniatures in proportion to the cache.
//!
//! A capacity says at once which rate gives the sample its usual number of entries. Under a weight budget
//! that depends on the weights, and with no bound on the traffic. So the rate starts at 1, and the profile
//! reviews it now and then.
//!
//! Reviews may overlap, since no thread waits for another's. One may then leave a limit that belongs to an
//! earlier rate, and the next puts that right.

use std::sync::atomic::Ordering::Relaxed;

use super::Profiler;
use super::miniature::Limits;
use crate::engine::Parts;
use crate::services::budget::NO_LIMIT;
use crate::services::profile::history::{Fate, MOST_REACH};
use crate::services::profile::{Bounds, LARGEST, QUARTERS, SMALLEST};

const CHANGES_PER_REVIEW: u64 = 128;

/// A rate that is estimated stays while it is within these multiples of the best one. Too high a rate costs
/// memory, but raising one costs accuracy until the miniatures have met their new keys.
const RATE_TOLERANCE: (f64, f64) = (0.5, 1.15);

/// An unbounded cache lowers its rate to remember its keys, up to as many as a cache of this size would.
const UNBOUNDED_ROOM: f64 = (1 << 18) as f64;

/// A miniature under a weight budget may have this many entries more than its part of the sample. That
/// bounds its memory if the weights fall, and otherwise stays out of the way.
const SPARE_ENTRIES: f64 = 640.0;

fn multiple(size: usize) -> f64 {
    QUARTERS[size] as f64 / 4.0
}

/// At this rate the simulation adds about a twentieth to the work of a cache.
const CHEAP_RATE: f64 = 1.0 / 96.0;

/// With fewer entries than this in the sample, a steep curve is too often wrong by several points.
const FEWEST_ENTRIES: f64 = 768.0;

/// In a cache with no more room than this, any sample that is of use costs more than the cache itself.
const SMALL_ROOM: f64 = 4096.0;

/// The most entries of a full cache that the sample has memory for.
#[derive(Clone, Copy)]
pub(super) struct Quota(pub(super) f64);

impl Quota {
    /// The rate that suits a cache with room for this many entries.
    ///
    /// The error falls with the square root of the sample, while the time grows with it. So the quota is used
    /// up where that is cheap, and where nothing would be.
    pub(super) fn rate_for(self, room: f64) -> f64 {
        let entries = match room <= SMALL_ROOM {
            true => self.0,
            false => (CHEAP_RATE * room).max(FEWEST_ENTRIES).min(self.0),
        };
        entries / room.max(entries)
    }
}

/// Those of the miniature with the index `size`, for a cache with these bounds.
pub(super) fn limits(bounds: Bounds, size: usize, quota: Quota, rate: f64) -> Limits {
    let (bounds, scale) = (bounds.at(size), |bound: u64| (bound as f64 * rate).round());
    let most_entries = multiple(size) * quota.0 + SPARE_ENTRIES;
    Limits {
        entries: bounds.entries.map_or(f64::MAX, scale).min(most_entries) as usize,
        weight: bounds.weight.map_or(NO_LIMIT, |bound| scale(bound) as u64),
    }
}

impl Profiler {
    pub(super) fn count_change(&self, cache: &Parts) {
        if (self.changes.fetch_add(1, Relaxed) + 1) % CHANGES_PER_REVIEW == 0 {
            self.review(cache);
        }
    }

    pub(super) fn on_new_bound(&self, cache: &Parts) {
        // Without a bound the miniatures were idle, so they have met none of the cache's keys.
        if self.miniatures[LARGEST].untyped().0.parts.entries() == 0 {
            (self.history).revise(|_, fate| (fate != Fate::Held).then_some(fate));
            self.has_strangers.store(true, Relaxed);
        }
        self.review(cache);
    }

    #[cold]
    fn review(&self, cache: &Parts) {
        let (bounds, old) = (cache.bounds(), cache.sample.rate());
        let room = room_in(cache, bounds);
        let reach = (multiple(LARGEST) * room * old).min(MOST_REACH);
        let keys = self.history.end_period(reach, old);
        if keys >= reach {
            self.has_strangers.store(false, Relaxed);
        }

        let entries = || cache.entries() as f64;
        let (lowest, highest) = match (bounds.entries, bounds.weight) {
            (Some(_), None) => (self.quota.rate_for(room), self.quota.rate_for(room)),
            // The first few weights may be far from the mean, so a rate falls only as the cache fills.
            (_, Some(_)) => tolerate(self.quota, old, room, room.min(4.0 * entries())),
            (None, None) => {
                let remembered = (keys / old / 2.0).min(UNBOUNDED_ROOM);
                tolerate(self.quota, old, room, entries().max(remembered))
            }
        };
        let rate = self.change_rate(cache, old.max(lowest).min(highest));
        for (size, miniature) in self.miniatures.iter().enumerate() {
            miniature.limit_to(limits(bounds, size, self.quota, rate));
        }
        if self.has_curve.load(Relaxed) != bounds.size().is_some() {
            self.has_curve.store(bounds.size().is_some(), Relaxed);
        }
        if let Some(repeats) = &self.repeats {
            repeats.adjust_to(self.miniatures[SMALLEST].untyped().0.parts.entries());
        }
    }

    /// Returns the rate that the sample then has.
    fn change_rate(&self, cache: &Parts, wanted: f64) -> f64 {
        let sample = &cache.sample;
        let (old, rate) = (sample.rate(), sample.set_rate(wanted));
        if rate > old {
            self.has_strangers.store(true, Relaxed);
        } else if rate < old {
            (self.history).revise(|key, fate| sample.has(key).then_some(fate));
            for miniature in &self.miniatures {
                miniature.remove_all(&|key| !sample.has(key));
            }
        }
        rate
    }
}

/// How many entries the cache would hold if it were full. It is infinite if nothing says so.
fn room_in(cache: &Parts, bounds: Bounds) -> f64 {
    let by_weight = bounds.weight.and_then(|budget| {
        let weight = cache.weight();
        (weight > 0).then(|| cache.entries() as f64 * budget as f64 / weight as f64)
    });
    let by_count = bounds.entries.map(|capacity| capacity as f64);
    (by_weight.into_iter().chain(by_count)).fold(f64::INFINITY, f64::min)
}

/// The range into which the rate must move, for a cache that has room for at `most` and at `least` so many
/// entries. Either end is open while the rate is within its tolerance.
fn tolerate(quota: Quota, rate: f64, most: f64, least: f64) -> (f64, f64) {
    let (lowest, highest) = (quota.rate_for(most), quota.rate_for(least));
    (
        if rate < RATE_TOLERANCE.0 * lowest {
            lowest
        } else {
            0.0
        },
        if rate > RATE_TOLERANCE.1 * highest {
            highest
        } else {
            1.0
        },
    )
}
