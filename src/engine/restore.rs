//! Restoring a snapshot: one write for each entry, from the most valuable down, that takes only free room.
//!
//! In that order, whatever fills the cache first, the snapshot or other threads, it is the least valuable
//! entries that are left out.

use std::hash::{BuildHasher, Hash};

use super::hooks::Event;
use super::parts::feature;
use super::write::{Equality, Write};
use super::{Engine, Raw};
use crate::policy::adaptive::Restorer;
use crate::policy::mapper::SetMapper;
use crate::policy::worth::Restored;
use crate::policy::{Policy, Scene};
use crate::services::snapshot::{Contents, Saved};
use crate::table::{EntryRef, Fresh, InHand, KeyRef, Place, Set, Way};

/// Tells a policy other than the default one what an entry was worth.
type Tell<'a> = &'a dyn Fn(&Scene<'_>, Way<'_>, EntryRef<'_>, Restored);

/// The part of a restore that needs no types.
struct Restore<'a> {
    raw: Raw<'a>,
    restorer: Option<Restorer<'a>>,
    equal: Equality,
    tell: Tell<'a>,
    stored: usize,
}

impl<K: Hash + Eq, V, P: Policy<K, V>, M: SetMapper<K>, S: BuildHasher> Engine<K, V, P, M, S> {
    pub(crate) fn restore(&self, contents: Contents<K, V>) -> usize {
        let Contents { taken_at, entries } = contents;
        let (typed, hooks, expiry) = (self.typed(), &self.hooks, &self.parts.expiry);
        // The policy's time goes by the mean weight, so all are weighed first.
        let weights: Vec<_> = hooks.weigher.as_ref().map_or_else(Vec::new, |weigh| {
            entries
                .iter()
                .map(|saved| weigh(&saved.key, &saved.value))
                .collect()
        });
        let tell: Tell<'_> = &|scene, way, entry, restored| {
            hooks
                .policy
                .on_restore(hooks.types().way(scene, way, entry), restored)
        };
        let among = entries.len();
        let mut restore = Restore::new(self.raw(), (among, &weights), typed.equality(), tell);
        let start = expiry.instant();
        for (
            index,
            Saved {
                key,
                value,
                worth,
                spans,
            },
        ) in entries.into_iter().enumerate()
        {
            if restore.stored >= self.parts.capacity() {
                break;
            }
            let expire_after = hooks
                .expire_after
                .as_ref()
                .filter(|_| !spans.has_deadline());
            let own = expire_after.and_then(|after| after(&key, &value));
            let Some(mut extras) = expiry.resume(spans, own, (start, start.since(taken_at))) else {
                continue;
            };
            extras.weight = weights.get(index).copied().unwrap_or(0);
            let place = self.place(&key);
            let restored = Restored {
                hash: place.hash,
                worth,
                place: index as u64,
                among: among as u64,
            };
            let mut pair = Some((key, value));
            restore.store(place, restored, &mut |write| {
                let (key, value) = pair.take()?;
                Some(typed.allocate(write.writer, key, value, &extras))
            });
        }
        restore.stored
    }
}

impl<'a> Restore<'a> {
    fn new(
        raw: Raw<'a>,
        (entries, weights): (usize, &[u64]),
        equal: Equality,
        tell: Tell<'a>,
    ) -> Self {
        let parts = raw.parts;
        if parts.has(feature::DEADLINES) {
            // What has expired must not keep anything out.
            raw.run_pending_tasks();
        }
        let weight = weights
            .iter()
            .fold(0_u64, |sum, weight| sum.saturating_add(*weight));
        let turnover = parts.turnover(entries, weight);
        let restorer = raw
            .native
            .map(|native| Restorer::new(native, turnover, entries));
        Self {
            raw,
            restorer,
            equal,
            tell,
            stored: 0,
        }
    }

    fn store(
        &mut self,
        place: Place,
        restored: Restored,
        allocate: &mut dyn FnMut(&Write<'_>) -> Option<Fresh>,
    ) {
        let raw = self.raw;
        let work = &mut |write: &mut Write<'_>| {
            if let Some(fresh) = allocate(write) {
                self.link(write, fresh, restored);
            }
        };
        raw.write(place, work).resume();
    }

    /// Stores `fresh` if its key is absent and there is room.
    fn link(&mut self, write: &mut Write<'_>, mut fresh: Fresh, restored: Restored) {
        let (parts, equal) = (self.raw.parts, self.equal);
        let weight = parts.kind().weight(fresh.get());
        if fresh.get().is_timed() {
            parts.note_deadlines();
        }
        loop {
            let is_key = &|key: KeyRef<'_>| equal(key, fresh.get().key());
            let probe = write.probe(is_key);
            let Some(absence) = probe.absence(restored.hash) else {
                return;
            };
            let (set, mut with_it) = (probe.set, write.delta);
            with_it.add(weight);
            // Looking at the budget may recall leases.
            write.checks_budget = true;
            let fits = parts.could_hold(weight)
                && parts
                    .budget
                    .excess(&with_it, write.writer, weight == 0)
                    .is_none();
            let way = match set.vacant_way().filter(|_| fits) {
                Some(way) => way,
                None if fits && !set.geometry().is_strict() => {
                    if write.writer.overflow(set) {
                        write.resize();
                    }
                    write.checks_size = true;
                    continue;
                }
                None => return,
            };
            write.void_load(&probe, is_key);
            let writer = write.writer;
            match writer.fill(absence, way, fresh, writer.hazard()) {
                Ok(new) => return self.welcome(write, set, new, restored),
                Err(returned) => fresh = returned,
            }
        }
    }

    fn welcome<'w>(
        &mut self,
        write: &mut Write<'w>,
        set: Set<'w>,
        new: InHand<'w>,
        restored: Restored,
    ) {
        self.stored += 1;
        let (way, weight) = (new.way(), write.note_arrival(set, new.entry()));
        match self.restorer {
            Some(restorer) => restorer.stamp(set, way, restored.worth, weight),
            None => {
                write.tell_policy(set, way, new.entry(), Event::Insert(restored.hash), None);
                let scene = write.scene(set);
                write
                    .panic
                    .catch(|| (self.tell)(&scene, way, new.entry(), restored));
            }
        }
        write.stored = Some(new);
    }
}
