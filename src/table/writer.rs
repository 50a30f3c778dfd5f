//! Replacing and removing, each with one CAS on a slot.

use std::mem;

use super::Guard;
use super::entry::{EntryRef, Fresh, Retired};
use super::set::{Set, Tenant};
use super::word::Word;
use crate::reclaim::Lease;
use crate::sync::Ordering;
use crate::unwind::HeldPanic;

/// Changes one set at a time. What it takes out stays readable for `'g`.
///
/// The tenants that it is given must come from its current set.
pub(crate) struct Writer<'g, K, V, X> {
    guard: &'g Guard<'g, K, V, X>,
    set: Set<'g, K, V, X>,
    lease: Lease<'g, Retired<K, V, X>>,
}

impl<'g, K, V, X> Writer<'g, K, V, X> {
    #[inline]
    pub(crate) fn new(guard: &'g Guard<'g, K, V, X>, set: Set<'g, K, V, X>) -> Self {
        // Otherwise its entries would be retired behind another table's guards.
        assert!(set.memory.is_in(&guard.table.sets));
        Self {
            guard,
            set,
            lease: guard.table.reclaimer.lease(),
        }
    }

    #[inline]
    pub(crate) fn guard(&self) -> &'g Guard<'g, K, V, X> {
        self.guard
    }

    #[inline]
    pub(crate) fn set(&self) -> Set<'g, K, V, X> {
        self.set
    }

    pub(crate) fn move_to(&mut self, set: usize) {
        self.set = self.guard.set(set);
    }

    #[inline(always)]
    pub(crate) fn allocate(&mut self, key: K, value: V, extra: Option<X>) -> Fresh<K, V, X> {
        Fresh::new(self.lease.spares(), key, value, extra)
    }

    /// Puts `fresh`, which has the same key, in place of `old`, unless that has gone.
    #[inline]
    pub(crate) fn replace(
        &mut self,
        old: Tenant<'g, K, V, X>,
        mut fresh: Fresh<K, V, X>,
    ) -> Result<Tenant<'g, K, V, X>, Fresh<K, V, X>> {
        let word = fresh.seated(old.entry.seat(), old.entry.word().parity());
        if !self.take_out(old, word) {
            return Err(fresh);
        }
        mem::forget(fresh);
        // SAFETY: the entry now belongs to the table, and our guard is older than its retirement.
        let entry = unsafe { EntryRef::new(word) };
        Ok(Tenant { entry, ..old })
    }

    /// Empties the way of `old`, unless that has gone.
    #[inline]
    pub(crate) fn remove(&mut self, old: Tenant<'g, K, V, X>) -> bool {
        // The ticket makes this vacancy differ from every earlier one of the way.
        let vacancy = Word::for_ticket(old.entry.seat().ticket());
        let removed = self.take_out(old, vacancy.with_parity(old.entry.word().parity()));
        if removed {
            self.count(-1);
        }
        removed
    }

    #[inline]
    fn take_out(&mut self, old: Tenant<'g, K, V, X>, successor: Word) -> bool {
        // Through our own set, so that a tenant of another merely fails.
        let slot = &self.set.memory.slots()[old.way];
        if !slot.replace(old.entry.word(), successor) {
            return false;
        }
        if self.set.memory.header().control.load() == old.entry.word() {
            self.set.close_for_owner(old.entry);
        }
        // SAFETY: this CAS took the entry out, and its admission is closed.
        unsafe { self.retire(old.entry) };
        true
    }

    /// # Safety
    ///
    /// The caller's CAS took `entry` out of its slot, and the control word no longer names it.
    #[inline]
    pub(super) unsafe fn retire(&mut self, entry: EntryRef<'g, K, V, X>) {
        // SAFETY: only one CAS succeeds, so we own the entry. No new reader can reach it, and the
        // reclaimer outwaits the others.
        self.lease.retire(unsafe { Retired::new(entry.word()) });
    }

    #[inline]
    pub(super) fn count(&self, change: i64) {
        // Relaxed: `len` promises a figure only once the calls are over.
        (self.guard.table.len.local()).fetch_add(change, Ordering::Relaxed);
    }

    /// Whether a batch of removed entries is complete.
    #[inline]
    pub(crate) fn is_tidy_due(&self) -> bool {
        self.lease.is_tidy_due()
    }

    /// Sends what was removed on its way, and drops some entries that were removed earlier.
    #[inline]
    pub(crate) fn tidy(&mut self, panic: &mut HeldPanic) {
        self.lease.tidy(&self.guard.pin, panic);
    }
}
