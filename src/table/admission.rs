//! Admitting a new key: announce, install, tag, close.
//!
//! The control word names the one admission that is open in a set. Any thread can install and
//! close it, so nobody waits for its owner. `docs/protocol.md` has the states, the races and the
//! argument against ABA.

use std::mem;

use super::array::Slot;
use super::entry::{EntryRef, Fresh};
use super::set::{Absence, Set, Tenant};
use super::tags::{GROUP_WAYS, tag_of};
use super::word::{Seat, Word};
use super::writer::Writer;
use crate::sync::Ordering;

/// The outcome of an admission, for its owner.
pub(crate) struct Admitted<'g, K, V, X> {
    pub(crate) new: Tenant<'g, K, V, X>,
    /// The victim, unless the way was vacant or a helper took it out.
    pub(crate) evicted: Option<Tenant<'g, K, V, X>>,
}

impl Absence {
    /// Whether another admission was open. The caller must help it and look again, since it may
    /// be for the same key.
    #[inline]
    pub(crate) fn needs_help(self) -> bool {
        self.control.is_entry()
    }
}

impl<'g, K, V, X> Writer<'g, K, V, X> {
    /// Puts `fresh` in `way`, unless any key has entered the set since `absence` was seen.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        absence: Absence,
        way: usize,
        hash: u64,
        mut fresh: Fresh<K, V, X>,
    ) -> Result<Admitted<'g, K, V, X>, Fresh<K, V, X>> {
        assert!(!absence.needs_help());
        let set = self.set();
        let header = set.memory.header();
        let slot = &set.memory.slots()[way];
        let stamp = &set.memory.stamps()[way];

        // Only an admission changes the parity, so it still holds if the announcement succeeds.
        let seat = Seat::new(absence.control.ticket().next(), way, tag_of(hash));
        let word = fresh.seated(seat, !slot.load().parity());
        if !header.control.replace(absence.control, word) {
            return Err(fresh);
        }
        mem::forget(fresh);
        // SAFETY: the entry now belongs to the table, and our guard is older than its retirement.
        let entry = unsafe { EntryRef::new(word) };

        let evicted = self.install(entry, way, slot);
        set.write_tag(entry, way, slot);
        if !set.close(entry) {
            // SeqCst: releases the tag to the load of `late` in `begin_search`.
            header.late.fetch_sub(1, Ordering::SeqCst);
        }
        let new = Tenant { entry, way, stamp };
        Ok(Admitted { new, evicted })
    }

    /// Finishes the open admission, if any. Returns its victim if this call took it out.
    #[cold]
    pub(crate) fn help(&mut self) -> Option<Tenant<'g, K, V, X>> {
        let set = self.set();
        let announced = set.entry(set.memory.header().control.load())?;
        let way = announced.seat().way();
        let evicted = self.install(announced, way, &set.memory.slots()[way]);
        set.close_for_owner(announced);
        evicted
    }

    /// Draws a ticket without admitting anything. A thread that saw an absence before then fails
    /// to admit, and one that looks afterwards sees all that the caller did before. On `false`,
    /// the caller helps and tries again.
    #[cold]
    pub(crate) fn try_interrupt(&mut self) -> bool {
        let word = &self.set().memory.header().control;
        let control = word.load();
        !control.is_entry() && word.replace(control, Word::for_ticket(control.ticket().next()))
    }

    /// Swaps the announced entry into its way, unless another thread has.
    #[inline]
    fn install(
        &mut self,
        announced: EntryRef<'g, K, V, X>,
        way: usize,
        slot: &'g Slot,
    ) -> Option<Tenant<'g, K, V, X>> {
        let set = self.set();
        let word = announced.word();
        loop {
            let current = slot.load();
            // The parity speaks of this admission only if that is still open after the load.
            if current.parity() == word.parity() || set.memory.header().control.load() != word {
                return None;
            }
            if slot.replace(current, word) {
                let Some(entry) = set.entry(current) else {
                    self.count(1);
                    return None;
                };
                // SAFETY: this CAS took the entry out. Its own admission was closed before the
                // present one was announced.
                unsafe { self.retire(entry) };
                let stamp = &set.memory.stamps()[way];
                return Some(Tenant { entry, way, stamp });
            }
        }
    }
}

impl<'g, K, V, X> Set<'g, K, V, X> {
    /// Tags the way for `entry`. If the way has changed hands meanwhile, that may have overwritten
    /// the new tenant's tag, which is then written again.
    #[inline]
    fn write_tag(self, entry: EntryRef<'g, K, V, X>, way: usize, slot: &'g Slot) {
        let group = &self.memory.groups()[way / GROUP_WAYS];
        let mut tag = entry.seat().tag();
        loop {
            group.set(way % GROUP_WAYS, tag);
            match self.entry(slot.load()).map(|now| now.seat().tag()) {
                Some(needed) if needed != tag => tag = needed,
                _ => return,
            }
        }
    }

    #[inline]
    fn close(self, announced: EntryRef<'g, K, V, X>) -> bool {
        let idle = Word::for_ticket(announced.seat().ticket());
        self.memory.header().control.replace(announced.word(), idle)
    }

    /// Closes an installed admission whose owner may not have written its tag.
    #[cold]
    pub(super) fn close_for_owner(self, announced: EntryRef<'g, K, V, X>) {
        let late = &self.memory.header().late;
        // SeqCst: with the closing CAS, pairs with the loads in `begin_search`.
        late.fetch_add(1, Ordering::SeqCst);
        if !self.close(announced) {
            late.fetch_sub(1, Ordering::SeqCst);
        }
    }
}
