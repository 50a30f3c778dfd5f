//! The steps that every write is made of: probe, then put or remove, then finish.

use std::time::Duration;

use super::Place;
use crate::policy::Policy;
use crate::table::Absence;
use crate::terms::{Fresh, Guard, Tenant, Terms, Writer};
use crate::unwind::HeldPanic;
use crate::{Cache, RemovalCause};

/// One write in progress.
///
/// A panic in user code before the table changes simply unwinds. One that comes afterwards is held
/// until [`Write::finish`], so that weights, notices and the budget stay exact.
pub(crate) struct Write<'g, K, V, P: Policy<K, V>, M, S> {
    pub(crate) cache: &'g Cache<K, V, P, M, S>,
    pub(crate) writer: Writer<'g, K, V>,
    pub(crate) hash: u64,
    pub(super) panic: HeldPanic,
    /// How often it has asked the policy for room.
    pub(super) consultations: usize,
}

/// A key's live entry, or the proof that it has none.
pub(crate) type Probe<'g, K, V> = Result<Tenant<'g, K, V>, Absence>;

/// An entry that a write means to store.
pub(crate) struct Candidate<K, V> {
    pub(crate) fresh: Fresh<K, V>,
    /// Why it must leave as soon as it is written, if it must.
    refusal: Option<RemovalCause>,
}

impl<K, V> Candidate<K, V> {
    #[inline]
    pub(crate) fn key(&self) -> &K {
        self.fresh.get().key()
    }
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn new(
        cache: &'g Cache<K, V, P, M, S>,
        guard: &'g Guard<'g, K, V>,
        place: Place,
    ) -> Self {
        Self {
            cache,
            writer: Writer::new(guard, guard.set(place.set)),
            hash: place.hash,
            panic: HeldPanic::default(),
            consultations: 0,
        }
    }

    /// `ttl` overrides the cache's own time to live.
    #[inline(always)]
    pub(crate) fn candidate(&mut self, key: K, value: V, ttl: Option<Duration>) -> Candidate<K, V> {
        if self.cache.has_services || ttl.is_some() {
            return self.candidate_with_terms(key, value, ttl);
        }
        Candidate {
            fresh: self.writer.allocate(key, value, None),
            refusal: None,
        }
    }

    #[inline(never)]
    fn candidate_with_terms(&mut self, key: K, value: V, ttl: Option<Duration>) -> Candidate<K, V> {
        let Cache { expiry, budget, .. } = self.cache;
        let weight = (budget.as_ref()).map_or(0, |budget| budget.weigh(&key, &value));
        let is_too_heavy = (budget.as_ref()).is_some_and(|budget| weight > budget.limit());
        let (terms, refusal) = if is_too_heavy || self.cache.capacity() == 0 {
            (None, Some(RemovalCause::Size))
        } else if ttl.is_none() && budget.is_none() && !expiry.is_configured() {
            (None, None)
        } else {
            match expiry.lifetime(&key, &value, ttl) {
                Some(lifetime) => (Some(Terms { lifetime, weight }), None),
                None => (None, Some(RemovalCause::Expired)),
            }
        };
        Candidate {
            fresh: self.writer.allocate(key, value, terms),
            refusal,
        }
    }

    /// Looks for the key, and clears away what would stop a write: an open admission, or the key's
    /// expired entry.
    #[inline(always)]
    pub(crate) fn probe(&mut self, is_key: impl Fn(&K) -> bool) -> Probe<'g, K, V> {
        loop {
            match self.writer.set().find(self.hash, &is_key) {
                Ok(tenant) if self.cache.is_expired(tenant.entry) => {
                    self.remove(tenant, RemovalCause::Expired);
                }
                Err(absence) if absence.needs_help() => self.help(),
                probe => return probe,
            }
        }
    }

    #[cold]
    pub(crate) fn help(&mut self) {
        if let Some(evicted) = self.writer.help() {
            self.report_departure(evicted, RemovalCause::Size);
        }
    }

    /// Stores `candidate`, or hands it back if what `probe` saw has changed. Returns the key, if
    /// the table changed.
    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        probe: Probe<'g, K, V>,
        candidate: Candidate<K, V>,
    ) -> Result<Option<&'g K>, Candidate<K, V>> {
        let Candidate { fresh, refusal } = candidate;
        match (refusal, probe) {
            (None, Ok(old)) => self.replace(old, fresh).map(Some),
            (None, Err(absence)) => self.admit(absence, fresh).map(Some),
            (Some(cause), probe) => self.refuse(probe, fresh, cause),
        }
        .map_err(|fresh| Candidate { fresh, refusal })
    }

    #[inline(always)]
    fn replace(&mut self, old: Tenant<'g, K, V>, fresh: Fresh<K, V>) -> Result<&'g K, Fresh<K, V>> {
        let new = self.writer.replace(old, fresh)?;
        let (policy, scene) = (&self.cache.policy, self.cache.scene(self.writer.set()));
        self.panic
            .catch(|| policy.on_update(scene.way(new), self.hash));
        if self.cache.has_services {
            self.settle(Some(new), Some((old.entry, RemovalCause::Replaced)));
        }
        Ok(new.entry.key())
    }

    #[inline(never)]
    fn admit(&mut self, absence: Absence, fresh: Fresh<K, V>) -> Result<&'g K, Fresh<K, V>> {
        let way = self.make_room();
        let admitted = self.writer.admit(absence, way, self.hash, fresh)?;
        if let Some(evicted) = admitted.evicted {
            self.tell_policy(evicted, RemovalCause::Size);
        }
        let (policy, scene) = (&self.cache.policy, self.cache.scene(self.writer.set()));
        self.panic
            .catch(|| policy.on_insert(scene.way(admitted.new), self.hash));
        if self.cache.has_services {
            let evicted = (admitted.evicted).map(|evicted| (evicted.entry, RemovalCause::Size));
            self.settle(Some(admitted.new), evicted);
        }
        Ok(admitted.new.entry.key())
    }

    /// As if the entry were stored and then taken out: the key's old value goes too.
    #[cold]
    fn refuse(
        &mut self,
        probe: Probe<'g, K, V>,
        fresh: Fresh<K, V>,
        cause: RemovalCause,
    ) -> Result<Option<&'g K>, Fresh<K, V>> {
        let is_absent = match probe {
            Ok(old) => self.remove(old, RemovalCause::Replaced),
            Err(absence) => self.writer.set().still_lacks(absence),
        };
        if !is_absent {
            return Err(fresh);
        }
        self.notify(fresh.get(), cause);
        self.panic.catch(|| drop(fresh));
        Ok(probe.ok().map(|old| old.entry.key()))
    }

    /// Takes `old` out, unless another thread has.
    pub(crate) fn remove(&mut self, old: Tenant<'g, K, V>, cause: RemovalCause) -> bool {
        let removed = self.writer.remove(old);
        if removed {
            self.report_departure(old, cause);
        }
        removed
    }

    /// Drops removed entries if that is due, and goes on with a held panic.
    #[inline(always)]
    pub(crate) fn finish(&mut self) {
        if self.writer.is_tidy_due() {
            self.writer.tidy(&mut self.panic);
        }
        self.panic.resume();
    }
}
