//! The primitives that threads share, from std or from a checker's shim.
//!
//! The loom models and the progress test compile this crate's source with `cfg(shim)` and a crate
//! named `shim` that offers the same items.

pub(crate) use std::sync::atomic::Ordering;

#[cfg(not(shim))]
pub(crate) use native::*;
#[cfg(shim)]
pub(crate) use shim::sync::*;

#[cfg(not(shim))]
mod native {
    pub(crate) use event_listener::{Event, EventListener, Listener};
    pub(crate) use std::sync::atomic::{
        AtomicBool, AtomicI64, AtomicPtr, AtomicU64, AtomicUsize, fence,
    };
    pub(crate) use std::thread_local;

    /// Marks accesses to reclaimed memory, so that a model can check their order.
    pub(crate) mod trace {
        #[inline(always)]
        pub(crate) fn write(_address: usize) {}
        #[inline(always)]
        pub(crate) fn read(_address: usize) {}
        #[inline(always)]
        pub(crate) fn free(_address: usize) {}
    }
}
