//! Which keys a profile watches.
//!
//! This is spatial sampling, as in SHARDS: a key is in the sample if its hash is at or above a bar. So the
//! sample has every request for its keys, and their reuse looks as it does in the whole traffic. A lower rate
//! gives a subset of the same keys.
//!
//! It is the very hash that picks the set, so the sample is the keys of the last sets, and the test is one
//! comparison.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::table::kept_bits;

/// One request, in the fixed point of [`Sample::stands_for`].
pub(super) const ONE_REQUEST: u64 = 64;

/// What stands for a key: those bits of its hash that an entry keeps, and so are known when it is evicted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct KeyId(pub(super) u64);

impl KeyId {
    pub(crate) const BITS: u32 = Self::TOP_BITS + u8::BITS;
    const TOP_BITS: u32 = 28;

    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        // An entry keeps bits from both ends of the hash, which this brings together.
        let id = kept_bits(hash).rotate_left(Self::TOP_BITS);
        debug_assert!(id >> Self::BITS == 0);
        Self(id)
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    /// The hash that the cache's entry for it has.
    pub(crate) fn in_cache(self) -> u64 {
        self.0.rotate_right(Self::TOP_BITS)
    }

    /// A hash that is independent of whether the key is in the sample.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        crate::support::hash::mix(self.0)
    }
}

pub(crate) struct Sample {
    /// The lowest hash in the sample. It has only top bits that an entry keeps, so that the entry and its
    /// key's whole hash compare alike.
    bar: AtomicU64,
}

/// The rate is a whole number of parts in so many.
const PARTS: u64 = 1 << KeyId::TOP_BITS;
const PART_SHIFT: u32 = u64::BITS - KeyId::TOP_BITS;

impl Sample {
    /// For a cache without a profile. One hash passes even this, so a caller still looks for the profile.
    pub(crate) fn none() -> Self {
        Self {
            bar: AtomicU64::new(u64::MAX),
        }
    }

    #[inline]
    pub(crate) fn has_hash(&self, hash: u64) -> bool {
        hash >= self.bar.load(Relaxed)
    }

    pub(crate) fn has(&self, key: KeyId) -> bool {
        self.has_hash(key.in_cache())
    }

    #[inline]
    fn parts(&self) -> u64 {
        PARTS - (self.bar.load(Relaxed) >> PART_SHIFT)
    }

    /// The share of all keys that it has.
    pub(crate) fn rate(&self) -> f64 {
        self.parts() as f64 / PARTS as f64
    }

    /// Takes the nearest rate that it can have, and returns that.
    pub(crate) fn set_rate(&self, rate: f64) -> f64 {
        let parts = ((rate * PARTS as f64).round() as u64).clamp(1, PARTS);
        // Every request reads this line, so it is written only for a change.
        if (PARTS - parts) << PART_SHIFT != self.bar.load(Relaxed) {
            self.bar.store((PARTS - parts) << PART_SHIFT, Relaxed);
        }
        parts as f64 / PARTS as f64
    }

    /// How many requests of the whole traffic one of the sample stands for. Counts are kept in these
    /// units, so that they still add up after the rate has changed.
    #[inline]
    pub(crate) fn stands_for(&self) -> u64 {
        ONE_REQUEST * PARTS / self.parts()
    }
}
