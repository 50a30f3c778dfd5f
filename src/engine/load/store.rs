//! How a write wins against a load in flight, without waiting for it.
//!
//! A holder lists its flight, and then notes the key's entry. To store, it probes, checks, and puts
//! with one CAS. The check is that the flight is not void, and that the key has that same entry, or
//! none. A write voids the key's flight before its own CAS and again after it, and each time
//! *interrupts* the set. All these steps are in one order. Take any write that ends after the
//! listing:
//!
//! - **Its first voiding finds the flight.** If the holder has yet to check, it sees that. If it has
//!   checked, either its CAS comes first and the write's lands on top, or its CAS fails: on a slot
//!   because the write has changed it, and on an absence because of the interrupt.
//! - **It came too early for that.** If its CAS also came before the holder's note, the load follows
//!   the write. If not, the second voiding finds the flight. Until then the holder sees another
//!   entry, or sees none while a write that names the key still has the noted one in its hands.
//!   The other entry cannot have the noted address: it was allocated while the noted one was alive.
//!
//! One case is left: a holder that noted no entry, where the write's entry is evicted before the second
//! voiding. The holder then stores, just as if it had come after both.
//!
//! `set_ttl` changes no slot, so it replaces the entry by a copy if it has voided a flight. If it
//! has found none, it checks that the entry is still in its slot, as another write's CAS would. A load
//! that both begins and stores after that check counts as following it.
//! `retain` voids every flight, but may write nothing. So where a holder may have checked already,
//! it removes the entry that this means to replace.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use equivalent::Equivalent;

use super::hold::{Grant, Issuer, Loaded, Right};
use crate::engine::write::{Put, Write};
use crate::engine::{Engine, Probe};
use crate::policy::{Policy, RemovalCause};
use crate::services::flights::{Ending, Flight, FlightId, SharedError};
use crate::services::stats::Count;
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Place, kept_bits};

/// The hash of the key that a call is writing.
#[derive(Default)]
pub(in crate::engine) struct Subject(AtomicU64);

impl Subject {
    /// Call it before the key's slot changes.
    #[inline(always)]
    pub(in crate::engine) fn set(&self, hash: u64) {
        // Release: pairs with `is`. Whoever sees a later key sees this write's second voiding.
        self.0.store(hash, Ordering::Release);
    }

    fn is(&self, hash: u64) -> bool {
        kept_bits(self.0.load(Ordering::Acquire)) == kept_bits(hash)
    }
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Stops a load of `key` from storing after this call, and returns whether there is one. Then an
    /// earlier probe's absence no longer holds.
    #[inline(always)]
    pub(in crate::engine) fn void_load<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) -> bool {
        self.engine.flights.ever_used()
            && self.void_flights(self.place.hash, u64::MAX, |_, own| key.equivalent(own))
    }

    /// The second voiding, for a load that began while this write was changing the key.
    #[inline(always)]
    pub(in crate::engine) fn void_after<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) -> bool {
        self.void_after_at(self.place.hash, u64::MAX, key)
    }

    /// The same for an entry that this write has come across.
    pub(in crate::engine) fn void_after_entry(&mut self, entry: EntryRef<'_, K, V>)
    where
        K: Eq,
    {
        self.void_after_at(entry.seat().hash(), kept_bits(u64::MAX), entry.key());
    }

    /// The same after a put.
    #[inline(always)]
    pub(in crate::engine) fn void_after_put(&mut self, put: Put<'g, K, V>)
    where
        K: Eq,
    {
        if self.engine.flights.ever_used() {
            let stored = self.stored.take();
            match (put, &stored) {
                (Put::Stored, Some(new)) => self.void_after(new.entry().key()),
                (Put::Refused(Some(old)), _) => self.void_after(old.key()),
                _ => false,
            };
            self.stored = stored;
        }
    }

    /// The write has happened, so a panic in `Eq` is held, and counts as a match.
    #[inline(always)]
    fn void_after_at<Q: Equivalent<K> + ?Sized>(&mut self, hash: u64, bits: u64, key: &Q) -> bool {
        let is_key =
            |panic: &mut HeldPanic, own: &K| panic.catch(|| key.equivalent(own)).unwrap_or(true);
        self.engine.flights.ever_used() && self.void_flights(hash, bits, is_key)
    }

    /// `Eq` runs only for a flight with the same `bits` of the hash that is not void yet.
    #[inline(never)]
    fn void_flights(
        &mut self,
        hash: u64,
        bits: u64,
        is_key: impl Fn(&mut HeldPanic, &K) -> bool,
    ) -> bool {
        let mut has_voided = false;
        self.engine.flights.for_each_like(hash, |flight| {
            if flight.place.hash & bits == hash
                && flight.concerns_write(|own| is_key(self.panic, own))
            {
                // Each in its own set: a mapper may part keys that have one hash.
                let place = flight.void().place;
                self.guard.interrupt(place.position, self);
                has_voided = true;
            }
        });
        self.stop_orphans(hash, bits) || has_voided
    }

    /// Interrupts the holders with these `bits` of the hash whose flights have left the table, and
    /// returns whether there are any.
    #[inline]
    fn stop_orphans(&mut self, hash: u64, bits: u64) -> bool {
        let (orphans, mut is_any) = (self.engine.flights.orphans(), false);
        for orphan in orphans.filter(|orphan| orphan.hash & bits == hash) {
            self.guard.interrupt(orphan.position, self);
            is_any = true;
        }
        is_any
    }

    /// Whether no write has won against the holder, given what it has just probed.
    fn may_write(&self, grant: &Grant, flight: &Flight<K, V>, probe: &Probe<'g, K, V, P>) -> bool {
        let is_as_noted = match (probe, grant.old) {
            (Ok(now), noted) => Some(now.entry().address()) == noted,
            (Err(_), Some(noted)) => !self.engine.is_being_written(self.place, noted),
            (Err(_), None) => true,
        };
        // In this order: a write lets go of the entry only after its second voiding.
        is_as_noted && !flight.is_void()
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Whether a write to the key at `place` still has the entry at `address` in its hands. Another
    /// key's may have it too: to evict it, or since the memory has been used again.
    fn is_being_written(&self, place: Place, address: usize) -> bool {
        (self.table.writers_holding(address)).any(|local| local.subject.is(place.hash))
    }

    /// The second voiding of a replacement that began before the cache had ever loaded.
    #[cold]
    pub(in crate::engine) fn void_first_load(&self, place: Place, key: &K)
    where
        K: Eq,
    {
        self.write(place, |write| write.void_after(key));
    }

    /// Voids the loads of the keys that `is_doomed` picks, or all. The caller then removes those keys.
    pub(in crate::engine) fn void_loads(
        &self,
        mut is_doomed: Option<&mut dyn FnMut(&K) -> bool>,
        panic: &mut HeldPanic,
    ) {
        let may_keep_entries = is_doomed.is_none();
        if !may_keep_entries {
            self.flights.keep_keys();
        }
        self.flights.void_all(
            |flight| {
                is_doomed
                    .as_mut()
                    .is_none_or(|is_doomed| flight.concerns_write(is_doomed))
            },
            |voided| {
                let is_at_stake = |entry: EntryRef<'_, K, V>| {
                    may_keep_entries
                        && Some(entry.address()) == voided.replacing
                        && entry.seat().hash() == kept_bits(voided.place.hash)
                };
                let stop_holder = |write: &mut Write<'_, K, V, P, M, S>| {
                    write.guard.interrupt(voided.place.position, write);
                    while let Ok(old) = write.probe(is_at_stake) {
                        write.remove(&old, RemovalCause::Explicit);
                    }
                };
                panic.catch(|| self.write(voided.place, stop_holder));
            },
        );
    }

    /// Gives back a permit whose holder has found `value` in the cache after all.
    pub(super) fn land_with_sight(&self, id: FlightId, value: &V)
    where
        V: Clone,
    {
        HeldPanic::around(|panic| {
            self.flights.land_after(id, |flight| {
                let copy = flight.close(None).then(|| panic.catch(|| value.clone()));
                copy.flatten()
                    .map_or(Ending::Nothing, |copy| Ending::Seen(Arc::new(copy)))
            });
        });
    }

    /// Runs the holder's write, and lands its flight before the evictions and notices that follow.
    fn write_as_holder(
        &self,
        grant: Grant,
        work: impl FnOnce(&mut Write<'_, K, V, P, M, S>, &Flight<K, V>, &mut Ending<V>) -> bool,
    ) -> bool {
        let Right::Permit(id) = grant.right else {
            return false;
        };
        self.write(grant.place, |write| {
            // An earlier holder may still be storing, and this write may change no slot.
            write.stop_orphans(grant.place.hash, u64::MAX);
            let (mut has_won, mut first_panic) = (Some(false), HeldPanic::default());
            let run = |flight: &Flight<K, V>| {
                let mut ending = Ending::Nothing;
                has_won = first_panic.catch(|| work(write, flight, &mut ending));
                ending
            };
            let mut later_panic = HeldPanic::default();
            later_panic.catch(|| self.flights.land_after(id, run));
            first_panic.or(later_panic).conclude(has_won)
        })
    }
}

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S> Issuer<K, V> for Engine<K, V, P, M, S> {
    fn store(&self, grant: Grant, loaded: Loaded<'_, K, V>) -> bool {
        self.write_as_holder(grant, |write, flight, ending| {
            let is_awaited = flight.close(grant.old);
            let shared = is_awaited.then(|| Arc::new(loaded.value.clone()));
            // Without its key a flight cannot be told from one of the same hash, and must end. So the
            // key moves only where a copy would cost something and nobody asks for it.
            let moved = (mem::needs_drop::<K>() && !is_awaited && !self.flights.keeps_keys())
                .then(|| flight.take_key())
                .flatten();
            let key = moved.or_else(|| flight.with_key(loaded.copy_key));
            let key = key.expect("only the holder takes a flight's key");

            let mut candidate = write.candidate(key, loaded.value, loaded.lifetime);
            let put = loop {
                let probe = write.probe(|stored| stored.key() == candidate.key());
                if !write.may_write(&grant, flight, &probe) {
                    break None;
                }
                match write.put(&probe, candidate) {
                    Ok(put) => break Some(put),
                    Err(returned) => candidate = returned,
                }
            };
            *ending = match shared {
                Some(value) if put.is_some() || loaded.is_shared_if_void => {
                    Ending::Value(value, put.is_some())
                }
                _ => Ending::Written,
            };
            matches!(put, Some(Put::Stored))
        })
    }

    fn erase(&self, grant: Grant) -> bool {
        self.write_as_holder(grant, |write, flight, _| {
            flight.close(grant.old);
            loop {
                let is_ours = |stored: EntryRef<'_, K, V>| {
                    flight.with_key(|key| key == stored.key()) == Some(true)
                };
                let probe = write.probe(is_ours);
                if !write.may_write(&grant, flight, &probe) {
                    return false;
                }
                if probe.map_or(true, |old| {
                    write.remove(&old, RemovalCause::Explicit).is_some()
                }) {
                    return true;
                }
            }
        })
    }

    fn abandon(&self, grant: Grant, error: Option<SharedError>) {
        if grant.is_counted {
            self.count(None, Count::LoadFailure);
        }
        if let Right::Permit(id) = grant.right {
            self.flights
                .land(id, error.map_or(Ending::Nothing, Ending::Error));
        }
    }
}
