//! The arrays behind a policy's per-set and per-slot state. Those of `()` take no memory.

use std::collections::TryReserveError;

use crate::geometry::Geometry;

pub(crate) struct States<S, W> {
    sets: Box<[S]>,
    slots: Box<[W]>,
    ways: usize,
}

impl<S: Default, W: Default> States<S, W> {
    /// The table of this geometry exists, so the number of slots cannot overflow.
    pub(crate) fn new(geometry: &Geometry) -> Result<Self, TryReserveError> {
        Ok(Self {
            sets: defaults(geometry.sets())?,
            slots: defaults(geometry.sets() * geometry.ways())?,
            ways: geometry.ways(),
        })
    }
}

impl<S, W> States<S, W> {
    #[inline]
    pub(super) fn of_set(&self, set: usize) -> &S {
        &self.sets[set]
    }

    #[inline]
    pub(super) fn of_slot(&self, set: usize, way: usize) -> &W {
        &self.slots[set * self.ways + way]
    }
}

/// `count` default values, or an error where `vec!` would abort.
pub(super) fn defaults<T: Default>(count: usize) -> Result<Box<[T]>, TryReserveError> {
    let mut items = Vec::new();
    items.try_reserve_exact(count)?;
    items.resize_with(count, T::default);
    Ok(items.into_boxed_slice())
}
