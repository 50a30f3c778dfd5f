//! A value of the user's, held by code that does not know its type.

use std::mem;
use std::sync::Arc;

trait Anything {}

impl<T> Anything for T {}

/// A policy's states, or a loaded value on its way to those who wait for it. Only
/// [`typed`](super::typed) makes and opens one.
#[derive(Clone)]
pub(crate) struct Erased(Arc<dyn Anything>);

// SAFETY: it stays inside one cache and the calls that borrow that cache. The cache's `Owner` lets it
// go to other threads only if the hidden type may.
unsafe impl Send for Erased {}
// SAFETY: as for `Send`.
unsafe impl Sync for Erased {}

impl Erased {
    /// # Safety
    ///
    /// The result and its clones are dropped within all lifetimes of `T`.
    pub(super) unsafe fn new<'t, T: 't>(value: T) -> Self {
        let value: Arc<dyn Anything + 't> = Arc::new(value);
        // SAFETY: it changes only the lifetime, which the caller answers for.
        Self(unsafe { mem::transmute::<Arc<dyn Anything + 't>, Arc<dyn Anything>>(value) })
    }

    /// # Safety
    ///
    /// It was made of a `T`.
    #[inline]
    pub(super) unsafe fn get<T>(&self) -> &T {
        // SAFETY: the caller's promise.
        unsafe { &*Arc::as_ptr(&self.0).cast() }
    }
}
