//! The shapes that an elastic table goes through.
//!
//! Every number of sets is at most [`MOST_ODD_FACTOR`] times a power of two, and one step changes it
//! by a bounded factor. So two stages have a large common divisor, and entries can move in units of
//! a bounded number of sets.

use super::geometry::{DEFAULT_WAYS, FULL, Geometry, ONE_SET_CAPACITY};
use super::word::PREFIX_BITS;

const MOST_SETS: usize = 1 << PREFIX_BITS;
const MOST_ODD_FACTOR: usize = 64;

/// Mean entries per set above which a table grows, and below which it shrinks.
const CROWDED: usize = if cfg!(loom) { WAYS } else { 16 };
const SPARSE: usize = if cfg!(loom) { 1 } else { 2 };

/// At this mean, no set overflows when entries are dealt out anew: the odds are 1 in 10^10.
const ROOMY: usize = if cfg!(loom) { 1 } else { 8 };

/// A set that fills below this mean is the fault of the hasher, or of keys that come in the order of
/// an iteration. More sets help only in the second case.
const NEARLY_EMPTY: usize = if cfg!(loom) { 1 } else { 4 };

/// How far a nearly empty table grows for such keys: room for about 60 million, in 1.6 GB.
const MOST_SPARSE_SETS: usize = 1 << 22;

/// A table of this many sets is not worth shrinking.
const SMALL: usize = if cfg!(loom) { 1 } else { 4 };

/// The most that one step shrinks a table by.
const STEEPEST: usize = 8;

const WAYS: usize = if cfg!(loom) { 2 } else { DEFAULT_WAYS };
const ONE_SET: usize = if cfg!(loom) { WAYS } else { ONE_SET_CAPACITY };

impl Geometry {
    /// The shape of a new table.
    pub(crate) fn first_stage(capacity: usize) -> Self {
        Self::elastic(
            1,
            if capacity <= ONE_SET {
                capacity.max(1)
            } else {
                WAYS
            },
        )
    }

    /// The shape of a new table that starts larger. `sets` is a power of two.
    pub(crate) fn with_sets(sets: usize) -> Self {
        Self::elastic(sets, WAYS)
    }

    /// The shape at which full sets cost a cache of `capacity` less than 0.5% of its keys.
    fn last_stage(capacity: usize) -> Self {
        // The fewer the keys, the more one unlucky set matters.
        let mean = match capacity {
            _ if capacity <= ONE_SET => return Self::first_stage(capacity),
            _ if cfg!(loom) => WAYS,
            ..=512 => 12,
            513..=4_096 => 16,
            4_097..=32_768 => 20,
            _ => FULL,
        };
        let sets = capacity.div_ceil(mean).min(MOST_SETS);
        let step = sets.div_ceil(MOST_ODD_FACTOR).next_power_of_two();
        Self::elastic(sets.next_multiple_of(step), WAYS)
    }

    /// Whether [`Self::next_stage`] may have an answer, unless the capacity has just changed.
    #[inline]
    pub(crate) fn may_be_unfit(&self, len: usize) -> bool {
        len / CROWDED >= self.sets() || len / SPARSE < self.sets()
    }

    /// Whether this shape should lose none of `len` entries. One set has room wherever they are, and
    /// a fuller table is for a lowered capacity, at which sets may overflow.
    pub(super) fn needs_survey(&self, len: usize) -> bool {
        self.sets() > 1 && len.div_ceil(ROOMY) <= self.sets()
    }

    /// The shape that suits `len` entries better, if there is one.
    pub(crate) fn next_stage(&self, len: usize, capacity: usize) -> Option<Self> {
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
            None
        }
    }

    /// The shape that relieves a set which is full although the cache is not, if there is one.
    pub(super) fn stage_with_room(
        &self,
        len: usize,
        capacity: usize,
        has_varied_hashes: impl FnOnce() -> bool,
    ) -> Option<Self> {
        let last = Self::last_stage(capacity);
        if last.sets() == 1 {
            return (self.sets() == 1 && self.ways() < last.ways()).then_some(last);
        }
        let larger = self.larger(len, last)?;
        let is_nearly_empty = self.sets() > 1 && len / NEARLY_EMPTY < self.sets();
        (!is_nearly_empty || (self.sets() < MOST_SPARSE_SETS && has_varied_hashes()))
            .then_some(larger)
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
        // Splitting each set in two cannot overflow one, as dealing out a crowded table might.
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

#[cfg(all(test, not(shim)))]
mod tests {
    use super::super::migration::greatest_common_divisor;
    use super::*;

    /// Follows the stages until `len` entries suit the table, and checks each step.
    fn settle(mut shape: Geometry, len: usize, capacity: usize) -> Geometry {
        for _ in 0..40 {
            let with_room = || {
                shape
                    .stage_with_room(len, capacity, || false)
                    .filter(|_| shape.capacity() < len)
            };
            let Some(next) = shape.next_stage(len, capacity).or_else(with_room) else {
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
