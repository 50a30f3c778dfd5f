//! `insert`, from the call through its [short cuts](super::shortcut) to the general write. Each of them voids a
//! load of the key, as [`load`](super::load) explains.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::hooks::Event;
use super::parts::{Writer, feature};
use super::shortcut::ShortCut;
use super::upkeep::Aftermath;
use super::verdict::Verdict;
use super::write::{Equality, Write};
use super::{Engine, Raw};
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::expiry::Lifetime;
use crate::support::unwind::HeldPanic;
use crate::table::{Absence, EntryRef, Extras, Fresh, KeyRef, Place, Probe};

impl<K: Hash + Eq, V, P: Policy<K, V>, M: SetMapper<K>, S: BuildHasher> Engine<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn insert(&self, key: K, value: V, ttl: Option<Duration>) {
        let is_native = self.hooks.policy.native().is_some();
        match (ttl, self.parts.features() & feature::OF_INSERTS) {
            (None, 0) if is_native => self.insert_plainly::<true>(key, value),
            (None, 0 | feature::STRICT) => self.insert_plainly::<false>(key, value),
            _ => self.insert_with_features(key, value, ttl),
        }
    }

    /// The short cut of an insert whose entry has no weight or deadline, and of which no listener hears. `IS_USUAL`
    /// says that the policy is the default one, and the table is not strict.
    #[inline(never)]
    fn insert_plainly<const IS_USUAL: bool>(&self, key: K, value: V) {
        let place = match IS_USUAL {
            true => Place::by_hash(self.hash(&key)),
            false => self.place(&key),
        };
        let mut writer = self.parts.tables.reclaimer.enter_writer();
        let mut aftermath = None;
        match self.put_plainly::<IS_USUAL>(&writer, place, (key, value), &mut aftermath) {
            Ok(()) if aftermath.is_none() && !writer.is_tidy_due() => {}
            unstored => self.finish_insert(&mut writer, place, unstored.err(), &mut aftermath),
        }
    }

    /// Does what the short cut has left.
    #[cold]
    #[inline(never)]
    fn finish_insert(
        &self,
        writer: &mut Writer<'_>,
        place: Place,
        unstored: Option<Fresh>,
        aftermath: &mut Option<Aftermath>,
    ) {
        let equal = self.typed().equality();
        match unstored {
            None => self.raw().conclude_and_resume(writer, aftermath),
            Some(fresh) => self
                .raw()
                .insert(writer, place, fresh, equal, &Verdict::default()),
        }
    }

    /// It hands the entry back if there is anything more to do than to replace a value or to admit a key.
    #[inline]
    fn put_plainly<const IS_USUAL: bool>(
        &self,
        writer: &Writer<'_>,
        place: Place,
        (key, value): (K, V),
        aftermath: &mut Option<Aftermath>,
    ) -> Result<(), Fresh> {
        let (parts, typed) = (&self.parts, self.typed());
        let is_ours = |entry: EntryRef<'_>| key == *typed.key(entry.key());
        // Each branch allocates for itself, so that the compiler keeps them apart.
        let allocate = |key, value| typed.allocate(writer, key, value, &Extras::default());
        let Some(probe) = writer.try_probe(&parts.tables.entries, place, is_ours) else {
            return Err(allocate(key, value));
        };
        if let Some(absence) = probe.absence(place.hash) {
            let (raw, fresh) = (&self.raw(), allocate(key, value));
            if !IS_USUAL {
                let (new, equal) = ((fresh, &Verdict::default()), typed.equality());
                *aftermath = Some(raw.put_thoroughly(writer, (place, Some(absence)), new, equal));
                return Ok(());
            }
            let short_cut = ShortCut {
                raw,
                writer,
                now: None,
                aftermath,
            };
            return short_cut.void_and_admit(&absence, fresh, typed.equality());
        }
        // No load can have a valid permit for an entry that is not marked.
        let has_more_to_do = probe.needs_commit() || parts.is_sampled(place.hash);
        let (Some(old), false) = (&probe.found, has_more_to_do) else {
            return Err(allocate(key, value));
        };
        let fresh = allocate(key, value);
        let Some(native) = self.hooks.policy.native() else {
            let (new, old) = writer.replace(&probe, old, fresh, place)?;
            writer.retire_weighing(old, 0);
            let (raw, update, mut panic) =
                (self.raw(), Event::Update(place.hash), HeldPanic::default());
            panic.catch(|| raw.note_use(Some(writer), probe.set, &new, update));
            if panic.is_held() {
                aftermath.get_or_insert_default().panic = panic;
            }
            return Ok(());
        };
        writer.retire_weighing(writer.replace_and_let_go(&probe, old, fresh, place)?, 0);
        native.on_hit(probe.set, old.way(), place.hash, || {
            Some(&writer.scratch().policy)
        });
        Ok(())
    }

    #[inline(never)]
    fn insert_with_features(&self, key: K, value: V, ttl: Option<Duration>) {
        let place = self.place(&key);
        let verdict = self.judge(&key, &value, ttl.map(Lifetime::Of));
        let mut writer = self.parts.tables.reclaimer.enter_writer();
        let fresh = self.typed().allocate(&writer, key, value, &verdict.extras);
        self.raw()
            .insert(&mut writer, place, fresh, self.typed().equality(), &verdict);
    }
}

impl Raw<'_> {
    pub(super) fn insert(
        &self,
        writer: &mut Writer<'_>,
        place: Place,
        fresh: Fresh,
        equal: Equality,
        verdict: &Verdict,
    ) {
        let mut aftermath = None;
        if let Err((fresh, absence)) =
            self.put_at_once(writer, place, (fresh, verdict), equal, &mut aftermath)
        {
            aftermath =
                Some(self.put_thoroughly(writer, (place, absence), (fresh, verdict), equal));
        }
        self.conclude_at_once(writer, &mut aftermath);
    }

    /// Tries the short cuts. If it hands the entry back, it says whether it has seen the key absent.
    #[inline]
    fn put_at_once<'w>(
        &'w self,
        writer: &'w Writer<'w>,
        place: Place,
        (fresh, verdict): (Fresh, &Verdict),
        equal: Equality,
        aftermath: &mut Option<Aftermath>,
    ) -> Result<(), (Fresh, Option<Absence<'w>>)> {
        let is_ours = |entry: EntryRef<'_>| equal(entry.key(), fresh.get().key());
        let probe = writer.try_probe(&self.parts.tables.entries, place, is_ours);
        let (Some(probe), None) = (probe, verdict.refusal) else {
            return Err((fresh, None));
        };
        let short_cut = ShortCut {
            raw: self,
            writer,
            now: verdict.now,
            aftermath,
        };
        match probe.absence(place.hash) {
            None => short_cut
                .replace(&probe, place, fresh)
                .map_err(|fresh| (fresh, None)),
            Some(absence) if self.native.is_none() || self.parts.has(feature::STRICT) => {
                Err((fresh, Some(absence)))
            }
            Some(absence) => short_cut
                .void_and_admit(&absence, fresh, equal)
                .map_err(|fresh| (fresh, Some(absence))),
        }
    }

    #[inline(never)]
    fn put_thoroughly<'w>(
        &'w self,
        writer: &'w Writer<'w>,
        (place, absence): (Place, Option<Absence<'w>>),
        (fresh, verdict): (Fresh, &Verdict),
        equal: Equality,
    ) -> Aftermath {
        Write::new(*self, writer, place).run(|write| write.insert(absence, fresh, equal, verdict))
    }
}

impl<'w> Write<'w> {
    /// The caller may have seen the key absent already.
    #[inline(always)]
    fn insert(
        &mut self,
        mut seen: Option<Absence<'w>>,
        mut fresh: Fresh,
        equal: Equality,
        verdict: &Verdict,
    ) {
        self.now = verdict.now;
        loop {
            let is_key = &|key: KeyRef<'_>| equal(key, fresh.get().key());
            let probe = seen.take().map_or_else(|| self.probe(is_key), Probe::from);
            self.void_load(&probe, is_key);
            match self.put(&probe, fresh, verdict.refusal) {
                Ok(_) => return,
                Err(returned) => fresh = returned,
            }
        }
    }
}
