//! A leader's write, which takes effect only if no other write has won against it.

use std::collections::VecDeque;
use std::time::Duration;

use super::claimant::Claimant;
use super::flights::{Lead, is_size_check_due};
use crate::engine::parts::{Writer, feature};
use crate::engine::shortcut::ShortCut;
use crate::engine::upkeep::Aftermath;
use crate::engine::verdict::Verdict;
use crate::engine::write::{Equality, Write};
use crate::engine::{Access, Engine, Raw};
use crate::policy::{Policy, RemovalCause};
use crate::services::expiry::Lifetime;
use crate::services::flights::queue::Outcome;
use crate::services::listener::Notice;
use crate::table::{EntryRef, Erased, Fresh};

/// Where a bulk call keeps its notices, so that a slow listener delays no follower of its later keys.
type Kept<'a> = Option<&'a mut VecDeque<Notice>>;

/// What goes with a loaded entry on its way in.
struct Loaded<'a> {
    verdict: &'a Verdict,
    /// A clone of the value for those who wait.
    shared: Option<Erased>,
    equal: Equality,
    kept: Kept<'a>,
}

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Lands, and returns whether the value was stored. `copy_key` is for an entry that needs other extras
    /// than the flight has reserved.
    pub(crate) fn store(
        &self,
        claimant: &mut Claimant,
        value: V,
        ttl: Option<Duration>,
        copy_key: &dyn Fn(&K) -> K,
        kept: Kept<'_>,
    ) -> bool {
        let (typed, lead) = (self.typed(), claimant.lead());
        let is_awaited = lead.close().is_awaited();
        let shared = is_awaited.then(|| typed.share(value.clone()));
        let verdict = &match self.parts.has(feature::EXTRAS) || ttl.is_some() {
            true => self.judge(typed.key(lead.key()), &value, ttl.map(Lifetime::Of)),
            false => Verdict::default(),
        };
        let (extras, equal) = (&verdict.extras, typed.equality());
        let fresh = typed.fill(lead, value, extras).unwrap_or_else(|value| {
            let key = copy_key(typed.key(lead.key()));
            let writer = self.parts.tables.reclaimer.enter_writer();
            typed.allocate(&writer, key, value, extras)
        });
        let loaded = &mut Loaded {
            verdict,
            shared,
            equal,
            kept,
        };
        self.raw().store(claimant, fresh, loaded)
    }

    /// Removes the key's value if it has one, and lands. Returns whether no write had won against the
    /// permit. A bulk call does this for a key that does not exist, and tells its followers so.
    pub(crate) fn erase(&self, claimant: &mut Claimant, kept: Kept<'_>) -> bool {
        self.raw().erase(claimant, self.typed().equality(), kept)
    }

    /// After a failed refresh, the caller gets the old value as all the others do, if that is still there.
    /// It looks before it lands, or a successor's value could hide its error.
    pub(super) fn value_due_for_refresh(&self, claimant: &mut Claimant) -> Option<V> {
        let (typed, place, mut old) = (self.typed(), claimant.place, None);
        let key = claimant.has_old.then(|| typed.key(claimant.lead().key()))?;
        // The leader has marked the old value, and the value of a later write starts unmarked.
        let read = &mut |entry: EntryRef<'_>, is_due| {
            old = (is_due && entry.is_marked()).then(|| typed.value(entry).clone());
        };
        (self.raw()).read(place, &|other| typed.key(other) == key, Access::Peek, read);
        old
    }
}

impl Raw<'_> {
    /// It admits a new key by the short cut, and ends a flight that nobody has seen. The general path goes
    /// on from wherever this stops. It becomes part of its only caller, of which a cache type has one.
    #[inline(always)]
    fn store(&self, claimant: &mut Claimant, fresh: Fresh, loaded: &mut Loaded<'_>) -> bool {
        let (parts, place, has_old) = (self.parts, claimant.place, claimant.has_old);
        let lead = claimant.lead();
        self.void_if_late(lead);
        let writer = &mut parts.tables.reclaimer.enter_writer();
        let set = parts.tables.entries.stage(writer).set_at(place.position);
        let absence = set.assume_absent(place.hash);
        // A key that had no value still has none, since a write that adds it voids the flight first. The
        // check comes second, so that a write which voids the flight later makes the commit fail.
        let is_absent = !has_old && !lead.flight().state().is_void();
        let Some(absence) = absence.filter(|_| is_absent && loaded.verdict.refusal.is_none())
        else {
            return self.store_thoroughly(writer, claimant, Some(fresh), loaded, None);
        };
        let mut aftermath = None;
        let short_cut = ShortCut {
            raw: self,
            writer,
            now: loaded.verdict.now,
            aftermath: &mut aftermath,
        };
        let unstored = short_cut.admit(&absence, fresh).err();
        let hold = |panic| aftermath.get_or_insert_default().panic.absorb(panic);
        let is_usual = unstored.is_none() && !is_size_check_due(writer);
        if !(is_usual && writer.end_unseen(parts.flights(), &mut claimant.lead, hold)) {
            return self.store_thoroughly(writer, claimant, unstored, loaded, aftermath);
        }
        Self::keep_notices(writer, loaded.kept.take());
        self.conclude_at_once(writer, &mut aftermath);
        true
    }

    #[cold]
    #[inline(never)]
    fn store_thoroughly(
        &self,
        writer: &mut Writer<'_>,
        claimant: &mut Claimant,
        unstored: Option<Fresh>,
        loaded: &mut Loaded<'_>,
        earlier: Option<Aftermath>,
    ) -> bool {
        let (mut aftermath, mut is_stored) = (earlier.unwrap_or_default(), None);
        aftermath.absorb(Write::new(*self, writer, claimant.place).run(|write| {
            let store = |fresh| write.put_as_leader(claimant.lead(), fresh, loaded);
            let put = unstored.map_or(Some(true), store);
            // What a user's own permit failed to store is no answer for those who wait.
            let is_answer = put.is_some() || !claimant.is_explicit;
            let shared = loaded.shared.take().filter(|_| is_answer);
            let outcome = shared.map_or(Outcome::Retry, |it| Outcome::Value(it, put.is_some()));
            write.land(claimant, outcome);
            is_stored = Some(put == Some(true));
        }));
        Self::keep_notices(writer, loaded.kept.take());
        self.conclude(writer, aftermath).conclude(is_stored)
    }

    #[inline]
    fn void_if_late(&self, lead: &Lead) {
        if self.parts.expiry.has_passed(lead.flight().details.deadline) {
            lead.flight().void();
        }
    }

    fn erase(&self, claimant: &mut Claimant, equal: Equality, kept: Kept<'_>) -> bool {
        let (mut writer, mut has_won) = (self.parts.tables.reclaimer.enter_writer(), None);
        let aftermath = Write::new(*self, &writer, claimant.place).run(|write| {
            claimant.lead().close();
            self.void_if_late(claimant.lead());
            has_won = Some(write.remove_as_leader(claimant.lead(), equal));
            match claimant.is_explicit {
                true => write.land(claimant, Outcome::Abandoned),
                false => write.land(claimant, Outcome::Absent),
            }
        });
        Self::keep_notices(&writer, kept);
        self.conclude(&mut writer, aftermath).conclude(has_won)
    }
}

impl Write<'_> {
    /// Returns `None` if a write has won, and otherwise whether the value could stay.
    fn put_as_leader(&mut self, lead: &Lead, mut fresh: Fresh, with: &Loaded<'_>) -> Option<bool> {
        let Loaded { verdict, equal, .. } = with;
        self.now = verdict.now;
        let cause = loop {
            let probe = self.probe(&|key| equal(key, lead.key()));
            // In this order: a write that voids the flight later makes the commit fail.
            match (lead.flight().state().is_void(), &probe.found) {
                (true, Some(_)) => break RemovalCause::Replaced,
                (true, None) => break RemovalCause::Explicit,
                (false, _) => {}
            }
            match self.put(&probe, fresh, verdict.refusal) {
                Ok(is_stored) => return Some(is_stored),
                Err(returned) => fresh = returned,
            }
        };
        // A value that is not cached may hold a resource that only the listener can release.
        match self.raw.parts.has(feature::PROMPT_RELEASE) {
            true => self.send_off(fresh.into_unlinked(), cause),
            false => _ = self.panic.catch(|| drop(fresh)),
        }
        None
    }

    /// Returns `false` if a write has won.
    fn remove_as_leader(&mut self, lead: &Lead, equal: Equality) -> bool {
        loop {
            let probe = self.probe(&|key| equal(key, lead.key()));
            if lead.flight().state().is_void() {
                return false;
            }
            self.profile_removal(RemovalCause::Explicit);
            let old = probe.found.as_ref();
            if old.is_none_or(|old| self.remove(&probe, old, RemovalCause::Explicit)) {
                return true;
            }
        }
    }
}
