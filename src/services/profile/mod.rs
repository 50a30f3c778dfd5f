//! The parts of a profile that need no cache: its sample, its memory of keys, its counts and its result.
//!
//! `engine::profile` explains the method, and puts these to work.
//!
//! All state here only estimates, and publishes no other memory. So every access is relaxed, and a race
//! costs at worst one wrong observation.

pub(crate) mod counts;
pub(crate) mod history;
pub(crate) mod result;
pub(crate) mod sample;
mod table;

/// The sizes on the curve that are simulated, in quarters of the cache's bound. The cache itself stands for
/// its own.
pub(crate) const QUARTERS: [u64; SIZES] = [1, 2, 8, 16];
pub(crate) const SIZES: usize = 4;
pub(crate) const SMALLEST: usize = 0;
pub(crate) const LARGEST: usize = SIZES - 1;

/// The points on the curve, and the index of the cache's own size among them.
pub(crate) const POINTS: usize = SIZES + 1;
pub(crate) const OWN: usize = 2;

/// What limits a cache's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) entries: Option<u64>,
    pub(crate) weight: Option<u64>,
}

impl Bounds {
    /// The bound that the curve is about.
    pub(crate) fn size(self) -> Option<u64> {
        self.weight.or(self.entries)
    }

    /// Those of the simulated size with this index. They are rounded up, so that only 0 gives 0.
    pub(crate) fn at(self, index: usize) -> Self {
        let scale = |bound: u64| {
            let scaled = (u128::from(bound) * u128::from(QUARTERS[index])).div_ceil(4);
            u64::try_from(scaled).unwrap_or(u64::MAX)
        };
        Self {
            entries: self.entries.map(scale),
            weight: self.weight.map(scale),
        }
    }
}
