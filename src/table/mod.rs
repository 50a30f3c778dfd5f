//! The lock-free table: sets of slots that point to immutable entries.
//!
//! It knows nothing of hashing, policies or services. It offers a safe interface of single
//! attempts (find, replace, remove, admit), and the layers above loop over them. `X` is whatever
//! those layers attach to an entry. `docs/protocol.md` explains why it is correct.

mod admission;
mod array;
mod entry;
mod prefetch;
mod roster;
mod set;
mod tags;
mod word;
mod writer;

use std::marker::PhantomData;
use std::mem;

use crate::geometry::Geometry;
use crate::reclaim::{self, Garbage, Reclaimer};
use crate::striped::Striped;
use crate::sync::{AtomicI64, Ordering};
use crate::unwind::HeldPanic;
use array::SetArray;
use entry::{Entry, Retired, Spares};

pub(crate) use entry::{EntryRef, Fresh};
pub(crate) use roster::Roster;
pub(crate) use set::{Absence, Guess, Set, Tenant};
pub(crate) use word::Ticket;
pub(crate) use writer::Writer;

#[cfg(not(target_pointer_width = "64"))]
compile_error!("waycache needs a 64-bit target: a slot must have room for a 46-bit ticket");

pub(crate) struct Table<K, V, X> {
    sets: SetArray,
    len: Striped<AtomicI64>,
    reclaimer: Reclaimer<Retired<K, V, X>>,
    /// Invariant, since entries go in and out through `&self`.
    owns: PhantomData<*mut (K, V, X)>,
}

// SAFETY: the table owns its entries, live and retired, and moves them with it.
unsafe impl<K: Send, V: Send, X: Send> Send for Table<K, V, X> {}
// SAFETY: threads that share it read the same entries, and drop those that another inserted.
unsafe impl<K: Send + Sync, V: Send + Sync, X: Send + Sync> Sync for Table<K, V, X> {}

impl<K, V, X> Table<K, V, X> {
    /// Returns `None` if the memory cannot be had.
    pub(crate) fn new(geometry: Geometry) -> Option<Self> {
        let capacity = geometry.capacity();
        Some(Self {
            sets: SetArray::new(geometry)?,
            len: Striped::for_capacity(capacity),
            reclaimer: Reclaimer::new(capacity, Self::batch_size(capacity)),
            owns: PhantomData,
        })
    }

    /// Larger batches make writes cheaper, and keep more removed entries alive. That matters
    /// more when entries are large, or own something.
    fn batch_size(capacity: usize) -> usize {
        let most = if mem::needs_drop::<(K, V)>() { 64 } else { 256 };
        let most = (16 * 1024 / size_of::<Entry<K, V>>()).clamp(4, most);
        (capacity / 16).max(32).min(most)
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        self.sets.geometry()
    }

    /// A guard that is dropped before the current call into the cache returns.
    #[inline(always)]
    pub(crate) fn pin(&self) -> Guard<'_, K, V, X> {
        let pin = self.reclaimer.pin();
        Guard { table: self, pin }
    }

    /// A guard that a user may store anywhere, or forget.
    #[inline]
    pub(crate) fn pin_for_user(&self) -> Guard<'_, K, V, X> {
        let pin = self.reclaimer.pin_for_user();
        Guard { table: self, pin }
    }

    pub(crate) fn len(&self) -> usize {
        // Relaxed: exact once the writers' calls happen before this one, and clamped until then.
        let stripes = self.len.iter().map(|len| len.load(Ordering::Relaxed));
        usize::try_from(stripes.sum::<i64>()).map_or(0, |len| len.min(self.geometry().capacity()))
    }

    /// Drops every removed entry that no live guard holds back.
    pub(crate) fn drain_retired(&self) {
        self.reclaimer.drain();
    }
}

impl<K, V, X> Drop for Table<K, V, X> {
    fn drop(&mut self) {
        let mut panic = HeldPanic::default();
        let slots = (0..self.geometry().sets()).flat_map(|set| self.sets.set(set).slots());
        let words = slots.map(|slot| slot.load());
        // No call is in progress, so the count is exact and no admission is open.
        for word in words.filter(|word| word.is_entry()).take(self.len()) {
            // SAFETY: an entry is in one slot, and `&mut self` rules out readers.
            let entry = unsafe { Retired::<K, V, X>::new(word) };
            entry.dispose(&mut Spares::default(), 0, &mut panic);
        }
        panic.resume();
    }
}

/// Keeps every entry that it sees alive.
pub(crate) struct Guard<'t, K, V, X> {
    table: &'t Table<K, V, X>,
    pin: reclaim::Guard<'t>,
}

impl<K, V, X> Guard<'_, K, V, X> {
    #[inline]
    pub(crate) fn set(&self, index: usize) -> Set<'_, K, V, X> {
        self.sets().get(index)
    }

    #[inline]
    pub(crate) fn sets(&self) -> Sets<'_, K, V, X> {
        Sets(self.table)
    }
}

/// The sets, under a guard that lives for `'g`. Unlike a reference to the guard, passing it to a
/// function lets the guard stay in registers.
pub(crate) struct Sets<'g, K, V, X>(&'g Table<K, V, X>);

impl<'g, K, V, X> Sets<'g, K, V, X> {
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Set<'g, K, V, X> {
        // SAFETY: only `Guard::sets` makes a `Sets`, which borrows the guard on this same table.
        unsafe { Set::new(self.0.sets.set(index)) }
    }
}
