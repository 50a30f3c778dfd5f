//! What the profile does when something happens to a key of its sample.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Profiler;
use super::miniature::{Miniature, Value, place_of};
use crate::engine::Parts;
use crate::engine::parts::feature;
use crate::policy::RemovalCause;
use crate::services::clock::{NEVER, nanos};
use crate::services::deadline::{FOREVER, time};
use crate::services::profile::counts::Cause;
use crate::services::profile::history::{Fate, Note};
use crate::services::profile::sample::KeyId;
use crate::services::profile::{LARGEST, SIZES, SMALLEST};
use crate::support::hash::mix;
use crate::table::EntryRef;

/// A bit for each size on the curve.
type Sizes = u8;

const ALL: Sizes = (1 << SIZES) - 1;

/// What the miniatures make of one lookup.
#[derive(Default)]
struct Answers {
    missed: Sizes,
    due_for_refresh: Sizes,
}

impl Answers {
    fn largest_has_hit(&self) -> bool {
        self.missed & (1 << LARGEST) == 0
    }
}

fn indexes(sizes: Sizes) -> impl Iterator<Item = usize> {
    (0..SIZES).filter(move |size| sizes & (1 << size) != 0)
}

impl Note {
    fn new(fate: Fate, time: u64) -> Self {
        Self {
            fate,
            spared: 0,
            time,
        }
    }
}

impl Parts {
    /// The time to live that an entry has left, whatever its time to idle.
    fn lifetime_left(&self, entry: EntryRef<'_>) -> Duration {
        let times = self.kind().times(entry);
        self.expiry.remaining(&times[..times.len().min(1)])
    }

    /// Whether it has an entry for the key, even one that has expired. It runs no user code.
    fn holds(&self, key: KeyId) -> bool {
        let (place, mut guard) = (
            place_of(self, key.in_cache()),
            self.tables.reclaimer.enter(),
        );
        let reader = guard.with_reader().1;
        let set = (self.tables.entries.stage_for(&reader)).set_at(place.position);
        set.find(place, reader, &mut |entry| KeyId::of(entry.hash()) == key)
            .is_ok()
    }
}

impl Profiler {
    /// Those of `sizes`, or none if the cache has no bound and so no curve.
    fn miniatures(
        &self,
        sizes: Sizes,
    ) -> impl Iterator<Item = (usize, &(dyn Miniature + 'static))> {
        let sizes = if self.has_curve.load(Relaxed) {
            sizes
        } else {
            0
        };
        indexes(sizes).map(|size| (size, &*self.miniatures[size]))
    }

    #[inline]
    fn ask(&self, key: KeyId) -> Answers {
        let (mut answers, hash) = (Answers::default(), key.hash());
        if !self.has_curve.load(Relaxed) {
            answers.missed = ALL;
            return answers;
        }
        for (size, miniature) in self.miniatures.iter().enumerate() {
            match miniature.look_up(key, hash) {
                None => answers.missed |= 1 << size,
                Some(true) => answers.due_for_refresh |= 1 << size,
                Some(false) => {}
            }
        }
        answers
    }

    fn count_misses(&self, cache: &Parts, sizes: Sizes) {
        let requests = cache.sample.stands_for();
        for (size, _) in self.miniatures(sizes) {
            self.counts.add_miss_at(size, requests);
        }
    }

    fn write_to(&self, sizes: Sizes, key: KeyId, value: Value) {
        if let Some(repeats) = self
            .repeats
            .as_ref()
            .filter(|_| sizes & (1 << SMALLEST) != 0)
        {
            repeats.count_write();
        }
        for (_, miniature) in self.miniatures(sizes) {
            miniature.insert(key, value);
        }
    }

    /// The cache has found `entry`. If that `is_due` for a refresh, a write for all sizes may follow.
    #[inline]
    pub(super) fn on_hit(&self, cache: &Parts, key: KeyId, entry: EntryRef<'_>, is_due: bool) {
        // With deadlines, time alone may end a key's stay in a miniature.
        let repeats = (self.repeats.as_ref()).filter(|_| !cache.has(feature::DEADLINES));
        if !repeats.is_some_and(|repeats| repeats.has(key))
            && self.simulate_hit(cache, key, entry, is_due)
        {
            repeats.inspect(|repeats| repeats.add(key));
        }
    }

    /// Returns whether every miniature has hit too.
    #[inline(never)]
    fn simulate_hit(&self, cache: &Parts, key: KeyId, entry: EntryRef<'_>, is_due: bool) -> bool {
        let (answers, found) = (self.ask(key), self.history.find(key));
        let lifetime = match found.as_ref().map(|found| found.note) {
            Some(note) if note.fate == Fate::Held => note.time,
            _ => nanos(cache.lifetime_left(entry)),
        };
        (self.history).see(key, found.as_ref(), Note::new(Fate::Held, lifetime));
        let loading = answers.missed | if is_due { 0 } else { answers.due_for_refresh };
        if loading != 0 {
            // A key that has only just joined the sample is missed for that reason alone.
            let is_stranger = found.is_none() && self.has_strangers.load(Relaxed);
            if !is_stranger {
                self.count_misses(cache, answers.missed);
            }
            let value = Value {
                weight: cache.kind().weight(entry),
                lifetime: match lifetime {
                    NEVER => Duration::MAX,
                    _ => Duration::from_nanos(lifetime),
                },
            };
            self.write_to(loading, key, value);
        }
        if found.is_none() {
            self.count_change(cache);
        }
        loading == 0
    }

    /// With `is_expired`, the cache still has the key's entry, but that has expired.
    pub(super) fn on_miss(&self, cache: &Parts, key: KeyId, is_expired: bool) {
        let (answers, found) = (self.ask(key), self.history.find(key));
        self.count_misses(cache, answers.missed);
        self.repeats.as_ref().inspect(|repeats| repeats.forget(key));
        let note = (found.as_ref().map(|found| found.note))
            .or_else(|| (answers.largest_has_hit()).then(|| Note::new(Fate::Evicted, FOREVER)));
        let has_passed = |deadline| deadline != FOREVER && deadline <= time(cache.expiry.now());
        let cause = note.map_or(Cause::New, |note| match note.fate {
            _ if is_expired => Cause::Expired,
            Fate::Expired => Cause::Expired,
            Fate::Removed => Cause::Removed,
            Fate::Evicted if has_passed(note.time) => Cause::Expired,
            // Only a cache with deadlines notes its evictions.
            Fate::Evicted | Fate::Held => Cause::Evicted,
        });
        self.counts.add_miss_for(cause, cache.sample.stands_for());
        // A key that never gets a value leaves no note, so a flood of them pushes out no other.
        if let Some(note) = note {
            let spared = ALL & !(answers.missed | answers.due_for_refresh);
            (self.history).see(key, found.as_ref(), Note { spared, ..note });
        }
    }

    /// The cache has been given `entry`, and has stored it unless there is a `refusal`.
    pub(super) fn on_write(
        &self,
        cache: &Parts,
        key: KeyId,
        entry: EntryRef<'_>,
        refusal: Option<RemovalCause>,
    ) {
        let weight = cache.kind().weight(entry);
        let (note, lifetime) = match refusal {
            None => {
                let lifetime = cache.lifetime_left(entry);
                (Note::new(Fate::Held, nanos(lifetime)), lifetime)
            }
            Some(RemovalCause::Expired) => (Note::new(Fate::Expired, 0), Duration::ZERO),
            // It was turned away before it got a deadline, but a larger size may have room for it.
            Some(_) => (
                Note::new(Fate::Evicted, FOREVER),
                cache.expiry.settings.time_to_live.unwrap_or(Duration::MAX),
            ),
        };
        self.write(cache, key, note, Value { weight, lifetime });
    }

    /// The cache has stored a value that never expires.
    pub(super) fn on_lasting_write(&self, cache: &Parts, key: KeyId, weight: u64) {
        let (note, lifetime) = (Note::new(Fate::Held, NEVER), Duration::MAX);
        self.write(cache, key, note, Value { weight, lifetime });
    }

    fn write(&self, cache: &Parts, key: KeyId, note: Note, value: Value) {
        let found = self.history.find(key);
        self.history.see(key, found.as_ref(), note);
        let spared = found.map_or(0, |found| found.note.spared);
        self.write_to(ALL & !spared, key, value);
        self.count_change(cache);
    }

    /// The cache's own size or the entry's age has taken `entry` out. The miniatures judge both themselves.
    pub(super) fn on_departure(
        &self,
        cache: &Parts,
        key: KeyId,
        entry: EntryRef<'_>,
        cause: RemovalCause,
    ) {
        if let Some(found) = self.history.find(key) {
            let deadline = cache.expiry.earliest(cache.kind().times(entry));
            found.amend(Note {
                fate: match cause {
                    RemovalCause::Expired => Fate::Expired,
                    _ => Fate::Evicted,
                },
                time: deadline.unwrap_or(FOREVER),
                ..found.note
            });
        }
    }

    /// The user has removed the key, or ended its lifetime. A larger size may have it if the cache has not.
    pub(super) fn on_removal(&self, key: KeyId, cause: RemovalCause) {
        let fate = match cause {
            RemovalCause::Expired => Fate::Expired,
            _ => Fate::Removed,
        };
        if let Some(found) = self.history.find(key) {
            found.amend(Note::new(fate, 0));
        }
        for (_, miniature) in self.miniatures(ALL) {
            miniature.remove(key);
        }
    }

    pub(super) fn on_retime(&self, key: KeyId, lifetime: Duration) {
        if let Some(found) = self.history.find(key) {
            found.amend(Note::new(Fate::Held, nanos(lifetime)));
        }
        for (_, miniature) in self.miniatures(ALL) {
            miniature.retime(key, lifetime);
        }
    }

    /// A predicate has removed this `share` of the cache's entries, each as a removal of its own.
    ///
    /// It cannot be asked about the keys that only a larger size would hold, since the profile has only
    /// their hashes. So the same share of those goes, by lot. For `clear` that is all of them.
    pub(super) fn on_purge(&self, cache: &Parts, share: f64) {
        let (salt, threshold) = (self.changes.load(Relaxed), (share * u64::MAX as f64) as u64);
        let is_drawn = |key: KeyId| mix(key.hash() ^ salt) <= threshold && !cache.holds(key);
        self.history.revise(|key, fate| match fate {
            Fate::Evicted | Fate::Held if is_drawn(key) => Some(Fate::Removed),
            _ => Some(fate),
        });
        for (_, miniature) in self.miniatures(ALL) {
            miniature.remove_all(&is_drawn);
        }
    }
}
