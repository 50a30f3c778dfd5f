//! How a capacity is divided into sets and ways.

use crate::error::{BuildError, Problem};

/// The ways of a cache that names only its capacity.
const DEFAULT_WAYS: usize = 32;

/// A cache up to this capacity is one set by default, so that it holds any keys that fit.
const ONE_SET_CAPACITY: usize = 128;

pub(crate) const MAX_WAYS: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Geometry {
    capacity: usize,
    sets: usize,
    ways: usize,
    /// Every set uses `base_ways`, and the first `larger_sets` use one more.
    base_ways: usize,
    larger_sets: usize,
}

impl Geometry {
    /// Completes and checks the settings that a builder was given.
    pub(crate) fn resolve(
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
        })
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity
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
