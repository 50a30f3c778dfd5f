//! A queue of small values that one call at a time uses through `&self`.
//!
//! A `RefCell<VecDeque>` would do, but takes four times the instructions, and each admission uses this twice.

use std::cell::UnsafeCell;

pub(crate) struct Ring<T>(UnsafeCell<Inner<T>>);

struct Inner<T> {
    /// There are none, or a power of two.
    places: Box<[T]>,
    /// How many values have been taken out, and how many are left. That is at most one for each place.
    taken: usize,
    len: usize,
}

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self(UnsafeCell::new(Inner {
            places: Box::default(),
            taken: 0,
            len: 0,
        }))
    }
}

impl<T: Copy + Default> Ring<T> {
    /// The value that has `index` older ones before it.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<T> {
        // SAFETY: the ring is not `Sync`, and no method keeps its borrow across other code.
        let inner = unsafe { &mut *self.0.get() };
        // SAFETY: a ring with a value has a place.
        (index < inner.len).then(|| *unsafe { inner.place(index) })
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<T> {
        let oldest = self.get(0)?;
        // SAFETY: as in `get`.
        let inner = unsafe { &mut *self.0.get() };
        (inner.taken, inner.len) = (inner.taken.wrapping_add(1), inner.len - 1);
        Some(oldest)
    }

    /// Drops the value instead if the ring is full, and has room for `most` already.
    #[inline]
    pub(crate) fn push(&self, value: T, most: impl FnOnce() -> usize) {
        // SAFETY: as in `get`. `most` runs between two borrows.
        let is_full = || unsafe { &*self.0.get() }.is_full();
        if !is_full() || self.grow(most()) {
            // SAFETY: as in `get`, and the ring is not full.
            unsafe { (*self.0.get()).push(value) };
        }
    }

    /// Returns whether it did.
    #[cold]
    #[inline(never)]
    fn grow(&self, most: usize) -> bool {
        // SAFETY: as in `get`. The allocator is other code, so the ring is empty while that runs.
        let mut inner = unsafe { self.0.get().replace(Self::default().0.into_inner()) };
        let may_grow = inner.places.len() < most;
        if may_grow {
            // Each value is then in both of the places that its count could name.
            inner.places = if inner.places.is_empty() {
                [T::default(); 4].into()
            } else {
                inner.places.repeat(2).into()
            };
        }
        // SAFETY: as above.
        drop(unsafe { self.0.get().replace(inner) });
        may_grow
    }
}

impl<T> Inner<T> {
    #[inline]
    fn is_full(&self) -> bool {
        self.len == self.places.len()
    }

    /// # Safety
    ///
    /// It has places.
    #[inline]
    unsafe fn place(&mut self, index: usize) -> &mut T {
        let place = self.taken.wrapping_add(index) & (self.places.len() - 1);
        // SAFETY: the mask keeps it below their number.
        unsafe { self.places.get_unchecked_mut(place) }
    }

    /// # Safety
    ///
    /// It is not full.
    #[inline]
    unsafe fn push(&mut self, value: T) {
        let len = self.len;
        // SAFETY: the caller's promise.
        *unsafe { self.place(len) } = value;
        self.len = len + 1;
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use std::collections::VecDeque;

    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn it_keeps_the_order_while_it_wraps_and_grows_up_to_its_limit() {
        let (ring, mut expected, mut rng) =
            (Ring::default(), VecDeque::new(), StdRng::seed_from_u64(1));
        for value in 0..2_000 {
            if rng.random_ratio(2, 5) {
                assert_eq!(ring.pop(), expected.pop_front());
            } else {
                ring.push(value, || 64);
                expected.extend((expected.len() < 64).then_some(value));
            }
            let index = rng.random_range(0..=expected.len());
            assert_eq!(ring.get(index), expected.get(index).copied());
        }
        assert!(expected.len() > 48);
    }
}
