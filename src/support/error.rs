//! Why a cache could not be built or resized.

use std::time::Duration;
use std::{error, fmt};

/// The most ways that a set can have.
pub(crate) const MAX_WAYS: usize = 1024;

/// A setting that cannot work, or a table that cannot be allocated.
///
/// Its message names the setting and its limit.
///
/// ```
/// let error = waycache::Cache::<u64, u64>::builder().capacity(64).ways(0).build().unwrap_err();
/// assert_eq!(error.to_string(), "ways must be from 1 to 1024, not 0");
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct BuildError(Problem);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Problem {
    NoCapacity,
    NoSets,
    WaysOutOfRange {
        ways: usize,
    },
    TooManySets {
        sets: usize,
        ways: usize,
    },
    SetsDoNotFit {
        capacity: usize,
        sets: usize,
    },
    Contradiction {
        capacity: usize,
        sets: usize,
        ways: usize,
    },
    OutOfMemory {
        capacity: usize,
    },
    NoRoom {
        entries: usize,
    },
    BoundedAndUnbounded,
    GivenTwice(&'static str),
    CannotGrow(Rigidity),
    CannotResize(Rigidity),
    CannotProfilePolicy(&'static str),
    CannotProfileMapper,
    NoWeigher,
    NoClock,
    RefreshTooLate {
        refresh_after: Duration,
        time_to_live: Duration,
    },
}

/// What makes a cache strict.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rigidity {
    Geometry,
    Mapper,
    Policy(&'static str),
}

impl fmt::Display for Rigidity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Geometry => write!(f, "sets or ways fix the table's shape"),
            Self::Mapper => write!(f, "a mapper needs a fixed number of sets"),
            Self::Policy(name) => {
                write!(
                    f,
                    "the policy `{name}` keeps this table fixed (see `Policy::sizing`)"
                )
            }
        }
    }
}

impl From<Problem> for BuildError {
    fn from(problem: Problem) -> Self {
        Self(problem)
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Problem::NoCapacity => write!(
                f,
                "a size is missing: give a capacity, both sets and ways, a max_weight, or unbounded()"
            ),
            Problem::BoundedAndUnbounded => write!(f, "give a capacity or unbounded(), not both"),
            Problem::GivenTwice(other) => write!(
                f,
                "max_capacity stands for {other} here: give only one of them"
            ),
            Problem::CannotGrow(why) => write!(
                f,
                "a cache without a capacity needs a table that grows, but {why}: \
                 give a capacity, or both sets and ways, and not unbounded()"
            ),
            Problem::CannotResize(why) => {
                write!(f, "the capacity of a strict cache cannot be changed: {why}")
            }
            Problem::CannotProfilePolicy(name) => write!(
                f,
                "record_profile cannot simulate the policy `{name}`: a profile keeps no keys or \
                 values to show it, so it works with the built-in policies only"
            ),
            Problem::CannotProfileMapper => write!(
                f,
                "record_profile cannot simulate a mapper: a profile keeps no keys to show it, \
                 so it cannot tell their sets at another size"
            ),
            Problem::NoClock => write!(f, "this target has no clock: expiry needs one of your own"),
            Problem::NoSets => write!(f, "sets must be at least 1, not 0"),
            Problem::WaysOutOfRange { ways } => {
                write!(f, "ways must be from 1 to {MAX_WAYS}, not {ways}")
            }
            Problem::TooManySets { sets, ways } => write!(
                f,
                "sets times ways is the capacity and must be at most {}, not {sets} times {ways}",
                usize::MAX
            ),
            Problem::SetsDoNotFit { capacity, sets } => write!(
                f,
                "sets must be from {} to {} for capacity {capacity}, not {sets}: \
                 a set has from 1 to {MAX_WAYS} ways",
                capacity.div_ceil(MAX_WAYS).max(1),
                capacity.max(1)
            ),
            Problem::Contradiction {
                capacity,
                sets,
                ways,
            } => write!(
                f,
                "capacity {capacity} in {sets} sets needs {} ways, not {ways}: \
                 give only two of capacity, sets and ways",
                capacity.div_ceil(sets).max(1)
            ),
            Problem::OutOfMemory { capacity } => write!(
                f,
                "capacity {capacity} is too large: its table exceeds the memory that can be \
                 allocated. For a cache with no bound, use unbounded()"
            ),
            Problem::NoRoom { entries } => write!(
                f,
                "initial_capacity {entries} is too large: its table exceeds the memory that can be allocated"
            ),
            Problem::NoWeigher => write!(f, "max_weight needs a weigher"),
            Problem::RefreshTooLate {
                refresh_after,
                time_to_live,
            } => write!(
                f,
                "refresh_after must be less than time_to_live ({time_to_live:?}), \
                 not {refresh_after:?}: entries would expire before they are refreshed"
            ),
        }
    }
}

/// Shows the message, which is what `unwrap` and `main` print.
impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BuildError")
            .field(&self.to_string())
            .finish()
    }
}

impl error::Error for BuildError {}
