//! Lets an operation finish its bookkeeping before a panic in user code goes on.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::{mem, thread};

/// The first panic of several calls into user code.
#[derive(Default)]
pub(crate) struct HeldPanic(Option<Box<dyn Any + Send>>);

impl HeldPanic {
    /// Runs `work`, and then goes on with the first panic that it caught.
    #[inline]
    pub(crate) fn around(work: impl FnOnce(&mut Self)) {
        let mut panic = Self::default();
        work(&mut panic);
        panic.resume();
    }

    /// Runs `user_code`, and returns `None` if it panicked.
    #[inline]
    pub(crate) fn catch<R>(&mut self, user_code: impl FnOnce() -> R) -> Option<R> {
        match catch_unwind(AssertUnwindSafe(user_code)) {
            Ok(result) => Some(result),
            Err(payload) => {
                self.hold(payload);
                None
            }
        }
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.0.is_some()
    }

    /// Takes on the other's panic, unless this has one already.
    #[inline]
    pub(crate) fn absorb(&mut self, other: Self) {
        if let Some(payload) = other.0 {
            self.hold(payload);
        }
    }

    /// Returns what [`Self::catch`] gave, unless a panic is held.
    #[inline]
    pub(crate) fn conclude<R>(mut self, result: Option<R>) -> R {
        match result {
            Some(result) if self.0.is_none() => result,
            result => self.conclude_held(result),
        }
    }

    #[cold]
    fn conclude_held<R>(&mut self, result: Option<R>) -> R {
        if let Some(result) = result {
            if thread::panicking() {
                self.resume();
                return result;
            }
            // Its destructor is user code too, and must not panic during the unwinding.
            self.catch(|| drop(result));
        }
        resume_unwind(self.0.take().expect("a call without a result has panicked"))
    }

    /// Goes on with the held panic, if there is one.
    #[inline]
    pub(crate) fn resume(&mut self) {
        if self.0.is_some() {
            self.resume_held();
        }
    }

    #[cold]
    fn resume_held(&mut self) {
        match self.0.take() {
            // A second panic out of a destructor would abort the process.
            Some(payload) if thread::panicking() => discard(payload),
            Some(payload) => resume_unwind(payload),
            None => {}
        }
    }

    #[cold]
    fn hold(&mut self, payload: Box<dyn Any + Send>) {
        match self.0 {
            None => self.0 = Some(payload),
            Some(_) => discard(payload),
        }
    }
}

/// A payload is user data too, and its destructor may panic in turn.
fn discard(payload: Box<dyn Any + Send>) {
    if let Err(nested) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        mem::forget(nested);
    }
}
