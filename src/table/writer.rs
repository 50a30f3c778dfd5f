//! Finding a key in order to write it, and replacing and removing with one CAS on a slot.
//!
//! The sets and tenants that a guard is given must come from that guard.

use std::mem;

use super::array::{Set, Way};
use super::entry::{EntryRef, Fresh, Terms, Unlinked};
use super::search::{Absence, Guess, Place, Search};
use super::tenant::{Departed, Tenant};
use super::word::{Word, prefix};
use super::{Guard, Retired};
use crate::reclaim::Hazard;

/// An entry in a write's hands.
pub(crate) type Held<'g, K, V, T> = Tenant<'g, K, V, T, Hazard<'g>>;

/// The new entry of a key, and its old one.
pub(crate) type Replaced<'g, K, V, T> = (Held<'g, K, V, T>, Departed<'g, K, V, T>);

/// A key's entry, or the proof that it has none.
pub(crate) type Probe<'g, K, V, T> = Result<Held<'g, K, V, T>, Absence<'g, K, V, T>>;

/// Hears what a write does on behalf of others, when it finishes their admissions or moves sets.
/// Its methods must not unwind.
pub(crate) trait Witness<'g, K, V, T> {
    /// The entry has lost its way to another, or found no room in the next stage.
    fn evicted(&mut self, _old: Departed<'g, K, V, T>) {}

    /// The entry finds no room in the next stage, and is still in this one. Several threads may say so.
    fn leaving_behind(&mut self, _entry: EntryRef<'_, K, V>) {}

    /// An entry is about to move. Several threads may say so, and one may say it late.
    fn moving(&mut self, _from: Way<'g, K, V, T>, _to: Way<'g, K, V, T>) {}

    /// The time before which the entry cannot expire.
    fn deadline(&self, _entry: EntryRef<'_, K, V>) -> Option<u64> {
        None
    }
}

/// The set that a way is in has begun to move.
pub(crate) struct Frozen;

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    #[inline]
    pub(crate) fn allocate(&self, key: K, value: V, terms: Terms) -> Fresh<K, V> {
        // SAFETY: `Fresh::new` runs no user code, and knows of no guard.
        unsafe {
            self.inner
                .with_spares(|spares| Fresh::new(spares, key, value, terms))
        }
    }

    /// The set of `position`, once any move of it is finished.
    #[inline]
    pub(crate) fn home<'g>(
        &'g self,
        position: u64,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> Set<'g, K, V, T> {
        let mut set = self.set_at(position);
        while set.is_frozen() {
            set = self.follow(set, position, witness);
        }
        set
    }

    /// Finds the entry that `is_wanted` picks. On the way it finishes what would stop a write: an
    /// open admission, which may be for the same key, or a move.
    #[inline]
    pub(crate) fn probe<'g>(
        &'g self,
        place: Place,
        witness: &mut impl Witness<'g, K, V, T>,
        mut is_wanted: impl FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Probe<'g, K, V, T> {
        let set = self.set_at(place.position);
        match set.guess(place.hash, false, || self.scope().hazard(), &mut is_wanted) {
            Guess::Found(held) => Ok(held),
            Guess::Absent(absence) => Err(absence),
            Guess::Unsure => self.probe_thoroughly(place, witness, &mut is_wanted),
        }
    }

    #[cold]
    #[inline(never)]
    fn probe_thoroughly<'g>(
        &'g self,
        place: Place,
        witness: &mut impl Witness<'g, K, V, T>,
        is_wanted: &mut dyn FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Probe<'g, K, V, T> {
        let (mut set, mut hazard) = (self.set_at(place.position), self.scope().hazard());
        loop {
            match set.search(place.hash, &mut hazard, &mut *is_wanted) {
                Search::Found(way, word) if !word.is_frozen() => {
                    // SAFETY: the promise of `Search::Found`.
                    return Ok(unsafe { Tenant::new(way, word, hazard) });
                }
                Search::Absent(control) if control.is_idle() => {
                    return Err(Absence { set, control });
                }
                Search::Absent(control) if control.is_entry() => self.help(set, witness),
                _ => set = self.follow(set, place.position, witness),
            }
        }
    }

    /// Takes hold of the entry in `way`, if it has one.
    #[inline]
    pub(crate) fn hold<'g>(
        &'g self,
        way: Way<'g, K, V, T>,
    ) -> Result<Option<Held<'g, K, V, T>>, Frozen> {
        let (mut hazard, mut word) = (self.scope().hazard(), way.slot().load());
        if word.is_entry() {
            word = way.set().protect(way.slot(), word, &mut hazard);
        }
        if word.is_frozen() {
            return Err(Frozen);
        }
        // SAFETY: the promise of `protect`.
        Ok(word
            .is_entry()
            .then(|| unsafe { Tenant::new(way, word, hazard) }))
    }

    /// Puts `fresh`, which has the same key, in place of `old`, unless that has gone.
    #[inline]
    pub(crate) fn replace<'g>(
        &'g self,
        old: &Held<'g, K, V, T>,
        mut fresh: Fresh<K, V>,
    ) -> Result<Replaced<'g, K, V, T>, Fresh<K, V>> {
        let word = fresh.seated(old.entry().seat(), old.word().parity());
        let mut hazard = self.scope().hazard();
        hazard.cover_unpublished(word.address());
        let Some(departed) = self.take_out(old, word) else {
            return Err(fresh);
        };
        mem::forget(fresh);
        // SAFETY: the entry now belongs to the table, and was covered before it was linked.
        Ok((unsafe { Tenant::new(old.way(), word, hazard) }, departed))
    }

    /// Empties the way of `old`, unless that has gone.
    #[inline(always)]
    pub(crate) fn remove<'g>(&'g self, old: &Held<'g, K, V, T>) -> Option<Departed<'g, K, V, T>> {
        // The ticket makes this vacancy differ from every other of the way that has its parity.
        let vacancy = Word::for_ticket(self.latest_ticket(old.set()));
        self.take_out(old, vacancy.with_parity(old.word().parity()))
    }

    #[inline(always)]
    fn take_out<'g>(
        &'g self,
        old: &Held<'g, K, V, T>,
        successor: Word,
    ) -> Option<Departed<'g, K, V, T>> {
        debug_assert!(!old.word().is_frozen());
        if !old.way().slot().replace(old.word(), successor) {
            return None;
        }
        if old.set().header().control.load() == old.word() {
            old.set().close_for_owner(old.entry());
        }
        // SAFETY: this CAS took the entry out, and its admission is closed.
        Some(unsafe { self.retire(old.way(), old.word()) })
    }

    /// # Safety
    ///
    /// This call has unlinked the entry from `way`, and the control word no longer names it.
    #[inline]
    pub(super) unsafe fn retire<'g>(
        &'g self,
        way: Way<'g, K, V, T>,
        word: Word,
    ) -> Departed<'g, K, V, T> {
        // SAFETY: only one call unlinks an entry, so we own it. It goes into this guard's bag, which
        // frees nothing while the guard is borrowed.
        let entry = unsafe { EntryRef::new(word) };
        let position = match way.set().geometry().is_strict() {
            true => way.set().index() as u32,
            false => prefix(entry.seat().hash()) as u32,
        };
        // SAFETY: no new reader can reach it, and the reclaimer outwaits the others.
        self.inner
            .retire(Retired::Entry(unsafe { Unlinked::new(entry, position) }));
        Departed { way, entry }
    }
}
