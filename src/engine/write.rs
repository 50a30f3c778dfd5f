//! The steps that every write is made of: probe, then put or remove, then finish.

use super::{Engine, Guard, Held, Probe, StatesOf};
use crate::policy::{Arrival, Policy, RemovalCause};
use crate::services::budget::Tab;
use crate::services::clock::Nanos;
use crate::services::expiry::Lifetime;
use crate::services::listener::Notices;
use crate::support::unwind::HeldPanic;
use crate::table::{Absence, EntryRef, Fresh, Place, Terms};

/// One write in progress.
///
/// A panic in user code before the table changes ends the write's own work. One that comes
/// afterwards is held, so that the budget and the notices stay exact.
pub(super) struct Write<'g, K, V, P: Policy<K, V>, M, S> {
    pub(super) engine: &'g Engine<K, V, P, M, S>,
    pub(super) guard: &'g Guard<'g, K, V, P>,
    pub(super) place: Place,
    pub(super) panic: &'g mut HeldPanic,
    pub(super) tab: Tab,
    pub(super) notices: Notices<'g, K, V>,
    /// The entry that it has put in.
    pub(super) stored: Option<Held<'g, K, V, P>>,
    /// How many entries it has taken out.
    pub(super) departures: usize,
    /// Whether it has tried to remove an entry, other than for room.
    pub(super) has_removed: bool,
    /// Whether that has failed, so that others may have seen room where there was none.
    pub(super) has_miscounted: bool,
    /// How often the policy's choice came to nothing.
    pub(super) lost_races: usize,
    /// A time during this write, once it has needed one.
    pub(super) now: Option<Nanos>,
}

/// An entry that a write means to store.
pub(super) struct Candidate<K, V> {
    pub(super) fresh: Fresh<K, V>,
    /// Why it must leave as soon as it is written, if it must.
    refusal: Option<RemovalCause>,
}

impl<K, V> Candidate<K, V> {
    #[inline(always)]
    pub(super) fn key(&self) -> &K {
        self.fresh.get().key()
    }
}

/// What a put has done.
pub(super) enum Put<'g, K, V> {
    Stored,
    /// The entry could not stay. If its key had a value, that has gone.
    Refused(Option<EntryRef<'g, K, V>>),
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Runs one write: `work`, and then all that must follow it, also if it panics.
    #[inline]
    pub(super) fn write<R>(
        &self,
        place: Place,
        work: impl FnOnce(&mut Write<'_, K, V, P, M, S>) -> R,
    ) -> R {
        self.write_under(self.table.enter(), place, work)
    }

    #[inline]
    pub(super) fn write_under<R>(
        &self,
        mut guard: Guard<'_, K, V, P>,
        place: Place,
        work: impl FnOnce(&mut Write<'_, K, V, P, M, S>) -> R,
    ) -> R {
        guard.local().subject.set(place.hash);
        let (mut first_panic, mut later_panic) = (HeldPanic::default(), HeldPanic::default());
        let mut write = Write {
            engine: self,
            guard: &guard,
            place,
            panic: &mut later_panic,
            tab: Tab::default(),
            notices: Notices::new(),
            stored: None,
            departures: 0,
            has_removed: false,
            has_miscounted: false,
            lost_races: 0,
            now: None,
        };
        let result = first_panic.catch(|| work(&mut write));
        let (must_tidy, departures) = (write.finish(), write.departures);
        if let Some(listener) = &self.listener {
            let to_hand_up = match write.notices.is_empty() {
                true => Vec::new(),
                false => write.notices.deliver(listener, write.guard, write.panic),
            };
            drop(write);
            self.pass_notices_on(
                &mut guard,
                listener,
                to_hand_up,
                departures,
                &mut later_panic,
            );
        } else {
            drop(write);
        }
        if must_tidy || guard.is_tidy_due() {
            self.tidy(&mut guard, departures, &mut later_panic);
        }
        drop(guard);
        first_panic.or(later_panic).conclude(result)
    }
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    #[inline]
    pub(super) fn candidate(&mut self, key: K, value: V, lifetime: Lifetime) -> Candidate<K, V> {
        if self.engine.has_services
            || !matches!(lifetime, Lifetime::Usual)
            || self.engine.capacity() == 0
        {
            return self.candidate_with_terms(key, value, lifetime);
        }
        Candidate {
            fresh: self.guard.allocate(key, value, Terms::default()),
            refusal: None,
        }
    }

    #[inline(never)]
    fn candidate_with_terms(&mut self, key: K, value: V, lifetime: Lifetime) -> Candidate<K, V> {
        let Engine { expiry, budget, .. } = self.engine;
        let mut terms = Terms {
            weight: budget.weigh(&key, &value),
            ..Terms::default()
        };
        let refusal = if !budget.could_hold(terms.weight) {
            Some(RemovalCause::Size)
        } else if let Some(birth) = expiry.birth(&key, &value, lifetime) {
            (terms.times, self.now) = (birth.times, birth.now);
            None
        } else {
            Some(RemovalCause::Expired)
        };
        Candidate {
            fresh: self.guard.allocate(key, value, terms),
            refusal,
        }
    }

    /// Finds the live entry that `is_wanted` picks. It removes one that has expired.
    #[inline]
    pub(super) fn probe(
        &mut self,
        is_wanted: impl Fn(EntryRef<'_, K, V>) -> bool,
    ) -> Probe<'g, K, V, P> {
        loop {
            match self.guard.probe(self.place, self, &is_wanted) {
                Ok(old)
                    if old.entry().is_timed()
                        && self.engine.expiry.is_expired(old.entry().times()) =>
                {
                    self.remove(&old, RemovalCause::Expired);
                }
                probe => return probe,
            }
        }
    }

    /// Stores `candidate`, or hands it back if what `probe` saw has changed.
    #[inline]
    pub(super) fn put(
        &mut self,
        probe: &Probe<'g, K, V, P>,
        candidate: Candidate<K, V>,
    ) -> Result<Put<'g, K, V>, Candidate<K, V>> {
        let Candidate { fresh, refusal } = candidate;
        match (refusal, probe) {
            (None, Ok(old)) => self.replace(old, fresh).map(|()| Put::Stored),
            (None, Err(absence)) => self.admit(*absence, fresh).map(|()| Put::Stored),
            (Some(cause), probe) => self.refuse(probe, fresh, cause).map(Put::Refused),
        }
        .map_err(|fresh| Candidate { fresh, refusal })
    }

    fn replace(&mut self, old: &Held<'g, K, V, P>, fresh: Fresh<K, V>) -> Result<(), Fresh<K, V>> {
        let (new, old) = self.guard.replace(old, fresh)?;
        self.settle_departure(old.entry, RemovalCause::Replaced);
        self.settle_arrival(&new);
        let (engine, hash) = (self.engine, self.place.hash);
        self.panic.catch(|| {
            let scene = engine.scene(new.cover());
            engine
                .policy
                .on_update(scene.way(new.way(), new.entry()), hash);
        });
        self.stored = Some(new);
        Ok(())
    }

    #[inline(never)]
    fn admit(
        &mut self,
        absence: Absence<'g, K, V, StatesOf<K, V, P>>,
        fresh: Fresh<K, V>,
    ) -> Result<(), Fresh<K, V>> {
        absence.set.attachment().prefetch_history(self.place.hash);
        let Some(room) = self.make_room(absence.set) else {
            return Err(fresh);
        };
        let (engine, hash) = (self.engine, self.place.hash);
        let admitted = self.guard.admit(absence, room.way, hash, fresh);
        let admitted = admitted.inspect_err(|_| self.lost_races += 1)?;
        let new = admitted.new;
        self.settle_arrival(&new);
        if let Some(evicted) = admitted.evicted {
            self.report_departure(evicted, RemovalCause::Size);
        }
        // If this comes to nothing, the budget is restored when the write finishes.
        let remove = |way| self.guard.remove(&self.guard.hold(way).ok()??);
        if let Some(evicted) = room.victim_elsewhere.and_then(remove) {
            self.report_departure(evicted, RemovalCause::Size);
        }
        let (local, calls) = (self.guard.local(), self.guard.scope().calls());
        let share = engine.budget.share_of(new.entry().weight());
        let arrival = Arrival::new(share, local.hand.calls_beside_churn(calls));
        self.panic.catch(|| {
            let mut scene = engine.scene(new.cover());
            scene.arrival = Some(&arrival);
            engine
                .policy
                .on_insert(scene.way(new.way(), new.entry()), hash);
        });
        if engine.fixed_sets == 0 {
            engine.budget.turn_over(arrival.share(), &local.purse);
            local
                .hand
                .note_admission(new.set().index(), room.way, calls, arrival.is_regretted());
        }
        self.stored = Some(new);
        Ok(())
    }

    /// As if the entry were stored and then taken out: the key's old value goes too.
    #[cold]
    fn refuse(
        &mut self,
        probe: &Probe<'g, K, V, P>,
        fresh: Fresh<K, V>,
        cause: RemovalCause,
    ) -> Result<Option<EntryRef<'g, K, V>>, Fresh<K, V>> {
        let old = match probe {
            Ok(old) => self.remove(old, RemovalCause::Replaced).map(Some),
            Err(absence) => absence.still_holds().then_some(None),
        };
        let Some(old) = old else {
            return Err(fresh);
        };
        if self.engine.listener.is_some() {
            self.notify(self.guard.discard(fresh), cause);
        } else {
            self.count_departure(cause);
            self.panic.catch(|| drop(fresh));
        }
        Ok(old)
    }

    /// Takes `old` out, unless another thread has.
    #[inline]
    pub(super) fn remove(
        &mut self,
        old: &Held<'g, K, V, P>,
        cause: RemovalCause,
    ) -> Option<EntryRef<'g, K, V>> {
        let is_forestalled = cause != RemovalCause::Size;
        if is_forestalled {
            self.engine
                .budget
                .forestall_removal(old.entry().weight(), &mut self.tab);
            self.has_removed = true;
        }
        let Some(departed) = self.guard.remove(old) else {
            self.has_miscounted |= is_forestalled;
            return None;
        };
        let entry = departed.entry;
        self.report_departure(departed, cause);
        Some(entry)
    }
}
