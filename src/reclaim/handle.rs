//! Shared ownership of a cache's parts.

use std::ops::Deref;
use std::sync::Arc;

/// An `Arc` that can be cloned only if threads may share its value.
///
/// An `Arc<T>` is `Send` only if `T` is `Sync` too, because a clone may stay behind. A cache of values
/// that are `Send` alone can go to another thread, so here that bound is on cloning instead.
pub(crate) struct Handle<T>(Arc<T>);

// SAFETY: either this is the only handle, and it moves its value as a `Box` would, or it was cloned,
// which takes `T: Send + Sync`.
unsafe impl<T: Send> Send for Handle<T> {}
// SAFETY: a shared handle gives `&T`. It gives a clone, which might drop `T`, only if `T: Send` too.
unsafe impl<T: Sync> Sync for Handle<T> {}

impl<T> Handle<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Arc::new(value))
    }
}

impl<T> Handle<T> {
    /// Another handle. `holder` must be a struct that has this one as a field and takes its `Send` and
    /// `Sync` from it. Generic code can state those bounds for a public holder, but not for `T`.
    pub(crate) fn clone_in<H: Send + Sync>(&self, _holder: &H) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for Handle<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}
