//! Caches with settings other than a capacity. Not every contender has each of them.

mod weighted;

pub use weighted::{Budget, ByValue, Weighed};

/// Stands in until a cache can be built without a capacity.
const PROVISIONAL_CAPACITY: usize = 1 << 15;
