//! How a table is divided into sets and ways.

use super::word::PREFIX_BITS;
use crate::support::error::{BuildError, MAX_WAYS, Problem};

/// The ways of a cache that names only its capacity.
pub(super) const DEFAULT_WAYS: usize = 32;

/// A cache up to this capacity is one set by default, so that it holds any keys that fit.
pub(super) const ONE_SET_CAPACITY: usize = 128;

/// The mean of a set in a large cache that is full. About one set in fifty then overflows.
pub(crate) const FULL: usize = 22;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Geometry {
    capacity: usize,
    sets: usize,
    ways: usize,
    /// Every set uses `base_ways`, and the first `larger_sets` use one more.
    base_ways: usize,
    larger_sets: usize,
    /// Turns a position into a set: see [`Self::set_at`].
    scale: u64,
    is_strict: bool,
    entries_per_set: usize,
}

impl Geometry {
    /// Completes and checks the settings of a table that never changes.
    pub(crate) fn strict(
        capacity: Option<usize>,
        sets: Option<usize>,
        ways: Option<usize>,
    ) -> Result<Self, BuildError> {
        if let Some(ways) = ways.filter(|ways| !(1..=MAX_WAYS).contains(ways)) {
            return Err(Problem::WaysOutOfRange { ways }.into());
        }
        if sets == Some(0) {
            return Err(Problem::NoSets.into());
        }
        let sets_for = |capacity: usize, ways: usize| capacity.div_ceil(ways).max(1);
        let (capacity, sets, ways) = match (capacity, sets, ways) {
            (None, Some(sets), Some(ways)) => match sets.checked_mul(ways) {
                Some(capacity) => (capacity, sets, ways),
                None => return Err(Problem::TooManySets { sets, ways }.into()),
            },
            (None, _, _) => return Err(Problem::NoCapacity.into()),
            (Some(capacity @ ..=ONE_SET_CAPACITY), None, None) => (capacity, 1, capacity.max(1)),
            (Some(capacity), None, ways) => {
                let ways = ways.unwrap_or(DEFAULT_WAYS);
                (capacity, sets_for(capacity, ways), ways)
            }
            (Some(capacity), Some(sets), ways) => {
                let needed = capacity.div_ceil(sets).max(1);
                if sets > capacity.max(1) || needed > MAX_WAYS {
                    return Err(Problem::SetsDoNotFit { capacity, sets }.into());
                }
                let ways = ways.unwrap_or(needed);
                if ways != needed && sets != sets_for(capacity, ways) {
                    return Err(Problem::Contradiction {
                        capacity,
                        sets,
                        ways,
                    }
                    .into());
                }
                (capacity, sets, ways)
            }
        };
        Ok(Self {
            capacity,
            sets,
            ways,
            base_ways: capacity / sets,
            larger_sets: capacity % sets,
            scale: 1 << PREFIX_BITS,
            is_strict: true,
            entries_per_set: ways,
        })
    }

    /// One stage of a table that follows its entries.
    pub(super) fn elastic(sets: usize, ways: usize) -> Self {
        Self {
            capacity: sets.saturating_mul(ways),
            sets,
            ways,
            base_ways: ways,
            larger_sets: 0,
            scale: sets as u64,
            is_strict: false,
            entries_per_set: if sets == 1 { ways } else { FULL },
        }
    }

    #[inline]
    pub(crate) fn is_strict(&self) -> bool {
        self.is_strict
    }

    /// A position names a key's place in every stage of a table. In a strict one it is the number
    /// of the set. Otherwise it is the top bits of the hash, of which each set has an equal range.
    #[inline]
    pub(crate) fn set_at(&self, position: u64) -> usize {
        (position.wrapping_mul(self.scale) >> PREFIX_BITS) as usize
    }

    /// The first position of a set, or the end of all positions for the set after the last.
    #[inline]
    pub(crate) fn start_of(&self, set: usize) -> u64 {
        ((set as u64) << PREFIX_BITS).div_ceil(self.scale)
    }

    /// The number of positions, which is the same at every stage.
    #[inline]
    pub(crate) fn positions(&self) -> u64 {
        if self.is_strict {
            self.sets as u64
        } else {
            1 << PREFIX_BITS
        }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// About how many entries a set has in a full cache.
    #[inline]
    pub(crate) fn entries_per_set(&self) -> usize {
        self.entries_per_set
    }

    /// The same for a whole table. Its slots exist, so this cannot overflow.
    #[inline]
    pub(crate) fn entries(&self) -> usize {
        self.sets * self.entries_per_set
    }

    #[inline]
    pub(crate) fn sets(&self) -> usize {
        self.sets
    }

    /// The ways that each set has room for.
    #[inline]
    pub(crate) fn ways(&self) -> usize {
        self.ways
    }

    /// The ways that one set uses, at most [`Self::ways`].
    #[inline]
    pub(crate) fn ways_of(&self, set: usize) -> usize {
        self.base_ways + usize::from(set < self.larger_sets)
    }

    /// The error for a table of this geometry that cannot be allocated.
    pub(crate) fn too_large(&self) -> BuildError {
        let capacity = self.capacity;
        Problem::OutOfMemory { capacity }.into()
    }
}
