//! The writes to one key.
//!
//! Each voids a load of its key that is in flight. It does so before it changes the table, so that
//! the load cannot publish afterwards, and again after, for a load that began in between.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::write::{Candidate, Probe};
use super::{Access, Place, Write};
use crate::policy::Policy;
use crate::table::Guess;
use crate::terms::{Guard, Writer};
use crate::unwind::HeldPanic;
use crate::{Cache, RemovalCause, SetMapper};

/// What the closure of [`Cache::compute`] wants done. See there for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Op<V> {
    /// Store this value.
    Put(V),
    /// Remove the key, if it is there.
    Remove,
    /// Change nothing. If the key is there, this counts as a use.
    Keep,
}

/// What [`Cache::compute`] did. See there for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Computed {
    /// [`Op::Put`] on a key that was absent.
    Inserted,
    /// [`Op::Put`] on a key that was there.
    Replaced,
    /// [`Op::Remove`] on a key that was there.
    Removed,
    /// [`Op::Keep`], or [`Op::Remove`] on a key that was absent.
    Unchanged,
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Cache<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn insert_in(
        &self,
        guard: &Guard<'_, K, V>,
        mut key: K,
        mut value: V,
        ttl: Option<Duration>,
    ) where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        let place = self.place(&key);
        let set = guard.set(place.set);
        set.prefetch_front();
        // A short cut for the most common write. The key has a value that never expires from here
        // until the CAS, so no load of it can begin meanwhile.
        if ttl.is_none()
            && !self.has_services
            && let Guess::Hit(old) = set.guess(place.hash, true, |stored| *stored == key)
            && !self.flights.ever_used()
        {
            let mut writer = Writer::new(guard, set);
            let fresh = writer.allocate(key, value, None);
            match writer.replace(old, fresh) {
                Ok(new) => {
                    self.policy.on_update(self.scene(set).way(new), place.hash);
                    if writer.is_tidy_due() {
                        HeldPanic::around(|panic| writer.tidy(panic));
                    }
                    return;
                }
                Err(fresh) => (key, value) = fresh.into_pair(),
            }
        }
        self.insert_thoroughly(guard, place, key, value, ttl);
    }

    #[inline(never)]
    fn insert_thoroughly(
        &self,
        guard: &Guard<'_, K, V>,
        place: Place,
        key: K,
        value: V,
        ttl: Option<Duration>,
    ) where
        K: Eq,
    {
        let mut write = Write::new(self, guard, place);
        let mut candidate = write.candidate(key, value, ttl);
        write.void_load(candidate.key());
        let changed = loop {
            let probe = write.probe(|stored| stored == candidate.key());
            match write.put(probe, candidate) {
                Ok(changed) => break changed,
                Err(returned) => candidate = returned,
            }
        };
        write.void_newer_load(changed);
        write.finish();
    }

    pub(crate) fn insert_if_absent_in(&self, guard: &Guard<'_, K, V>, key: K, value: V) -> bool
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        let mut write = Write::new(self, guard, self.place(&key));
        let candidate = write.candidate(key, value, None);
        let probe = write.probe(|stored| stored == candidate.key());
        let inserted = probe.is_err() && write.put_if_unchanged(probe, candidate).is_ok();
        write.finish();
        inserted
    }

    pub(crate) fn remove_in<'g, Q>(&'g self, guard: &'g Guard<'_, K, V>, key: &Q) -> Option<&'g V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let mut write = Write::new(self, guard, self.place(key));
        write.void_load(key);
        let removed = loop {
            match write.probe(|stored| key.equivalent(stored)) {
                Ok(old) if write.remove(old, RemovalCause::Explicit) => break Some(old),
                Ok(_) => {}
                Err(_) => break None,
            }
        };
        write.void_newer_load(removed.map(|_| key));
        write.finish();
        removed.map(|old| old.entry.value())
    }

    pub(crate) fn compute_in(
        &self,
        guard: &Guard<'_, K, V>,
        mut key: K,
        mut decide: impl FnMut(Option<&V>) -> Op<V>,
    ) -> Computed
    where
        K: Hash + Eq,
        M: SetMapper<K>,
    {
        let place = self.place(&key);
        let mut write = Write::new(self, guard, place);
        let computed = loop {
            let probe = write.probe(|stored| *stored == key);
            match (decide(probe.ok().map(|old| old.entry.value())), probe) {
                (Op::Keep, Ok(old)) => {
                    self.if_live(write.writer.set(), old, Access::Use);
                    (self.policy).on_hit(self.scene(write.writer.set()).way(old), place.hash);
                    break Computed::Unchanged;
                }
                (Op::Keep, Err(_)) => break Computed::Unchanged,
                (Op::Remove, Ok(old)) => {
                    write.void_load(&key);
                    if write.remove(old, RemovalCause::Explicit) {
                        write.void_newer_load(Some(&key));
                        break Computed::Removed;
                    }
                }
                (Op::Remove, Err(_)) => {
                    // A load may have published since the probe.
                    write.void_load(&key);
                    if write.probe(|stored| *stored == key).is_err() {
                        break Computed::Unchanged;
                    }
                }
                (Op::Put(value), _) => {
                    let candidate = write.candidate(key, value, None);
                    match write.put_if_unchanged(probe, candidate) {
                        Ok(()) => break probe.map_or(Computed::Inserted, |_| Computed::Replaced),
                        Err(returned) => key = returned.fresh.into_pair().0,
                    }
                }
            }
        };
        write.finish();
        computed
    }
}

impl<'g, K: Eq, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Stores `candidate` if its key still has the entry that `probe` saw, or still has none.
    /// Writes to other keys of the set do not make it fail.
    fn put_if_unchanged(
        &mut self,
        mut probe: Probe<'g, K, V>,
        mut candidate: Candidate<K, V>,
    ) -> Result<(), Candidate<K, V>> {
        self.void_load(candidate.key());
        loop {
            match self.put(probe, candidate) {
                Ok(changed) => {
                    self.void_newer_load(changed);
                    return Ok(());
                }
                Err(returned) if probe.is_ok() => return Err(returned),
                Err(returned) => candidate = returned,
            }
            probe = self.probe(|stored| stored == candidate.key());
            if probe.is_ok() {
                return Err(candidate);
            }
        }
    }
}
