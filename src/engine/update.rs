//! The writes to one key that depend on what it has: `insert_if_absent`, `compute` and the removals. Each voids
//! a load of its key, as [`load`](super::load) explains.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::hooks::Event;
use super::lookup::{IsKey, is_key};
use super::parts::Writer;
use super::verdict::Verdict;
use super::write::{Equality, Write};
use super::{Computed, Engine, Op, Raw};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, RemovalCause};
use crate::reclaim::View;
use crate::services::expiry::Lifetime;
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Fresh, InHand, Place, Probe, Set};

impl<K: Hash + Eq, V, P: Policy<K, V>, M: SetMapper<K>, S: BuildHasher> Engine<K, V, P, M, S> {
    pub(crate) fn insert_if_absent(&self, key: K, value: V) -> bool {
        let (place, verdict) = (self.place(&key), self.judge(&key, &value, None));
        let mut writer = self.parts.tables.reclaimer.enter_writer();
        let fresh = self.typed().allocate(&writer, key, value, &verdict.extras);
        self.raw()
            .insert_if_absent(&mut writer, place, fresh, self.typed().equality(), &verdict)
    }

    pub(crate) fn compute(&self, key: K, mut decide: impl FnMut(Option<&V>) -> Op<V>) -> Computed {
        let (place, typed) = (self.place(&key), self.typed());
        let (mut spare_key, mut computed) = (Some(key), None);
        let attempt = &mut |write: &mut Write<'_>| {
            while let Some(key) = spare_key.take() {
                let probe = write.probe(&is_key(typed, &key));
                let old = probe.found.as_ref().map(InHand::entry);
                // The closure may call the cache, which should not count what has expired.
                write.publish();
                let (value, lifetime) = match (decide(old.map(|old| typed.value(old))), old) {
                    (Op::Keep, _) => return computed = Some(write.keep(&probe)),
                    (Op::Remove, _) => {
                        computed = write.remove_if_unchanged(&probe, &is_key(typed, &key));
                        spare_key = computed.is_none().then_some(key);
                        continue;
                    }
                    (Op::Update(value), Some(old)) => (value, Some(write.lifetime_of(old))),
                    (Op::Put(value) | Op::Update(value), _) => (value, None),
                    (Op::PutWithTtl(value, ttl), _) => (value, Some(Lifetime::Of(ttl))),
                };
                let verdict = self.judge(&key, &value, lifetime);
                let fresh = typed.allocate(write.writer, key, value, &verdict.extras);
                match write.put_if_unchanged(&probe, fresh, typed.equality(), &verdict) {
                    Ok(()) => {
                        computed = Some(if old.is_some() {
                            Computed::Replaced
                        } else {
                            Computed::Inserted
                        })
                    }
                    Err(fresh) => spare_key = Some(typed.into_key(fresh)),
                }
            }
        };
        self.raw().write(place, attempt).conclude(computed)
    }
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    /// With a `condition`, it writes nothing unless the key has a value that meets it.
    pub(crate) fn remove<Q, R>(
        &self,
        key: &Q,
        mut condition: Option<&mut dyn FnMut(&V) -> bool>,
        reader: fn(&V) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let (typed, mut removed, is_conditional) = (self.typed(), None, condition.is_some());
        let judge = &mut |_: Set<'_>, old: &InHand<'_>| {
            Some(
                condition
                    .as_mut()
                    .is_none_or(|condition| condition(typed.value(old.entry()))),
            )
        };
        let read = &mut |old: Option<EntryRef<'_>>| {
            removed = Some(old.map(|old| reader(typed.value(old))))
        };
        let panic = self.raw().remove_if(
            (self.place(key), &is_key(typed, key)),
            is_conditional,
            judge,
            read,
        );
        panic.conclude(removed)
    }

    pub(crate) fn remove_and_borrow<'v, Q>(&'v self, view: &'v View, key: &Q) -> Option<&'v V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let (typed, mut lent, mut is_removed) = (self.typed(), None, false);
        let lend = &mut |set: Set<'_>, old: &InHand<'_>| {
            lent = old.lend(set, view);
            lent.map(|_| true)
        };
        let note = &mut |old: Option<EntryRef<'_>>| is_removed = old.is_some();
        self.raw()
            .remove_if((self.place(key), &is_key(typed, key)), false, lend, note)
            .resume();
        lent.filter(|_| is_removed).map(|entry| typed.value(entry))
    }
}

impl Raw<'_> {
    /// Removes the key if `judge` agrees. It sees each entry that is about to go, and returns `None` if that has
    /// gone already. `read` gets the one that was removed.
    #[must_use]
    fn remove_if(
        self,
        (place, is_key): (Place, IsKey<'_>),
        is_conditional: bool,
        judge: &mut dyn FnMut(Set<'_>, &InHand<'_>) -> Option<bool>,
        read: &mut dyn FnMut(Option<EntryRef<'_>>),
    ) -> HeldPanic {
        self.write_inline(place, |write| {
            loop {
                let probe = write.probe_inline(is_key);
                match probe
                    .found
                    .as_ref()
                    .map_or(Some(!is_conditional), |old| judge(probe.set, old))
                {
                    Some(false) => return read(None),
                    Some(true) if write.remove_if_unchanged(&probe, is_key).is_some() => {
                        return read(probe.found.as_ref().map(InHand::entry));
                    }
                    _ => {}
                }
            }
        })
    }

    fn insert_if_absent(
        &self,
        writer: &mut Writer<'_>,
        place: Place,
        fresh: Fresh,
        equal: Equality,
        verdict: &Verdict,
    ) -> bool {
        let mut is_inserted = false;
        let aftermath = Write::new(*self, writer, place).run(|write| {
            let probe = write.probe(&|key| equal(key, fresh.get().key()));
            is_inserted = probe.found.is_none()
                && write
                    .put_if_unchanged(&probe, fresh, equal, verdict)
                    .is_ok();
        });
        self.conclude(writer, aftermath).resume();
        is_inserted
    }
}

impl<'w> Write<'w> {
    /// Stores `fresh` if its key still has the entry that `first` saw, or still has none. Writes to other
    /// keys of the set, and migrations, do not make it fail.
    fn put_if_unchanged(
        &mut self,
        first: &Probe<'w>,
        mut fresh: Fresh,
        equal: Equality,
        verdict: &Verdict,
    ) -> Result<(), Fresh> {
        self.now = verdict.now.or(self.now);
        let mut later = None;
        loop {
            let probe = later.as_ref().unwrap_or(first);
            self.void_load(probe, &|key| equal(key, fresh.get().key()));
            match self.put(probe, fresh, verdict.refusal) {
                Ok(_) => return Ok(()),
                Err(returned) => fresh = returned,
            }
            drop(later.take());
            later = self.probe_again(first, &|key| equal(key, fresh.get().key()));
            if later.is_none() {
                return Err(fresh);
            }
        }
    }

    /// Removes the key on the same terms. Returns `None` if they do not hold.
    #[inline]
    fn remove_if_unchanged(&mut self, first: &Probe<'w>, is_key: IsKey<'_>) -> Option<Computed> {
        self.remove_key(first, is_key, RemovalCause::Explicit)
            .or_else(|| self.remove_again(first, is_key))
    }

    #[cold]
    fn remove_again(&mut self, first: &Probe<'w>, is_key: IsKey<'_>) -> Option<Computed> {
        loop {
            let later = self.probe_again(first, is_key)?;
            if let Some(removal) = self.remove_key(&later, is_key, RemovalCause::Explicit) {
                return Some(removal);
            }
        }
    }

    /// A new probe, if it finds what `first` has found. That keeps its address from being reused.
    fn probe_again(&mut self, first: &Probe<'w>, is_key: IsKey<'_>) -> Option<Probe<'w>> {
        let address = |probe: &Probe<'w>| probe.found.as_ref().map(|old| old.entry().address());
        Some(self.probe(is_key)).filter(|later| address(later) == address(first))
    }

    /// Removes what `probe` has found, or else confirms that there is nothing. Either way, a load of the
    /// key does not store. Returns `None` if what `probe` saw has changed.
    #[inline]
    pub(super) fn remove_key(
        &mut self,
        probe: &Probe<'w>,
        is_key: IsKey<'_>,
        cause: RemovalCause,
    ) -> Option<Computed> {
        self.profile_removal(cause);
        match &probe.found {
            Some(old) => {
                self.void_load(probe, is_key);
                self.remove(probe, old, cause).then_some(Computed::Removed)
            }
            None => self.stop_load(probe, is_key).then_some(Computed::Unchanged),
        }
    }

    /// The lifetime of a value that carries on that of `old`.
    fn lifetime_of(&self, old: EntryRef<'_>) -> Lifetime {
        Lifetime::Until(self.raw.parts.expiry.seal(self.raw.parts.kind().times(old)))
    }

    /// Changes nothing, but counts as a use.
    fn keep(&mut self, probe: &Probe<'w>) -> Computed {
        if let Some(held) = &probe.found {
            let (expiry, times) = (
                &self.raw.parts.expiry,
                self.raw.parts.kind().times(held.entry()),
            );
            if !times.is_empty() {
                expiry.status(times, expiry.now(), true);
            }
            self.raw.note_use(
                Some(self.writer),
                probe.set,
                held,
                Event::Hit(self.place.hash),
            );
        }
        Computed::Unchanged
    }
}
