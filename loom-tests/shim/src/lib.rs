//! The items of waycache's `src/support/sync.rs`, built on loom.
//!
//! loom runs all the threads of a model on one thread of the system, and switches only at its own
//! operations. So std's thread-locals hold the state of one execution, and std's locks keep books
//! without adding an ordering that loom could see.

#![forbid(unsafe_code)]

mod atomic;
mod conflict;
mod mutex;
pub mod thread;
mod trace;
mod tuning;
mod variable;

use std::cell::Cell;

#[doc(hidden)]
pub use loom;
pub use tuning::Tuning;
pub use variable::let_releases_lag;

/// loom's `thread_local!`, which by itself rejects a `const` block.
#[macro_export]
macro_rules! model_thread_local {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $crate::loom::thread_local!($(#[$attribute])* static $name: $type = $value);
    };
}

/// What the cache's source imports.
pub mod sync {
    pub use crate::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};
    pub use crate::conflict::Turnstile;
    pub use crate::model_thread_local as thread_local;
    pub use crate::mutex::{Mutex, MutexGuard};
    pub use crate::thread;

    /// Checks accesses to reclaimed memory.
    pub mod trace {
        pub use crate::trace::{free, hand_over, read, write};
    }

    /// Numbers the threads of an execution from 1, in the order in which they ask.
    pub fn next_thread_index() -> usize {
        crate::THREADS.set(crate::THREADS.get() + 1);
        crate::THREADS.get()
    }
}

thread_local! {
    static THREADS: Cell<usize> = const { Cell::new(0) };
}

/// Runs one execution of a model from a clean state, and checks that it freed all traced memory.
pub fn execution<R>(model: impl FnOnce() -> R) -> R {
    THREADS.set(0);
    conflict::reset();
    thread::reset();
    trace::reset();
    variable::reset();
    Tuning::default().apply();
    let result = model();
    trace::assert_all_freed();
    result
}
