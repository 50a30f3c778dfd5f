//! The shapes that a growing table goes through. They follow the number of entries alone, and not
//! how their hashes lie.
//!
//! Every number of sets is at most [`MOST_ODD_FACTOR`] times a power of two, and one step changes it
//! by a bounded factor. So two stages have a large common divisor, and entries can move in units of
//! a bounded number of sets.

use super::geometry::{DEFAULT_WAYS, FULL, Geometry, ONE_SET_CAPACITY};
use super::word::PREFIX_BITS;
use crate::support::IS_MODEL;

const MOST_SETS: usize = 1 << PREFIX_BITS;
const MOST_ODD_FACTOR: usize = 64;

/// Mean entries per set above which a table grows, and below which it shrinks.
const CROWDED: usize = if IS_MODEL { WAYS } else { 16 };
const SPARSE: usize = if IS_MODEL { 1 } else { 2 };

/// The mean that a table shrinks to. It is far from both thresholds.
const ROOMY: usize = if IS_MODEL { 1 } else { 8 };

/// A table of this many sets is not worth shrinking.
const SMALL: usize = if IS_MODEL { 1 } else { 4 };

/// The most that one step shrinks a table by.
const STEEPEST: usize = 8;

const WAYS: usize = if IS_MODEL { 2 } else { DEFAULT_WAYS };
const ONE_SET: usize = if IS_MODEL { WAYS } else { ONE_SET_CAPACITY };

/// What a table has to hold.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) len: usize,
    pub(crate) capacity: usize,
    /// It keeps room for this many entries, however few it has.
    pub(crate) reserved: usize,
}

pub(crate) fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 {
        a
    } else {
        greatest_common_divisor(b, a % b)
    }
}

/// The mean entries per set of a full cache. A full set then evicts from itself, and the fewer the sets, the more
/// that matters.
#[inline]
fn final_mean(capacity: usize) -> usize {
    match capacity {
        _ if IS_MODEL => WAYS,
        ..=512 => 12,
        513..=4_096 => 16,
        4_097..=32_768 => 20,
        _ => FULL,
    }
}

impl Geometry {
    /// The shape of a new table.
    pub(crate) fn initial(capacity: usize, reserved: usize) -> Self {
        let demand = Demand {
            len: 0,
            capacity,
            reserved,
        };
        let mut shape = Self::first_stage(capacity);
        while let Some(next) = shape.next_stage(demand) {
            shape = next;
        }
        shape
    }

    fn first_stage(capacity: usize) -> Self {
        Self::elastic(
            1,
            if capacity <= ONE_SET {
                capacity.max(1)
            } else {
                WAYS
            },
        )
    }

    /// The shape of a full cache of `capacity`, in which few sets are full.
    fn last_stage(capacity: usize) -> Self {
        if capacity <= ONE_SET {
            return Self::first_stage(capacity);
        }
        let sets = capacity.div_ceil(final_mean(capacity)).min(MOST_SETS);
        let step = sets.div_ceil(MOST_ODD_FACTOR).next_power_of_two();
        Self::elastic(sets.next_multiple_of(step), WAYS)
    }

    /// Whether [`Self::next_stage`] may have an answer, unless the capacity has just changed.
    #[inline]
    pub(crate) fn may_be_unfit(&self, len: usize, capacity: usize) -> bool {
        let may_grow = || self.sets() * final_mean(capacity) < capacity;
        (len / CROWDED >= self.sets() && may_grow()) || len / SPARSE < self.sets()
    }

    /// The shape that suits `demand` better, if there is one.
    pub(crate) fn next_stage(&self, demand: Demand) -> Option<Self> {
        let Demand {
            capacity, reserved, ..
        } = demand;
        let len = demand.len.max(reserved.min(capacity));
        let (sets, last) = (self.sets(), Self::last_stage(capacity));
        let is_oversized = sets / 2 > last.sets() || (last.sets() == 1 && *self != last);
        if is_oversized && len <= capacity {
            let is_near = sets <= MOST_ODD_FACTOR || sets / STEEPEST <= last.sets();
            Some(if is_near {
                last
            } else {
                self.smaller(last.sets())
            })
        } else if len > sets.saturating_mul(CROWDED) {
            self.larger(len, last)
        } else if len / SPARSE < sets && sets > SMALL {
            Some(self.smaller(len.div_ceil(ROOMY))).filter(|smaller| smaller.sets() < sets)
        } else {
            // A tiny cache whose capacity has been raised.
            (self.ways() < WAYS && last.sets() > 1).then(|| Self::first_stage(capacity))
        }
    }

    /// About twice the sets, on a path that ends at `last`.
    fn larger(&self, len: usize, last: Self) -> Option<Self> {
        let sets = self.sets();
        if sets >= last.sets() {
            return None;
        }
        let wanted = match sets {
            1 => (len.min(ONE_SET) / ROOMY).max(2),
            _ => sets + sets.div_ceil(2),
        };
        let mut next = last.sets();
        while next % 2 == 0 && next / 2 >= wanted {
            next /= 2;
        }
        if next >= 2 * wanted {
            next = wanted.next_power_of_two();
        }
        // Splitting each set in two makes none overflow, as dealing out a crowded table might.
        if next % sets != 0 && len / next > ROOMY * 3 / 2 {
            next = (2 * sets).min(MOST_SETS);
        }
        Some(Self::elastic(next, WAYS))
    }

    /// Fewer sets, but at least `fewest`.
    fn smaller(&self, fewest: usize) -> Self {
        let mut next = self.sets();
        if next <= MOST_ODD_FACTOR {
            return Self::elastic(fewest.next_power_of_two(), WAYS);
        }
        while next % 2 == 0 && next / 2 >= fewest.max(self.sets() / STEEPEST) {
            next /= 2;
        }
        Self::elastic(next, WAYS)
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use super::*;

    /// Follows the stages until `len` entries suit the table, and checks each step.
    fn settle(mut shape: Geometry, len: usize, capacity: usize) -> Geometry {
        for _ in 0..40 {
            let Some(next) = shape.next_stage(Demand {
                len,
                capacity,
                reserved: 0,
            }) else {
                return shape;
            };
            let units = greatest_common_divisor(shape.sets(), next.sets());
            let unit = shape.sets().max(next.sets()) / units;
            assert!(unit <= MOST_ODD_FACTOR * STEEPEST, "a unit of {unit} sets");
            shape = next;
        }
        panic!("{len} entries of {capacity} never suit a table");
    }

    #[test]
    fn any_two_sizes_are_joined_by_steps_of_bounded_units() {
        let sizes = [1, 17, 128, 129, 700, 4_097, 100_000, 1_234_567, 90_000_000];
        for (first, second) in sizes.iter().flat_map(|a| sizes.map(|b| (*a, b))) {
            let mut shape = Geometry::first_stage(first);
            for capacity in [first, second] {
                for len in [0, capacity / 100, capacity / 3, capacity] {
                    shape = settle(shape, len.min(shape.capacity()), capacity);
                    shape = settle(shape, len, capacity);
                    assert!(shape.capacity() >= len);
                    assert!(shape.sets() <= SMALL.max(len / SPARSE).max(1));
                }
            }
        }
    }
}
