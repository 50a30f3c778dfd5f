//! The steps that every write is made of: probe, then put or remove, then [finish](super::upkeep).
//!
//! Each step makes one attempt on the table, and then brings the budget, the due times, the statistics,
//! the policy and the listener's notices up to date.

use super::hooks::Event;
use super::lookup::IsKey;
use super::parts::{Writer, feature};
use super::{Parts, Raw};
use crate::policy::adaptive::{Arrival, Bearings, Pace};
use crate::policy::{RemovalCause, Scene};
use crate::reclaim::Effort;
use crate::services::budget::Delta;
use crate::services::clock::Nanos;
use crate::services::deadline::Time;
use crate::services::stats::{Count, Counts};
use crate::support::unwind::HeldPanic;
use crate::table::{
    Absence, EntryRef, Erased, Fresh, Geometry, InHand, KeyRef, Mover, Place, Probe, Set, Unlinked,
    Way, Written,
};

/// One write in progress.
///
/// A panic in user code before the table changes ends the write's own work. One that comes
/// afterwards is held, so that the budget and the notices stay exact.
pub(super) struct Write<'w> {
    pub(super) raw: Raw<'w>,
    pub(super) writer: &'w Writer<'w>,
    pub(super) place: Place,
    pub(super) panic: HeldPanic,
    pub(super) delta: Delta,
    /// The entry that it has put in.
    pub(super) stored: Option<InHand<'w>>,
    /// A time during this write, once it has needed one.
    pub(super) now: Option<Nanos>,
    /// How many entries it has taken out.
    pub(super) departures: u32,
    /// How often the policy's choice came to nothing.
    pub(super) lost_races: u32,
    /// Whether it must look at the budget, and at the size of the table, when it finishes.
    pub(super) checks_budget: bool,
    pub(super) checks_size: bool,
    /// The tidy that it must end with, whatever its bag holds.
    pub(super) tidy: Option<Effort>,
}

/// Compares two keys.
pub(super) type Equality = fn(KeyRef<'_>, KeyRef<'_>) -> bool;

impl Parts {
    #[inline]
    pub(super) fn deadline_of(&self, entry: EntryRef<'_>) -> Option<Time> {
        entry
            .is_timed()
            .then(|| self.expiry.earliest(self.kind().times(entry)))
            .flatten()
    }

    /// Notes the weight and the deadline of an entry that has just been linked.
    #[inline]
    pub(super) fn note_arrival(&self, set: Set<'_>, weight: u64, deadline: Option<Time>) {
        if weight > 0 {
            set.note_weighed();
        }
        if let Some(deadline) = deadline {
            self.note_deadline(set, deadline);
        }
    }

    #[inline]
    fn arrival(&self, writer: &Writer<'_>, weight: u64) -> Arrival {
        Arrival {
            share: self.budget.share_of(weight),
            calls: writer.take_calls(),
        }
    }

    /// Tells the default policy of a new key.
    #[inline(always)]
    pub(super) fn tell_of_arrival(
        &self,
        bearings: Bearings<'_>,
        writer: &Writer<'_>,
        new: (Set<'_>, Way<'_>, u64),
        (hash, weight): (u64, u64),
        pace: Pace,
    ) {
        let arrival = self.arrival(writer, weight);
        bearings.on_insert(
            writer,
            new,
            (hash, weight),
            (arrival, pace),
            &writer.scratch().policy,
        );
    }

    /// Sends a value that has left on its way: to the listener if there is one, and then to its drop.
    #[inline(always)]
    pub(super) fn send_off(
        &self,
        writer: &Writer<'_>,
        old: Unlinked,
        weight: u64,
        cause: RemovalCause,
    ) {
        let features = self.features();
        if features & (feature::STATS | feature::LISTENER) != 0 {
            if features & feature::LISTENER != 0 {
                return self.give_notice(writer, old, cause);
            }
            Self::count_departure(writer, cause);
        }
        writer.retire_weighing(old, weight);
    }

    #[inline(never)]
    fn give_notice(&self, writer: &Writer<'_>, old: Unlinked, cause: RemovalCause) {
        if self.has(feature::STATS) {
            Self::count_departure(writer, cause);
        }
        let notices = &writer.scratch().notices;
        notices.borrow_mut().push_back((old, cause));
    }

    #[inline]
    fn count_departure(writer: &Writer<'_>, cause: RemovalCause) {
        let count = match cause {
            RemovalCause::Size => Count::Eviction,
            RemovalCause::Expired => Count::Expiration,
            RemovalCause::Explicit | RemovalCause::Replaced => return,
        };
        let counts = &writer.local().counts;
        counts.get_or_init(Counts::default).add(count);
    }
}

impl Raw<'_> {
    /// Puts `fresh` in place of `old`, and brings all but the budget up to date. Returns the new entry, and the
    /// old and the new weight.
    #[inline]
    pub(super) fn replace<'w>(
        &self,
        writer: &'w Writer<'w>,
        (probe, place): (&Probe<'w>, Place),
        old: &InHand<'w>,
        fresh: Fresh,
        panic: &mut HeldPanic,
    ) -> Result<(InHand<'w>, (u64, u64)), Fresh> {
        let (parts, set) = (self.parts, probe.set);
        let (new, old) = writer.replace(probe, old, fresh, place)?;
        let (old_weight, weight) = (
            parts.kind().weight(old.get()),
            parts.kind().weight(new.entry()),
        );
        parts.send_off(writer, old, old_weight, RemovalCause::Replaced);
        parts.note_arrival(set, weight, parts.deadline_of(new.entry()));
        panic.catch(|| self.note_use(Some(writer), set, &new, Event::Update(place.hash)));
        if let Some(native) = self.native.filter(|_| weight != old_weight) {
            native.on_reweigh(set, new.way(), weight);
        }
        Ok((new, (old_weight, weight)))
    }
}

impl<'w> Write<'w> {
    #[inline]
    pub(super) fn new(raw: Raw<'w>, writer: &'w Writer<'w>, place: Place) -> Self {
        Self {
            raw,
            writer,
            place,
            panic: HeldPanic::default(),
            delta: Delta::default(),
            stored: None,
            now: None,
            departures: 0,
            lost_races: 0,
            checks_budget: false,
            checks_size: false,
            tidy: None,
        }
    }

    /// The set of `position`, once any move of it is finished.
    pub(super) fn home(&mut self, position: u64) -> Set<'w> {
        self.writer
            .home(&self.raw.parts.tables.entries, position, self)
    }

    #[inline]
    pub(super) fn is_expired(&self, entry: EntryRef<'_>) -> bool {
        entry.is_timed()
            && self
                .raw
                .parts
                .expiry
                .is_expired(self.raw.parts.kind().times(entry))
    }

    /// Finds the key's live entry. It removes one that has expired.
    #[inline(never)]
    pub(super) fn probe(&mut self, is_key: IsKey<'_>) -> Probe<'w> {
        self.probe_inline(is_key)
    }

    #[inline]
    pub(super) fn probe_inline(&mut self, is_key: IsKey<'_>) -> Probe<'w> {
        loop {
            let table = &self.raw.parts.tables.entries;
            let probe = self
                .writer
                .probe(table, self.place, self, |entry| is_key(entry.key()));
            match &probe.found {
                Some(old) if self.is_expired(old.entry()) => {
                    _ = self.evict(probe.set, old, RemovalCause::Expired)
                }
                _ => return probe,
            }
        }
    }

    /// Stores `fresh`, or hands it back if what `probe` saw has changed. It returns `false` if the entry
    /// was refused, which counts as stored and taken out at once. It does not void a load of the key.
    #[inline]
    pub(super) fn put(
        &mut self,
        probe: &Probe<'w>,
        fresh: Fresh,
        refusal: Option<RemovalCause>,
    ) -> Result<bool, Fresh> {
        match (refusal, &probe.found, probe.absence(self.place.hash)) {
            (None, Some(old), _) => self.replace(probe, old, fresh).map(|()| true),
            (None, _, Some(absence)) if self.raw.parts.capacity() > 0 => {
                self.admit(absence, fresh).map(|()| true)
            }
            (refusal, ..) => self
                .refuse(probe, fresh, refusal.unwrap_or(RemovalCause::Size))
                .map(|()| false),
        }
    }

    #[inline(never)]
    fn replace(&mut self, probe: &Probe<'w>, old: &InHand<'w>, fresh: Fresh) -> Result<(), Fresh> {
        let (new, weights) = self.raw.replace(
            self.writer,
            (probe, self.place),
            old,
            fresh,
            &mut self.panic,
        )?;
        self.delta.subtract(weights.0);
        self.delta.add(weights.1);
        self.departures = self.departures.saturating_add(1);
        self.checks_budget = true;
        self.profile_write(new.entry(), None);
        self.stored = Some(new);
        Ok(())
    }

    #[inline(never)]
    fn admit(&mut self, absence: Absence<'w>, fresh: Fresh) -> Result<(), Fresh> {
        let (raw, writer, Absence { set, hash, .. }) = (self.raw, self.writer, absence);
        let vacant = match raw.native {
            Some(native) => {
                native.bearings(set).prefetch(hash);
                native.vacant_way(set)
            }
            None => set.vacant_way(),
        };
        let Some(way) = vacant.or_else(|| self.make_room(set)) else {
            return Err(fresh);
        };
        let admitted = match vacant {
            Some(_) => writer
                .fill(absence, way, fresh, writer.hazard())
                .map(|new| Written { new, old: None }),
            None => writer.displace(absence, way, fresh),
        };
        let Written { new, old } = admitted.inspect_err(|_| self.lost_races += 1)?;
        if let Some(victim) = old {
            self.delta.subtract(raw.parts.kind().weight(victim.get()));
            self.note_departure(set, way, victim, RemovalCause::Size, false);
        }
        let weight = self.note_arrival(set, new.entry());
        match raw.native {
            Some(native) => {
                let nearness = raw
                    .parts
                    .budget
                    .nearness(&self.delta, &writer.local().leases);
                let pace = Pace::new(nearness, false, set);
                raw.parts.tell_of_arrival(
                    native.bearings(set),
                    writer,
                    (set, way, new.entry().identity()),
                    (hash, weight),
                    pace,
                );
            }
            None => {
                let arrival = raw.parts.arrival(writer, weight);
                self.tell_policy(set, way, new.entry(), Event::Insert(hash), Some(arrival));
            }
        }
        self.stored = Some(new);
        Ok(())
    }

    /// As if the entry were stored and then taken out: the key's old value goes too.
    #[cold]
    fn refuse(
        &mut self,
        probe: &Probe<'w>,
        fresh: Fresh,
        cause: RemovalCause,
    ) -> Result<(), Fresh> {
        let is_done = match &probe.found {
            Some(old) => self.remove(probe, old, RemovalCause::Replaced),
            None => probe.interrupt(),
        };
        if !is_done {
            return Err(fresh);
        }
        self.profile_write(fresh.get(), Some(cause));
        if self.raw.parts.has(feature::LISTENER) {
            self.send_off(fresh.into_unlinked(), cause);
        } else {
            if self.raw.parts.has(feature::STATS) {
                Parts::count_departure(self.writer, cause);
            }
            self.panic.catch(|| drop(fresh));
        }
        Ok(())
    }

    /// Takes out `old`, which `probe` has found, unless what that saw has changed. It does not void a
    /// load of the key.
    #[inline]
    pub(super) fn remove(
        &mut self,
        probe: &Probe<'w>,
        old: &InHand<'w>,
        cause: RemovalCause,
    ) -> bool {
        let writer = self.writer;
        self.take_out(probe.set, old, cause, || writer.remove(probe, old))
    }

    /// Takes `old` out for its size or age, unless another thread has. A load of its key goes on.
    #[inline]
    pub(super) fn evict(&mut self, set: Set<'w>, old: &InHand<'w>, cause: RemovalCause) -> bool {
        let writer = self.writer;
        let is_evicted = self.take_out(set, old, cause, || writer.evict(set, old));
        if !is_evicted && set.is_frozen() {
            // Whoever froze the set may have stalled, and until it has moved each attempt would fail.
            self.home(set.start());
        }
        is_evicted
    }

    #[inline]
    fn take_out(
        &mut self,
        set: Set<'w>,
        old: &InHand<'w>,
        cause: RemovalCause,
        attempt: impl FnOnce() -> Option<Unlinked>,
    ) -> bool {
        let weight = self.raw.parts.kind().weight(old.entry());
        self.delta.subtract(weight);
        self.checks_budget = true;
        if cause != RemovalCause::Size {
            // Its room is given back first. Otherwise a write that put the key back would count it twice.
            self.publish();
        }
        let Some(unlinked) = attempt() else {
            self.delta.add(weight);
            return false;
        };
        self.note_departure(set, old.way(), unlinked, cause, true);
        true
    }

    /// Returns the entry's weight.
    #[inline]
    pub(super) fn note_arrival(&mut self, set: Set<'w>, new: EntryRef<'_>) -> u64 {
        let weight = self.raw.parts.kind().weight(new);
        self.raw
            .parts
            .note_arrival(set, weight, self.raw.parts.deadline_of(new));
        self.delta.add(weight);
        self.checks_budget = true;
        self.profile_write(new, None);
        weight
    }

    /// For a key that has left. With `is_vacant`, no other has taken its way in the same step.
    #[inline(always)]
    fn note_departure(
        &mut self,
        set: Set<'w>,
        way: Way<'w>,
        old: Unlinked,
        cause: RemovalCause,
        is_vacant: bool,
    ) {
        match self.raw.native {
            Some(native) => native
                .bearings(set)
                .on_remove(set, way, old.get(), cause, is_vacant),
            None => self.tell_policy(set, way, old.get(), Event::Remove(cause), None),
        }
        self.send_off(old, cause);
    }

    #[inline(never)]
    pub(super) fn tell_policy(
        &mut self,
        set: Set<'w>,
        way: Way<'w>,
        entry: EntryRef<'_>,
        event: Event,
        arrival: Option<Arrival>,
    ) {
        let (scene, user) = (
            Scene {
                arrival,
                ..self.scene(set)
            },
            self.raw.user,
        );
        self.panic
            .catch(|| user.tell_policy(&scene, way, entry, event));
    }

    #[inline]
    pub(super) fn scene(&self, set: Set<'w>) -> Scene<'w> {
        Scene::new(
            self.writer.cover(set),
            self.raw.parts.kind(),
            Some(&self.writer.scratch().policy),
        )
    }

    #[inline(always)]
    pub(super) fn send_off(&mut self, old: Unlinked, cause: RemovalCause) {
        let parts = self.raw.parts;
        let weight = parts.kind().weight(old.get());
        self.departures = self.departures.saturating_add(1);
        if parts.has(feature::DEADLINES)
            && matches!(cause, RemovalCause::Size | RemovalCause::Expired)
        {
            parts.profile_departure(old.get(), cause);
        }
        parts.send_off(self.writer, old, weight, cause);
    }
}

impl Mover for Write<'_> {
    /// A state's `Default` is user code. If it panics, the table stays as it is.
    fn new_states(&mut self, geometry: &Geometry) -> Option<Option<Erased>> {
        let Raw { user, native, .. } = self.raw;
        match native {
            Some(_) => Some(None),
            None => self.panic.catch(|| user.new_states(geometry))?.map(Some),
        }
    }

    fn moving(&mut self, from: (Set<'_>, Way<'_>), to: (Set<'_>, Way<'_>)) {
        let Raw { user, native, .. } = self.raw;
        if native.is_none() {
            self.panic.catch(|| user.on_move(from, to));
        }
    }

    #[inline]
    fn deadline(&self, entry: EntryRef<'_>) -> Option<u64> {
        self.raw.parts.deadline_of(entry)
    }
}
