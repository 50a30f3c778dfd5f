//! A holder's write, which takes effect only if no other write has won against it.

use std::collections::VecDeque;
use std::time::Duration;

use super::claim::Claimant;
use super::flights::Lead;
use crate::engine::lookup::IsKey;
use crate::engine::parts::{Writer, feature};

use crate::engine::write::{Equality, Verdict, Write};
use crate::engine::{Access, Engine, Raw};
use crate::policy::{Policy, RemovalCause};
use crate::services::expiry::Lifetime;
use crate::services::flights::queue::Outcome;
use crate::services::listener::Notice;
use crate::table::{EntryRef, Erased, Fresh, KeyRef};

/// Where a bulk call keeps its notices, so that a slow listener delays no waiter of its later keys.
pub(super) type Kept<'a> = Option<&'a mut VecDeque<Notice>>;

/// A loaded value on its way in.
struct Loaded<'a> {
    fresh: Fresh,
    verdict: &'a Verdict,
    /// A clone for those who wait.
    shared: Option<Erased>,
}

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Returns whether the value was stored. `copy_key` is for an entry that needs other extras than the
    /// flight has reserved.
    pub(super) fn store_keeping(
        &self,
        claimant: &mut Claimant,
        value: V,
        ttl: Option<Duration>,
        copy_key: &dyn Fn(&K) -> K,
        kept: Kept<'_>,
    ) -> bool {
        let (typed, lead) = (self.typed(), claimant.lead());
        let shared = lead
            .close()
            .is_awaited()
            .then(|| typed.share(value.clone()));
        let verdict = match self.parts.has(feature::TERMS) || ttl.is_some() {
            true => self.judge(typed.key(lead.key()), &value, ttl.map(Lifetime::Of)),
            false => Verdict::default(),
        };
        let mut writer = self.parts.tables.reclaimer.enter_writer();
        let fresh = typed
            .fill(lead, value, &verdict.terms)
            .unwrap_or_else(|value| {
                typed.allocate(
                    &writer,
                    copy_key(typed.key(lead.key())),
                    value,
                    &verdict.terms,
                )
            });
        self.raw().store(
            &mut writer,
            claimant,
            Loaded {
                fresh,
                verdict: &verdict,
                shared,
            },
            typed.equality(),
            kept,
        )
    }

    /// A permit's write.
    pub(crate) fn store(
        &self,
        claimant: &mut Claimant,
        value: V,
        ttl: Option<Duration>,
        copy_key: fn(&K) -> K,
    ) -> bool {
        let _running = claimant.frame.enter();
        self.store_keeping(claimant, value, ttl, &copy_key, None)
    }

    /// Removes the key's value if it has one. Returns whether no write had won against the permit.
    pub(crate) fn erase(&self, claimant: &mut Claimant) -> bool {
        let _running = claimant.frame.enter();
        self.raw()
            .erase(claimant, self.typed().equality(), Outcome::Nothing, None)
    }

    /// After a failed refresh, the caller gets the old value as all the others do, if that is still there.
    /// It looks before it lands, or a successor's value could hide its error.
    pub(super) fn value_due_for_refresh(&self, claimant: &mut Claimant) -> Option<V> {
        let (typed, mut old) = (self.typed(), None);
        self.raw()
            .read_due(claimant, typed.equality(), &mut |entry| {
                old = Some(typed.value(entry).clone())
            });
        old
    }
}

impl Raw<'_> {
    fn store(
        &self,
        writer: &mut Writer<'_>,
        claimant: &mut Claimant,
        mut loaded: Loaded<'_>,
        equal: Equality,
        kept: Kept<'_>,
    ) -> bool {
        self.void_if_late(claimant.lead());
        if loaded.shared.is_none() {
            let mut aftermath = None;
            match self.store_at_once(
                writer,
                claimant,
                (loaded.fresh, loaded.verdict),
                equal,
                &mut aftermath,
            ) {
                Ok(()) => {
                    Self::keep_notices(writer, kept);
                    self.conclude_at_once(writer, aftermath);
                    return true;
                }
                Err(returned) => loaded.fresh = returned,
            }
        }
        let mut is_stored = None;
        let aftermath = Write::new(*self, writer, claimant.place)
            .run(|write| is_stored = Some(write.store(claimant, loaded, equal)));
        Self::keep_notices(writer, kept);
        self.conclude(writer, aftermath).conclude(is_stored)
    }

    #[inline]
    fn void_if_late(&self, lead: &Lead) {
        if self.parts.expiry.has_passed(lead.flight().details.deadline) {
            lead.flight().void();
        }
    }

    pub(super) fn erase(
        self,
        claimant: &mut Claimant,
        equal: Equality,
        outcome: Outcome,
        kept: Kept<'_>,
    ) -> bool {
        let (mut writer, mut has_won) = (self.parts.tables.reclaimer.enter_writer(), None);
        let aftermath = Write::new(self, &writer, claimant.place).run(|write| {
            let lead = claimant.lead();
            lead.close();
            self.void_if_late(lead);
            has_won = Some(write.remove_as_holder(lead, &|key| equal(key, lead.key())));
            write.land(claimant.take_lead(), outcome);
        });
        Self::keep_notices(&writer, kept);
        self.conclude(&mut writer, aftermath).conclude(has_won)
    }

    fn read_due(
        self,
        claimant: &mut Claimant,
        equal: Equality,
        reader: &mut dyn FnMut(EntryRef<'_>),
    ) {
        if claimant.has_old {
            let (place, key) = (claimant.place, claimant.lead().key());
            // The holder has marked the old value, and the value of a later write starts unmarked.
            let read = &mut |entry: EntryRef<'_>, is_due| {
                _ = (is_due && entry.is_marked()).then(|| reader(entry))
            };
            self.read(place, &|other| equal(other, key), Access::Peek, read);
        }
    }
}

impl Write<'_> {
    /// Stores and lands. Returns whether the value was stored.
    #[inline(never)]
    fn store(&mut self, claimant: &mut Claimant, loaded: Loaded<'_>, equal: Equality) -> bool {
        let put = self.put_as_holder(claimant.lead(), loaded.fresh, loaded.verdict, equal);
        // What a user's own permit failed to store is no answer for those who wait.
        let shared = loaded
            .shared
            .filter(|_| put.is_some() || !claimant.is_explicit);
        self.land(
            claimant.take_lead(),
            shared.map_or(Outcome::Retry, |value| Outcome::Value(value, put.is_some())),
        );
        put == Some(true)
    }

    /// Returns `None` if a write has won, and otherwise whether the value could stay.
    fn put_as_holder(
        &mut self,
        lead: &Lead,
        mut fresh: Fresh,
        verdict: &Verdict,
        equal: Equality,
    ) -> Option<bool> {
        self.now = verdict.now;
        loop {
            let probe = self.probe(&|key: KeyRef<'_>| equal(key, lead.key()));
            // In this order: a write that voids the flight later makes the commit fail.
            if lead.flight().state().is_void() {
                self.turn_away(fresh, probe.found.is_some());
                return None;
            }
            match self.put(&probe, fresh, verdict.refusal) {
                Ok(is_stored) => return Some(is_stored),
                Err(returned) => fresh = returned,
            }
        }
    }

    /// For a loaded value that is not cached. It may hold a resource that only the listener can release.
    #[cold]
    fn turn_away(&mut self, fresh: Fresh, has_other_value: bool) {
        if self.raw.parts.has(feature::PROMPT_RELEASE) {
            let cause = if has_other_value {
                RemovalCause::Replaced
            } else {
                RemovalCause::Explicit
            };
            self.send_off(fresh.into_unlinked(), cause);
        } else {
            self.panic.catch(|| drop(fresh));
        }
    }

    fn remove_as_holder(&mut self, lead: &Lead, is_key: IsKey<'_>) -> bool {
        loop {
            let probe = self.probe(is_key);
            if lead.flight().state().is_void() {
                return false;
            }
            self.profile_removal(RemovalCause::Explicit);
            if probe
                .found
                .as_ref()
                .is_none_or(|old| self.remove(&probe, old, RemovalCause::Explicit))
            {
                return true;
            }
        }
    }
}
