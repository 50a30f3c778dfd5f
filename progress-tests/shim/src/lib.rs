//! Atomics that call a thread-local hook before every step, so that a test can stop a thread there
//! or note what it writes.

pub mod atomic;

use std::cell::Cell;

/// What a thread is about to do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Load an atomic.
    Load,
    /// Store to the atomic at this address, or try to. A failed CAS takes the cache line too.
    Write(usize),
    /// Run a fence.
    Fence,
    /// Go on inside this piece of user code.
    UserCode(&'static str),
}

type Hook = Box<dyn FnMut(Step)>;

thread_local! {
    static HOOK: Cell<Option<Hook>> = const { Cell::new(None) };
}

/// Runs `work`, and calls `hook` before each step that this thread takes meanwhile.
pub fn with_hook<R>(hook: impl FnMut(Step) + 'static, work: impl FnOnce() -> R) -> R {
    let outer = HOOK.replace(Some(Box::new(hook)));
    let result = work();
    HOOK.set(outer);
    result
}

/// Calls this thread's hook, if it has one. The hook's own steps do not call it again.
pub fn announce(step: Step) {
    if let Ok(Some(mut hook)) = HOOK.try_with(Cell::take) {
        hook(step);
        HOOK.set(Some(hook));
    }
}

/// What waycache's `src/support/sync.rs` expects of a shim.
pub mod sync {
    pub use crate::atomic::*;
    pub use std::sync::{Mutex, MutexGuard};
    pub use std::{thread, thread_local};

    /// Plain accesses to entries and bags. Other threads cannot tell them apart, so they are not
    /// steps.
    #[allow(missing_docs)]
    pub mod trace {
        pub fn write(_address: usize) {}
        pub fn read(_address: usize) {}
        pub fn free(_address: usize) {}
        pub fn hand_over(_address: usize) {}
    }
}
