//! Estimating what another size would bring, and why the cache misses.
//!
//! # The problem
//!
//! A hit ratio does not say what twice the memory would make of it. For LRU one pass over the requests
//! gives the whole curve, but that does not hold for other policies, nor with lifetimes.
//!
//! # The idea
//!
//! This is miniature simulation. A cache with 1/64 of the size, given all requests for 1/64 of the keys,
//! hits about as often as the whole. So the profile picks a [sample](crate::services::profile::sample) of
//! the keys by their hashes, and keeps a [miniature] for each other size on the curve. A miniature is this same
//! engine, with the cache's policy and lifetimes, and hashes for keys. It is therefore lock-free too, and
//! cannot drift from the real policy.
//!
//! The cache needs no miniature of its own size. What it really misses of the sample is what that would
//! estimate, and shows how far the sample is from its share of the traffic.
//!
//! A cache of another size would not be given the same writes, since its user writes what it misses:
//!
//! | The cache | A miniature | So the miniature |
//! |---|---|---|
//! | hits | misses | is given the key at once, with the weight and lifetime of the cache's value |
//! | misses | misses | is given the key if and when the cache is |
//! | misses | hits | is spared the write that follows, and keeps its own deadline |
//!
//! All other writes and removals go to every miniature. A [history](crate::services::profile::history)
//! notes how each sampled key's value left the cache, which gives the cause of its next miss.
//!
//! | File | Job |
//! |---|---|
//! | `taps` | What the rest of the engine calls, and the test for the sample |
//! | `events` | What a sampled lookup, write or removal does |
//! | `repeats` | Sparing the miniatures a lookup that would change nothing |
//! | `review` | Keeping the sample and the miniatures in proportion to the cache |
//! | `miniature` | The simulated caches |

mod events;
mod miniature;
mod repeats;
mod review;
mod taps;

use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;

use super::Parts;
use crate::services::budget::NO_LIMIT;
use crate::services::profile::counts::{Counts, Totals};
use crate::services::profile::history::History;
use crate::services::profile::result::Profile;
use crate::services::profile::{Bounds, SIZES};
use crate::services::stats::Count;
use crate::support::error::BuildError;
use miniature::Miniature;
use repeats::Repeats;
use review::Quota;

pub(super) use miniature::Blueprint;

/// Starts a profile. The builder names [`Profiler::start`] only when it is asked for one, so the linker
/// leaves the miniatures out of other programs.
pub(crate) type Start = fn(Blueprint, &Parts) -> Result<Box<Profiler>, BuildError>;

/// Its atomics only steer estimates, so every access is relaxed.
pub(crate) struct Profiler {
    quota: Quota,
    miniatures: Vec<Box<dyn Miniature>>,
    history: History,
    /// Only under the default policy.
    repeats: Option<Repeats>,
    /// Whether the cache had a bound at the last review. Without one the miniatures are idle.
    has_curve: AtomicBool,
    /// Whether the sample has grown lately, so that the cache holds keys of it which the profile has not met.
    has_strangers: AtomicBool,
    counts: CachePadded<Counts>,
    /// The sampled writes and new notes so far, which time the reviews.
    changes: CachePadded<AtomicU64>,
}

impl Profiler {
    pub(crate) fn start(blueprint: Blueprint, parts: &Parts) -> Result<Box<Self>, BuildError> {
        let (quota, bounds) = (blueprint.quota(parts), parts.bounds());
        let rate = parts
            .sample
            .set_rate(match (bounds.entries, bounds.weight) {
                (Some(capacity), None) => quota.rate_for(capacity as f64),
                _ => 1.0,
            });
        let miniatures = (0..SIZES)
            .map(|size| blueprint.build(parts, size, review::limits(bounds, size, quota, rate)))
            .collect::<Result<_, _>>()?;
        Ok(Box::new(Self {
            quota,
            repeats: blueprint.is_adaptive().then(Repeats::new),
            has_curve: AtomicBool::new(bounds.size().is_some()),
            miniatures,
            history: History::new(),
            has_strangers: AtomicBool::new(false),
            counts: CachePadded::default(),
            changes: CachePadded::default(),
        }))
    }
}

impl Parts {
    pub(crate) fn profile(&self) -> Option<Profile> {
        let counts = &self.profiler.as_ref()?.counts;
        Some(counts.profile(self.totals(), self.bounds()))
    }

    pub(crate) fn reset_profile(&self) {
        if let Some(profiler) = &self.profiler {
            profiler.counts.reset(self.totals());
        }
    }

    fn totals(&self) -> Totals {
        let total = |count| self.all_counts().map(|counts| counts.get(count)).sum();
        // A lookup is counted before its sample, so in this order there are no more samples than lookups.
        Totals {
            samples: total(Count::Sample),
            hits: total(Count::Hit),
            misses: total(Count::Miss),
        }
    }

    fn bounds(&self) -> Bounds {
        let capacity = self.capacity();
        Bounds {
            entries: (capacity != usize::MAX).then_some(capacity as u64),
            weight: self.max_weight().filter(|weight| *weight != NO_LIMIT),
        }
    }
}
