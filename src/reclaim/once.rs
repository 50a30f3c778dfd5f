//! A value that is built on first use. Unlike `OnceLock`, racing builders do not wait: the
//! losers drop theirs.

use std::marker::PhantomData;
use std::ptr;

use crate::support::sync::{AtomicPtr, Ordering};

pub(crate) struct OnceBox<T> {
    value: AtomicPtr<T>,
    owns: PhantomData<*mut T>,
}

// SAFETY: it owns a `T`, as a `Box` does.
unsafe impl<T: Send> Send for OnceBox<T> {}
// SAFETY: sharing it shares the `T`, and lets one thread build what another drops.
unsafe impl<T: Send + Sync> Sync for OnceBox<T> {}

impl<T> OnceBox<T> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            value: AtomicPtr::new(ptr::null_mut()),
            owns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SeqCst: acquires the value from the CAS in `init`, and cannot pass the caller's
        // earlier CAS on a slot, so whoever builds the value later sees what that CAS did.
        let value = self.value.load(Ordering::SeqCst);
        // SAFETY: once set, the pointer is a leaked `Box` that lives as long as `self`.
        unsafe { value.as_ref() }
    }

    #[inline]
    pub(crate) fn get_or_init(&self, build: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.init(build))
    }

    #[cold]
    fn init(&self, build: impl FnOnce() -> T) -> &T {
        let ours = Box::into_raw(Box::new(build()));
        // SeqCst: releases our value to `get`, or acquires the winner's from this same CAS.
        let winner = match (self.value).compare_exchange(
            ptr::null_mut(),
            ours,
            Ordering::SeqCst,
            Ordering::SeqCst,
        ) {
            Ok(_) => ours,
            Err(theirs) => {
                // SAFETY: `ours` came from `Box::into_raw` and was never shared.
                drop(unsafe { Box::from_raw(ours) });
                theirs
            }
        };
        // SAFETY: as in `get`.
        unsafe { &*winner }
    }
}

impl<T> Default for OnceBox<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for OnceBox<T> {
    fn drop(&mut self) {
        // Relaxed: `&mut self` already follows every other access.
        let value = self.value.load(Ordering::Relaxed);
        if !value.is_null() {
            // SAFETY: the pointer came from `Box::into_raw`, and no borrow of it outlives `self`.
            drop(unsafe { Box::from_raw(value) });
        }
    }
}
