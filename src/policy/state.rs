//! What a policy keeps for one stage of the table. States of `()` take no memory.

use std::collections::TryReserveError;
use std::sync::atomic::AtomicU64;

use crate::reclaim::OnceBox;
use crate::table::{Geometry, Way};

pub(crate) struct States<S, W> {
    sets: Box<[S]>,
    slots: Box<[W]>,
    /// The default policy's memory of departed keys, which comes and goes with the stage.
    pub(super) history: OnceBox<Box<[AtomicU64]>>,
}

impl<S: Default, W: Default> States<S, W> {
    /// The sets of this geometry exist, so the number of slots cannot overflow.
    pub(crate) fn new(geometry: &Geometry) -> Option<Self> {
        Some(Self {
            sets: defaults(geometry.sets()).ok()?,
            slots: defaults(geometry.sets() * geometry.ways()).ok()?,
            history: OnceBox::new(),
        })
    }
}

impl<S, W> States<S, W> {
    #[inline]
    pub(super) fn of_set(&self, set: usize) -> &S {
        &self.sets[set]
    }

    #[inline]
    pub(crate) fn of_way<'a, K, V>(way: Way<'a, K, V, Self>) -> &'a W {
        let set = way.set();
        &set.attachment().slots[set.index() * set.geometry().ways() + way.index()]
    }
}

/// `count` default values, or an error where `vec!` would abort.
pub(super) fn defaults<T: Default>(count: usize) -> Result<Box<[T]>, TryReserveError> {
    let mut items = Vec::new();
    items.try_reserve_exact(count)?;
    items.resize_with(count, T::default);
    Ok(items.into_boxed_slice())
}
