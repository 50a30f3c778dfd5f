//! Stops threads at every step of the real source, and counts the cache lines that they write.

extern crate waycache_stepped as waycache;

#[path = "../../../tests/common/mod.rs"]
mod common;
#[path = "../../../tests/threads/recorded/mod.rs"]
mod recorded;

mod coroutines;
mod coverage;
mod deadlines;
mod exchanges;
mod lines;
mod locks;
mod memory;
mod moves;
mod scenario;
mod steps;
mod stopped;
mod writers;

use std::sync::{Mutex, MutexGuard, PoisonError};

fn in_user_code(site: &'static str) {
    shim::announce(shim::Step::UserCode(site));
}

/// A thread's first call looks for a free number among those of all threads. A test that has them
/// to itself takes the same steps in every run.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
