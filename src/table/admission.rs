//! Admitting a new key: announce, install, tag, close.
//!
//! The control word names the one admission that is open in a set. Any thread can install and
//! close it, so nobody waits for its owner. `docs/protocol.md` has the states, the races and the
//! argument against ABA.

use std::mem;

use super::Guard;
use super::array::{Set, Way};
use super::entry::{EntryRef, Fresh};
use super::search::Absence;
use super::tenant::{Departed, Tenant};
use super::word::{Seat, Ticket, Word};
use super::writer::{Held, Witness};
use crate::reclaim::Hazard;
use crate::support::sync::Ordering;

/// The outcome of an admission, for its owner.
pub(crate) struct Admitted<'g, K, V, T> {
    pub(crate) new: Held<'g, K, V, T>,
    /// The victim, unless the way was vacant or a helper took it out.
    pub(crate) evicted: Option<Departed<'g, K, V, T>>,
}

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    /// Puts `fresh` in `way`, unless any key has entered the set since `absence` was seen.
    #[inline]
    pub(crate) fn admit<'g>(
        &'g self,
        absence: Absence<'g, K, V, T>,
        way: usize,
        hash: u64,
        mut fresh: Fresh<K, V>,
    ) -> Result<Admitted<'g, K, V, T>, Fresh<K, V>> {
        let Absence { set, control } = absence;
        let (header, way, ticket) = (set.header(), set.way(way), control.ticket().next());
        // SeqCst, both: pairs with `announced_ticket`, whose caller has seen the announcement.
        if header.era.load(Ordering::SeqCst) < ticket.era() {
            header.era.fetch_max(ticket.era(), Ordering::SeqCst);
        }
        // Only an admission changes the parity, so it still holds if the announcement succeeds.
        let seat = Seat::new(hash, ticket, way.index());
        let word = fresh.seated(seat, !way.slot().load().parity());
        let mut hazard = self.scope().hazard();
        hazard.cover_unpublished(word.address());
        if !header.control.replace(control, word) {
            return Err(fresh);
        }
        mem::forget(fresh);
        // SAFETY: the entry now belongs to the table, and was covered before it was announced.
        let new = unsafe { Tenant::new(way, word, hazard) };

        let evicted = self.install(word, way);
        let (group, place) = way.tag_place();
        group.set_before_cas(place, seat.tag());
        if !header.control.replace(word, Word::for_ticket(ticket)) {
            self.mend_tag(seat.tag(), way);
            // SeqCst: releases the tag to the load of `late` in `begin_search`.
            header.late.fetch_sub(1, Ordering::SeqCst);
        }
        Ok(Admitted { new, evicted })
    }

    /// Finishes the open admission, if any.
    #[cold]
    pub(super) fn help<'g>(
        &'g self,
        set: Set<'g, K, V, T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) {
        let mut hazard = self.scope().hazard();
        let Ok(announced) = set.announced(&mut hazard) else {
            return;
        };
        let evicted = self.install(announced.word(), set.way(announced.seat().way()));
        set.close_for_owner(announced);
        drop(hazard);
        if let Some(evicted) = evicted {
            witness.evicted(evicted);
        }
    }

    /// Draws a ticket at `position` without admitting anything. A thread that saw an absence there
    /// before fails to admit, and one that looks afterwards sees all that the caller did before.
    #[cold]
    pub(crate) fn interrupt<'g>(&'g self, position: u64, witness: &mut impl Witness<'g, K, V, T>) {
        loop {
            let set = self.home(position, witness);
            let (word, control) = (&set.header().control, set.header().control.load());
            if control.is_idle() && word.replace(control, Word::for_ticket(control.ticket().next()))
            {
                return;
            }
            self.help(set, witness);
        }
    }

    /// The ticket of an admission that was the set's latest at some time during this call.
    #[inline]
    pub(super) fn latest_ticket(&self, set: Set<'_, K, V, T>) -> Ticket {
        let control = set.header().control.load();
        if !control.is_entry() {
            return control.ticket();
        }
        let mut hazard = self.scope().hazard();
        loop {
            let announced = match set.announced(&mut hazard) {
                Ok(announced) => announced,
                Err(control) => return control.ticket(),
            };
            let ticket = set.announced_ticket(announced);
            if set.header().control.load() == announced.word() {
                return ticket;
            }
        }
    }

    /// Swaps the announced entry, which the caller keeps alive, into its way, unless another thread
    /// has.
    #[inline]
    fn install<'g>(
        &'g self,
        announced: Word,
        way: Way<'g, K, V, T>,
    ) -> Option<Departed<'g, K, V, T>> {
        let (set, slot) = (way.set(), way.slot());
        let mut hazard = None;
        loop {
            let mut current = slot.load();
            if current.is_entry() {
                // Or its memory might be reused for this slot, and the CAS succeed too late.
                let hazard = hazard.get_or_insert_with(|| self.scope().hazard());
                current = set.protect(slot, current, hazard);
            }
            // The parity speaks of this admission only if that is still open after the load.
            if current.parity() == announced.parity() || set.header().control.load() != announced {
                return None;
            }
            if slot.replace(current, announced) {
                // SAFETY: this CAS took the entry out. Its own admission was closed before the
                // present one was announced.
                return current
                    .is_entry()
                    .then(|| unsafe { self.retire(way, current) });
            }
        }
    }

    /// For an owner whose admission another thread has closed. Its way may have changed hands before
    /// it wrote `tag`, and the new tenant's is then written again.
    #[cold]
    #[inline(never)]
    fn mend_tag(&self, mut tag: u8, way: Way<'_, K, V, T>) {
        let (group, place) = way.tag_place();
        // Nobody trusts the tags of a frozen set.
        while let Ok(Some(now)) = self.hold(way) {
            if mem::replace(&mut tag, now.entry().seat().tag()) == tag {
                return;
            }
            group.set(place, tag);
        }
    }
}

impl<K, V, T> Set<'_, K, V, T> {
    /// The entry of the open admission, or else the control word.
    fn announced<'h>(self, hazard: &'h mut Hazard<'_>) -> Result<EntryRef<'h, K, V>, Word>
    where
        (K, V): 'h,
    {
        let control = &self.header().control;
        let mut word = control.load();
        if word.is_entry() {
            word = self.protect(control, word, hazard);
        }
        // SAFETY: an entry is retired only after it has left the control word, where it still was
        // when the hazard covered it.
        (word.is_entry().then(|| unsafe { EntryRef::new(word) })).ok_or(word)
    }

    /// It is right if the admission is still open afterwards.
    fn announced_ticket(self, announced: EntryRef<'_, K, V>) -> Ticket {
        // SeqCst: pairs with `admit`.
        announced
            .seat()
            .ticket(self.header().era.load(Ordering::SeqCst))
    }

    /// Closes an installed admission whose owner may not have written its tag.
    #[cold]
    pub(super) fn close_for_owner(self, announced: EntryRef<'_, K, V>) {
        let header = self.header();
        let idle = Word::for_ticket(self.announced_ticket(announced));
        // SeqCst: with the closing CAS, pairs with the loads in `begin_search`.
        header.late.fetch_add(1, Ordering::SeqCst);
        if !header.control.replace(announced.word(), idle) {
            header.late.fetch_sub(1, Ordering::SeqCst);
        }
    }
}
