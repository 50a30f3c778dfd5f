//! What a policy keeps for one stage of the table. States of `()` take no memory.

use std::collections::TryReserveError;
use std::sync::atomic::AtomicU64;

use crate::reclaim::OnceBox;
use crate::support::hash::SPREAD;
use crate::table::{Geometry, Way, kept_bits, prefetch_for_write};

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
    /// An admission needs that word last, and would otherwise wait for it.
    #[inline(always)]
    pub(crate) fn prefetch_history(&self, hash: u64) {
        // To a model, looking would be one more step to schedule.
        if cfg!(loom) {
            return;
        }
        if let Some(history) = self.history.get() {
            prefetch_for_write(history.as_ptr().wrapping_add(locate(hash, history.len()).0));
        }
    }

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

/// Which of that many words remembers a key, and further bits of its hash, the best of them on top.
#[inline(always)]
pub(super) fn locate(hash: u64, words: usize) -> (usize, u64) {
    // The keys of a set share most of the bits that entries keep, so the rest are spread.
    let scaled = u128::from(kept_bits(hash).rotate_left(28).wrapping_mul(SPREAD)) * words as u128;
    ((scaled >> u64::BITS) as usize, scaled as u64)
}

/// `count` default values, or an error where `vec!` would abort.
pub(super) fn defaults<T: Default>(count: usize) -> Result<Box<[T]>, TryReserveError> {
    let mut items = Vec::new();
    items.try_reserve_exact(count)?;
    items.resize_with(count, T::default);
    Ok(items.into_boxed_slice())
}
