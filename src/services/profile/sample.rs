//! Which keys a profile watches.
//!
//! This is spatial sampling, as in SHARDS: a key is in the sample if a hash of it is below a threshold.
//! So the sample has every request for its keys, and their reuse looks as it does in the whole traffic.
//! A lower rate gives a subset of the same keys.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::support::hash::SPREAD;
use crate::table::kept_bits;

/// One request, in the fixed point of [`Sample::stands_for`].
pub(super) const ONE_REQUEST: u64 = 64;

/// What stands for a key: those bits of its hash that an entry keeps, and so are known when it is evicted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyId(pub(super) u64);

impl KeyId {
    pub(super) const BITS: u32 = 36;

    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        // An entry keeps bits from both ends of the hash, which this brings together.
        let id = kept_bits(hash).rotate_left(28);
        debug_assert!(id >> Self::BITS == 0);
        Self(id)
    }

    /// A hash that is independent of whether the key is in the sample.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        crate::support::hash::mix(self.0)
    }
}

pub(crate) struct Sample {
    threshold: AtomicU64,
    /// The sample is as large as it takes for this many of its keys to fit in the cache.
    pub(crate) entries: f64,
}

impl Sample {
    /// It starts with every key.
    pub(crate) fn new(entries: f64) -> Self {
        Self {
            threshold: AtomicU64::new(u64::MAX),
            entries,
        }
    }

    /// The rate that suits a cache with room for this many entries.
    pub(crate) fn rate_for(&self, room: f64) -> f64 {
        self.entries / room.max(self.entries)
    }

    #[inline]
    pub(crate) fn has(&self, key: KeyId) -> bool {
        // The product spreads the sample over all sets of the cache.
        key.0.wrapping_mul(SPREAD) <= self.threshold.load(Relaxed)
    }

    /// The share of all keys that it has.
    pub(crate) fn rate(&self) -> f64 {
        self.threshold.load(Relaxed) as f64 / u64::MAX as f64
    }

    pub(crate) fn set_rate(&self, rate: f64) {
        self.threshold
            .store((rate * u64::MAX as f64) as u64, Relaxed);
    }

    /// How many requests of the whole traffic one of the sample stands for. Counts are kept in these
    /// units, so that they still add up after the rate has changed.
    pub(crate) fn stands_for(&self) -> u64 {
        u64::MAX / (self.threshold.load(Relaxed) / ONE_REQUEST).max(1)
    }
}
