//! What a profile counts, and the estimates that follow from it.

use std::array;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::result::{Curve, CurvePoint, MissCauses, Profile};
use super::sample::ONE_REQUEST;
use super::{Bounds, OWN, SIZES};

/// Why a lookup has missed. [`MissCauses`] defines each.
#[derive(Clone, Copy)]
pub(crate) enum Cause {
    New,
    Evicted,
    Expired,
    Removed,
}

/// The cache's own exact counts, which are never reset.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) samples: u64,
}

/// Misses are in the units of [`Sample::stands_for`](super::sample::Sample::stands_for).
#[derive(Default)]
pub(crate) struct Counts {
    misses_by_size: [AtomicU64; SIZES],
    misses_by_cause: [AtomicU64; 4],
    /// The totals at the last reset.
    start: [AtomicU64; 3],
}

impl Counts {
    pub(crate) fn add_miss_at(&self, size: usize, requests: u64) {
        self.misses_by_size[size].fetch_add(requests, Relaxed);
    }

    pub(crate) fn add_miss_for(&self, cause: Cause, requests: u64) {
        self.misses_by_cause[cause as usize].fetch_add(requests, Relaxed);
    }

    pub(crate) fn reset(&self, now: Totals) {
        for (start, total) in self.start.iter().zip([now.hits, now.misses, now.samples]) {
            start.store(total, Relaxed);
        }
        for count in self.misses_by_size.iter().chain(&self.misses_by_cause) {
            count.store(0, Relaxed);
        }
    }

    pub(crate) fn profile(&self, now: Totals, bounds: Bounds) -> Profile {
        // A reset may have come after the totals were read.
        let since =
            |index: usize, total: u64| total.saturating_sub(self.start[index].load(Relaxed));
        let (hits, misses) = (since(0, now.hits), since(1, now.misses));
        let by_cause = self.misses_by_cause.each_ref().map(requests_in);
        let all: f64 = by_cause.iter().sum();
        let point = |index: usize| {
            let (bounds, estimate) = match index {
                OWN => (bounds, misses as f64),
                _ => {
                    let size = index - usize::from(index > OWN);
                    let simulated = requests_in(&self.misses_by_size[size]);
                    (bounds.at(size), calibrated(simulated, all, misses as f64))
                }
            };
            CurvePoint {
                size: bounds.size().unwrap_or(0),
                hit_ratio: match (hits + misses) as f64 {
                    0.0 => 0.0,
                    requests => (1.0 - estimate / requests).clamp(0.0, 1.0),
                },
            }
        };
        let [new, evicted, expired, removed] = match all {
            0.0 => [1.0, 0.0, 0.0, 0.0],
            _ => by_cause.map(|misses| misses / all),
        };
        Profile {
            curve: Curve(bounds.size().map(|_| array::from_fn(point))),
            misses: MissCauses {
                new,
                evicted,
                expired,
                removed,
            },
            samples: since(2, now.samples),
            requests: hits + misses,
            has_sampled_misses: all > 0.0,
            bounds,
        }
    }
}

fn requests_in(count: &AtomicU64) -> f64 {
    count.load(Relaxed) as f64 / ONE_REQUEST as f64
}

/// The misses to expect at some size, from those `simulated` at that size, and from the cache's own misses:
/// those that the sample stands for, and the `real` ones.
///
/// A sample has more or less than its share of the traffic, by luck. The cache's own size shows by how
/// much, so the others are scaled by the same factor. That suits the larger sizes, whose misses are a part
/// of those that set the factor. It does not suit the further misses of a smaller size: a cache that
/// misses once where its sample stands for ten misses, or never, says little about a million of those. So
/// for them the factor counts only as far as it rests on a like number of misses.
fn calibrated(simulated: f64, sampled_own: f64, real: f64) -> f64 {
    match simulated.max(sampled_own) {
        0.0 => real,
        _ if simulated <= sampled_own => real * simulated / sampled_own,
        _ => {
            let further = simulated - sampled_own;
            real + further * (real + further) / (sampled_own + further)
        }
    }
}
