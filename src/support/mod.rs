//! Small pieces that every layer may use.

pub(crate) mod error;
pub(crate) mod hash;
pub(crate) mod sync;
pub(crate) mod thread_index;
pub(crate) mod unwind;

use std::cell::Cell;
use std::collections::TryReserveError;
use std::thread::LocalKey;

/// Whether this is a build for the loom models. They shrink sizes and batches, so that a few calls
/// reach the rare paths.
pub(crate) const IS_MODEL: bool = cfg!(waycache_loom);

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline]
pub(crate) const fn cold_path() {}

/// `count` default values, or an error where `vec!` would abort.
pub(crate) fn defaults<T: Default>(count: usize) -> Result<Box<[T]>, TryReserveError> {
    let mut items = Vec::new();
    items.try_reserve_exact(count)?;
    items.resize_with(count, T::default);
    Ok(items.into_boxed_slice())
}

/// Runs user code, unless this thread is inside the same code already.
#[inline]
pub(crate) fn unless_nested<R>(
    is_inside: &'static LocalKey<Cell<bool>>,
    user_code: impl FnOnce() -> R,
) -> Option<R> {
    struct Leave(&'static LocalKey<Cell<bool>>);
    impl Drop for Leave {
        fn drop(&mut self) {
            self.0.set(false);
        }
    }
    (!is_inside.replace(true)).then(|| {
        let _leave = Leave(is_inside);
        user_code()
    })
}
