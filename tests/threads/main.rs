//! What needs real threads: linearizability, and memory safety at the edges of a thread's life.
//!
//! `scripts/sanitize` runs these tests under AddressSanitizer too.

#[path = "../common/mod.rs"]
mod common;
mod recorded;

mod bad_histories;
mod exiting;
mod linearizability;
mod nesting;
mod page;
mod resizing;
mod stress;

use std::thread;
use std::time::Duration;

/// Threads on few cores seldom overlap by themselves, so they often give way in the middle of a
/// call. They sleep, since on a busy machine a yield hands a whole time slice to another process.
fn in_user_code(_site: &'static str) {
    if rand::random_ratio(1, 8) {
        thread::sleep(Duration::from_micros(1));
    }
}
