//! The primitives that threads share, from std or from a checker's shim.
//!
//! The loom models and the progress test compile this crate's source with `cfg(waycache_shim)` and a crate
//! named `shim` that offers the same items. State that only steers or counts uses std's atomics
//! directly, since its races would multiply a model's schedules and can break nothing.

pub(crate) use std::sync::atomic::Ordering;

#[cfg(not(waycache_shim))]
pub(crate) use native::*;
#[cfg(waycache_shim)]
pub(crate) use shim::sync::*;

#[cfg(not(waycache_shim))]
mod native {
    pub(crate) use std::sync::atomic::{AtomicI64, AtomicPtr, AtomicU64, AtomicUsize};
    pub(crate) use std::sync::{Mutex, MutexGuard};
    pub(crate) use std::{thread, thread_local};

    /// Marks accesses to reclaimed memory, so that a model can check their order.
    pub(crate) mod trace {
        #[inline]
        pub(crate) fn write(_address: usize) {}
        #[inline]
        pub(crate) fn read(_address: usize) {}
        #[inline]
        pub(crate) fn free(_address: usize) {}
        /// Stands beside an `AcqRel` update of one of std's atomics, which a model cannot see.
        #[inline]
        pub(crate) fn hand_over(_address: usize) {}
    }
}

/// A number that one thread at a time changes, and any may read. It needs no locked instruction.
///
/// Relaxed throughout: whatever hands it from one writer to the next orders their accesses.
#[derive(Default)]
pub(crate) struct Tally(std::sync::atomic::AtomicU64);

impl Tally {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    /// Wraps, so that tallies which go below zero still add up. Returns the sum.
    #[inline]
    pub(crate) fn add(&self, change: u64) -> u64 {
        let sum = self.get().wrapping_add(change);
        self.set(sum);
        sum
    }
}
