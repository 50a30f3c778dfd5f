//! A lock that is never poisoned. loom's is whenever another thread of the model begins to unwind.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{self, LockResult, PoisonError};

use loom::thread::{self, Thread};

use crate::atomic::AtomicBool;

/// Stands in for std's type of this name.
#[derive(Debug)]
pub struct Mutex<T> {
    is_locked: AtomicBool,
    sleepers: sync::Mutex<Vec<Thread>>,
    data: sync::Mutex<T>,
}

/// Stands in for std's type of this name.
#[derive(Debug)]
pub struct MutexGuard<'m, T> {
    mutex: &'m Mutex<T>,
    data: sync::MutexGuard<'m, T>,
}

fn open<T>(mutex: &sync::Mutex<T>) -> sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T> Mutex<T> {
    /// An open lock.
    pub fn new(data: T) -> Self {
        Self {
            is_locked: AtomicBool::new(false),
            sleepers: sync::Mutex::default(),
            data: sync::Mutex::new(data),
        }
    }

    /// Never fails.
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        while self.is_locked.swap(true, Acquire) {
            open(&self.sleepers).push(thread::current());
            thread::park();
        }
        let data = open(&self.data);
        Ok(MutexGuard { mutex: self, data })
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    /// No other thread runs between the store and the release of `data`.
    fn drop(&mut self) {
        self.mutex.is_locked.store(false, Release);
        (open(&self.mutex.sleepers).drain(..)).for_each(|sleeper| sleeper.unpark());
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.data
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.data
    }
}
