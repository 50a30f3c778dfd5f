//! The writes to one key. Each voids a load of its key as [`load`](super::load) explains.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::lookup::has_key;
use super::write::{Candidate, Write};
use super::{Computed, Engine, Guard, Held, Op, Probe};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, RemovalCause};
use crate::reclaim::View;
use crate::services::expiry::Lifetime;
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Guess, Place, Terms};

impl<K: Hash + Eq, V, P: Policy<K, V>, M: SetMapper<K>, S: BuildHasher> Engine<K, V, P, M, S> {
    #[inline]
    pub(crate) fn insert(&self, key: K, value: V, ttl: Option<Duration>) {
        let place = self.place(&key);
        let mut guard = self.table.enter();
        let mut pair = (key, value);
        if ttl.is_none() && !self.has_services {
            match self.try_plain_replace(&guard, place, pair) {
                Ok(()) if guard.is_tidy_due() => {
                    return HeldPanic::around(|panic| self.tidy(&mut guard, 0, panic));
                }
                Ok(()) => return,
                Err(returned) => pair = returned,
            }
        }
        self.insert_thoroughly(
            guard,
            place,
            pair,
            ttl.map_or(Lifetime::Usual, Lifetime::Of),
        );
    }

    /// A short cut for the most common write, in a cache with no service.
    #[inline]
    fn try_plain_replace(
        &self,
        guard: &Guard<'_, K, V, P>,
        place: Place,
        (key, value): (K, V),
    ) -> Result<(), (K, V)> {
        let set = guard.set_at(place.position);
        let is_ours = |stored: EntryRef<'_, K, V>| *stored.key() == key;
        let Guess::Found(old) = set.guess(place.hash, true, || guard.scope().hazard(), is_ours)
        else {
            return Err((key, value));
        };
        if self.flights.ever_used() || self.expiry.is_in_use() {
            return Err((key, value));
        }
        guard.local().subject.set(place.hash);
        let fresh = guard.allocate(key, value, Terms::default());
        let (new, _) = guard
            .replace(&old, fresh)
            .map_err(|fresh| fresh.into_pair())?;
        if self.flights.ever_used() {
            self.void_first_load(place, new.entry().key());
        }
        let scene = self.scene(new.cover());
        self.policy
            .on_update(scene.way(new.way(), new.entry()), place.hash);
        Ok(())
    }

    #[inline(never)]
    fn insert_thoroughly(
        &self,
        guard: Guard<'_, K, V, P>,
        place: Place,
        (key, value): (K, V),
        lifetime: Lifetime,
    ) {
        self.write_under(guard, place, |write| {
            let mut candidate = write.candidate(key, value, lifetime);
            write.void_load(candidate.key());
            loop {
                let probe = write.probe(|stored| stored.key() == candidate.key());
                match write.put(&probe, candidate) {
                    Ok(put) => return write.void_after_put(put),
                    Err(returned) => candidate = returned,
                }
            }
        });
    }

    pub(crate) fn insert_if_absent(&self, key: K, value: V) -> bool {
        self.write(self.place(&key), |write| {
            let candidate = write.candidate(key, value, Lifetime::Usual);
            let probe = write.probe(|stored| stored.key() == candidate.key());
            probe.is_err() && write.put_if_unchanged(probe, candidate).is_ok()
        })
    }

    pub(crate) fn compute(
        &self,
        mut key: K,
        mut decide: impl FnMut(Option<&V>) -> Op<V>,
    ) -> Computed {
        self.write(self.place(&key), |write| {
            loop {
                let probe = write.probe(|stored| *stored.key() == key);
                // The closure may call the cache, which should not count what has expired.
                write.publish();
                let (value, lifetime) = match (
                    decide(probe.as_ref().ok().map(|old| old.entry().value())),
                    &probe,
                ) {
                    (Op::Keep, Ok(old)) => {
                        write.touch(old);
                        return Computed::Unchanged;
                    }
                    (Op::Keep, Err(_)) => return Computed::Unchanged,
                    (Op::Remove, Ok(old)) => {
                        write.void_load(&key);
                        if write.remove(old, RemovalCause::Explicit).is_none() {
                            continue;
                        }
                        write.void_after(&key);
                        return Computed::Removed;
                    }
                    (Op::Remove, Err(_)) => {
                        // A load may have stored its value since the probe.
                        write.void_load(&key);
                        match write.probe(|stored| *stored.key() == key) {
                            Ok(_) => continue,
                            Err(_) => return Computed::Unchanged,
                        }
                    }
                    (Op::Update(value), Ok(old)) => {
                        (value, Lifetime::Until(write.seal(old.entry())))
                    }
                    (Op::Put(value) | Op::Update(value), _) => (value, Lifetime::Usual),
                    (Op::PutWithTtl(value, ttl), _) => (value, Lifetime::Of(ttl)),
                };
                let computed = if probe.is_ok() {
                    Computed::Replaced
                } else {
                    Computed::Inserted
                };
                let candidate = write.candidate(key, value, lifetime);
                match write.put_if_unchanged(probe, candidate) {
                    Ok(()) => return computed,
                    Err(returned) => key = returned.fresh.into_pair().0,
                }
            }
        })
    }
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    pub(crate) fn remove<Q, R>(&self, key: &Q, reader: impl FnOnce(&V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.remove_with(key, |_| Some(()), |(), value| reader(value))
    }

    pub(crate) fn remove_and_borrow<'v, Q>(&'v self, view: &'v View, key: &Q) -> Option<&'v V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.remove_with(key, |old| old.lend(view), |entry, _| entry.value())
    }

    /// `before` sees each entry that is about to go, and fails only if that has gone already.
    #[inline]
    fn remove_with<Q, B, R>(
        &self,
        key: &Q,
        before: impl Fn(&Held<'_, K, V, P>) -> Option<B>,
        after: impl FnOnce(B, &V) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.write(self.place(key), |write| {
            write.void_load(key);
            loop {
                let old = write.probe(has_key(key)).ok()?;
                let Some(seen) = before(&old) else { continue };
                if let Some(removed) = write.remove(&old, RemovalCause::Explicit) {
                    write.void_after(key);
                    return Some(after(seen, removed.value()));
                }
            }
        })
    }
}

impl<'g, K: Eq, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Stores `candidate` if its key still has the entry that `probe` saw, or still has none.
    /// Writes to other keys of the set, and moves, do not make it fail.
    fn put_if_unchanged(
        &mut self,
        first: Probe<'g, K, V, P>,
        mut candidate: Candidate<K, V>,
    ) -> Result<(), Candidate<K, V>> {
        let address =
            |probe: &Probe<'g, K, V, P>| probe.as_ref().ok().map(|old| old.entry().address());
        self.void_load(candidate.key());
        let mut later = None;
        loop {
            match self.put(later.as_ref().unwrap_or(&first), candidate) {
                Ok(put) => {
                    self.void_after_put(put);
                    return Ok(());
                }
                Err(returned) => candidate = returned,
            }
            drop(later.take());
            // `first` keeps its address from being reused.
            let probe = self.probe(|stored| stored.key() == candidate.key());
            if address(&probe) != address(&first) {
                return Err(candidate);
            }
            later = Some(probe);
        }
    }

    /// Counts as a use.
    fn touch(&mut self, held: &Held<'g, K, V, P>) {
        let (engine, times) = (self.engine, held.entry().times());
        if !times.is_empty() {
            engine.expiry.status(times, engine.expiry.now(), true);
        }
        let scene = engine.scene(held.cover());
        engine
            .policy
            .on_hit(scene.way(held.way(), held.entry()), self.place.hash);
    }
}
