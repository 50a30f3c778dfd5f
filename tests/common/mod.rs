//! Fixtures that the test binaries share.

// Each binary uses a different part.
#![allow(dead_code, unused_imports)]

mod crowd;
mod hashers;
mod invariants;
mod panics;
mod threads;
mod tracked;

pub use crowd::{EVERY_CALL, crowd, make_every_call, small_caches};
pub use hashers::{ConstantHasher, IdentityHasher};
pub use invariants::check_invariants;
pub use panics::{PLANTED, assert_mentions, assert_panics, catch, planted_panic};
pub use threads::{on_threads, wait_until, watchdog};
pub use tracked::{Call, Tracked, Tracker};
