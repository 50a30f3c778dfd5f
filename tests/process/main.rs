//! What belongs to the whole process: its threads, its heap and its mappings. The tests take turns.

#[path = "../common/mod.rs"]
mod common;

mod collisions;
mod crowds;
mod heap;
#[cfg(all(target_os = "linux", not(emulated)))]
mod huge_pages;

use std::sync::{Mutex, MutexGuard, PoisonError};

fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
