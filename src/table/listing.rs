//! Putting flights in their table, and taking them out.
//!
//! The table of flights is a growing table like that of the entries. So a key has at most one flight
//! that can be found, by the same argument, and no flight is ever lost.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64 as StdAtomicU64, Ordering::Relaxed};

use super::commit::Change;
use super::entry::EntryRef;
use super::flight::{Flight, FlightState, Lead, size_of_flight};
use super::owned::{Reserved, set_identity};
use super::search::Place;
use super::set::Way;
use super::spares::FLIGHT_CLASS;
use super::tables::{Layers, Retired, Table, Writer};
use super::tags::tag_of;
use super::word::{Header, Word, prefix};
use super::write::Probe;
use crate::reclaim::Hazard;
use crate::support::sync::{AtomicU64, Ordering::SeqCst, trace};
use crate::support::unwind::HeldPanic;

fn word_of<D>(flight: NonNull<Flight<D>>) -> Word {
    Word::for_entry(flight.as_ptr().cast(), false)
}

impl<L: Layers> Writer<'_, L> {
    /// The flight that an entry of the table of flights is.
    #[inline]
    pub(crate) fn flight<'e>(&self, entry: EntryRef<'e>) -> &'e Flight<L::Details> {
        // SAFETY: callers pass only what they have found in that table.
        unsafe { Flight::of(entry) }
    }

    #[inline]
    fn build(&self, key: Reserved, details: L::Details, state: u64) -> Lead<L::Details> {
        // Nothing unwinds from here on, and this way the two need no copy on the stack for that.
        let (key, details) = (ManuallyDrop::new(key), ManuallyDrop::new(details));
        // SAFETY: taking a block runs no other code of ours.
        let block = unsafe { self.with_spares(|spares| spares.take(FLIGHT_CLASS)) };
        let flight = Flight {
            header: StdAtomicU64::new(0),
            entry: key.word,
            state: AtomicU64::new(FlightState::LED | state),
            is_filled: AtomicBool::new(false),
            way: AtomicU32::new(0),
            details: ManuallyDrop::into_inner(details),
        };
        trace::write(block.addr());
        // SAFETY: the block is ours alone, is not null, and has the layout of a flight.
        unsafe {
            block.cast::<Flight<L::Details>>().write(flight);
            Lead(NonNull::new_unchecked(block.cast()))
        }
    }

    /// A flight that holds nobody back and may not store.
    pub(crate) fn unlisted_flight(&self, key: Reserved, details: L::Details) -> Lead<L::Details> {
        self.build(key, details, FlightState::VOID | FlightState::UNLISTED)
    }

    /// Lists a flight where `probe` has found none, or in place of the one that it has found, whose
    /// followers it may inherit. If that fails, it gives the key back. `hash` is the flight's own.
    #[inline]
    pub(crate) fn list(
        &self,
        probe: &Probe<'_>,
        hash: u64,
        key: Reserved,
        details: L::Details,
        is_awaited: bool,
    ) -> Result<Lead<L::Details>, Reserved> {
        let (kind, state) = (key.kind, u64::from(is_awaited) * FlightState::AWAITED);
        let lead = self.build(key, details, state);
        let new = word_of(lead.0);
        // SAFETY: the flight is ours, and has never been linked.
        unsafe { set_identity(new, Header::identity_of(hash, probe.control)) };
        let is_listed = match &probe.found {
            Some(old) => {
                let old = self.exchange(probe.set, probe.control, old, new);
                old.map(|old| self.note_unlisted(old.get())).is_some()
            }
            None => probe.set.first_vacant_way().is_some_and(|way| {
                let (old, tag) = (way.slot().load(), Some(tag_of(hash)));
                let change = Change { way, old, new, tag };
                lead.flight().way.store(way.index() as u32, Relaxed);
                !old.is_entry() && self.commit(probe.set, probe.control, change)
            }),
        };
        if is_listed {
            return Ok(lead);
        }
        // SAFETY: no other thread has seen the flight, and its block is empty after the read.
        let Flight { entry, .. } = unsafe {
            let unlisted = lead.0.read();
            self.with_spares(|spares| spares.put(new.pointer(), FLIGHT_CLASS));
            unlisted
        };
        Err(Reserved { word: entry, kind })
    }

    /// For the one thread that has taken the flight out of the table.
    fn note_unlisted(&self, entry: EntryRef<'_>) {
        if !self.flight(entry).set(FlightState::UNLISTED).has_leader() {
            self.retire_flight(entry, true);
        }
    }

    #[inline]
    fn retire_flight(&self, entry: EntryRef<'_>, has_key: bool) {
        let garbage = Retired::flight(entry.word, has_key);
        self.retire(
            garbage,
            size_of_flight(has_key),
            prefix(entry.hash()) as u32,
        );
    }

    /// Takes the flight at this address out of the table, unless another thread has. The caller keeps
    /// it alive, so the address names no other.
    #[inline(never)]
    fn take_out(&self, table: &Table, flight: EntryRef<'_>) -> bool {
        let is_it = |entry: EntryRef<'_>| entry.address() == flight.address();
        loop {
            let probe = self.probe(table, Place::by_hash(flight.hash()), &mut (), is_it);
            let Some(found) = &probe.found else {
                return false;
            };
            if self.remove(&probe, found).is_some() {
                return true;
            }
        }
    }

    /// Takes a flight that has no leader and no follower out of the table, unless another thread has
    /// replaced or removed it.
    pub(crate) fn unlist(&self, table: &Table, flight: EntryRef<'_>) {
        if self.take_out(table, flight) {
            self.note_unlisted(flight);
        }
    }

    /// Takes the lead and ends its flight if no other thread has looked at that, as with most. Returns
    /// whether it did. `hold` gets the panic of a destructor.
    #[inline(always)]
    pub(crate) fn end_unseen(
        &self,
        table: &Table,
        lead: &mut Option<Lead<L::Details>>,
        hold: impl FnOnce(HeldPanic),
    ) -> bool {
        let Some(lead) = lead.take_if(|lead| lead.flight().end_if_unseen()) else {
            return false;
        };
        // SAFETY: the lead keeps the flight alive. Only a thread that has seen a flight replaces it.
        let (flight, entry) = (lead.flight(), unsafe { EntryRef::new(word_of(lead.0)) });
        let set = table.stage(self).set_at(prefix(entry.hash()));
        let empty = |way: Way<'_>| way.slot().replace(entry.word, Word::vacancy(self.nonce()));
        // It is where it was listed, unless its table has moved or it was never there.
        let listed_in = set.way(flight.way.load(Relaxed) as usize);
        if !listed_in.is_some_and(empty) {
            self.take_out(table, entry);
        }
        let mut panic = HeldPanic::default();
        // SAFETY: no thread has got the key, and none can now. Its destructor may call the cache, but
        // then uses another record's spares.
        unsafe { self.with_spares(|spares| flight.release_key(spares, &mut panic)) };
        self.retire_flight(entry, false);
        if panic.is_held() {
            hold(panic);
        }
        true
    }

    /// Gives the permit back, and leaves the flight listed for whoever takes it over. Unless
    /// `has_queue_lock`, it gives the lead back if the flight is awaited.
    pub(crate) fn let_go<'h>(
        &self,
        lead: Lead<L::Details>,
        has_queue_lock: bool,
        hazard: &'h mut Hazard<'_>,
    ) -> Result<EntryRef<'h>, Lead<L::Details>> {
        let word = word_of(lead.0);
        // The update below publishes it, and only after that may another thread retire the flight.
        hazard.get().announce_held(word.address());
        let may_let_go = |state: u64| has_queue_lock || state & FlightState::AWAITED == 0;
        let let_go = |state: u64| may_let_go(state).then_some(state & !FlightState::LED);
        let Ok(state) = lead.flight().state.fetch_update(SeqCst, SeqCst, let_go) else {
            return Err(lead);
        };
        // SAFETY: the hazard keeps it alive, and is borrowed for as long.
        let entry = unsafe { EntryRef::new(word) };
        if state & FlightState::UNLISTED != 0 {
            self.retire_flight(entry, true);
        }
        Ok(entry)
    }
}
