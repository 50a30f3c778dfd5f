//! Small pieces that every layer may use.

pub(crate) mod error;
pub(crate) mod hash;
pub(crate) mod sync;
pub(crate) mod thread_index;
pub(crate) mod unwind;

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline(always)]
pub(crate) const fn cold_path() {}
