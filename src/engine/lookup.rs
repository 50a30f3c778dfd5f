//! Finding a key's live entry.
//!
//! A short cut, which is inlined into the caller, serves the usual hit and the usual miss. It leaves
//! everything else to one thorough lookup, which starts afresh.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::hooks::Event;
use super::parts::{Guard, Public, feature};
use super::sweep::CALLS_PER_SWEEP;
use super::{Engine, Parts, Raw};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, Scene};
use crate::reclaim::{Reader, Shield, View};
use crate::services::expiry::Status;
use crate::services::stats::Count;

use crate::table::{EntryRef, Guess, Held, KeyRef, Place, Set, Typed};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Counts for the policy, the time to idle and the statistics.
    Use,
    /// Leaves no trace.
    Peek,
}

/// Picks the entries and flights of one key.
pub(super) type IsKey<'a> = &'a dyn Fn(KeyRef<'_>) -> bool;

#[inline]
pub(super) fn is_key<K, V, Q: Equivalent<K> + ?Sized>(
    typed: Typed<K, V>,
    key: &Q,
) -> impl Fn(KeyRef<'_>) -> bool {
    move |other| key.equivalent(typed.key(other))
}

/// What a lookup has found.
pub(super) enum Finding<'g> {
    /// With whether it is due for a refresh.
    Live(Set<'g>, Held<'g, Reader<'g>>, bool),
    Expired,
    Absent,
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn read<Q, R>(
        &self,
        key: &Q,
        access: Access,
        reader: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.read_at(self.place(key), key, access, |entry, _| {
            reader(self.typed().value(entry))
        })
    }

    pub(crate) fn remaining_ttl<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let Parts { expiry, tables, .. } = &self.parts;
        self.read_thoroughly(self.place(key), key, Access::Peek, |entry, _| {
            expiry.remaining(tables.kind.times(entry))
        })
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Lends the key's entry to `reader`, and tells it whether that is due for a refresh.
    #[inline(always)]
    pub(super) fn read_at<Q: Equivalent<K> + ?Sized, R>(
        &self,
        place: Place,
        key: &Q,
        access: Access,
        reader: impl FnOnce(EntryRef<'_>, bool) -> R,
    ) -> Option<R> {
        if let Some(mut guard) = self.parts.tables.reclaimer.try_enter() {
            let (guard, shield) = guard.with_reader();
            if let Some(found) = self.try_find(Some(guard), shield, place, key, access) {
                return found.map(|entry| reader(entry, false));
            }
        }
        self.read_thoroughly(place, key, access, reader)
    }

    #[cold]
    #[inline(never)]
    pub(super) fn read_thoroughly<Q: Equivalent<K> + ?Sized, R>(
        &self,
        place: Place,
        key: &Q,
        access: Access,
        reader: impl FnOnce(EntryRef<'_>, bool) -> R,
    ) -> Option<R> {
        let (mut reader, mut result) = (Some(reader), None);
        let read = &mut |entry: EntryRef<'_>, is_due| {
            result = reader.take().map(|reader| reader(entry, is_due))
        };
        self.raw()
            .read(place, &is_key(self.typed(), key), access, read);
        result
    }

    #[inline]
    pub(crate) fn borrow_at<'v, Q: Equivalent<K> + ?Sized>(
        &'v self,
        view: &'v View,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<&'v V> {
        let found = self.try_find(
            None,
            self.parts.tables.reclaimer.reader_in(view),
            place,
            key,
            access,
        );
        let entry = found.unwrap_or_else(|| {
            self.raw()
                .borrow(view, place, &is_key(self.typed(), key), access)
        })?;
        Some(self.typed().value(entry))
    }

    /// The short cut. It returns `None` if it cannot tell.
    #[inline(always)]
    fn try_find<'g, Q: Equivalent<K> + ?Sized>(
        &'g self,
        guard: Option<&Guard<'_>>,
        reader: Reader<'g>,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<Option<EntryRef<'g>>> {
        let parts = &self.parts;
        let set = parts
            .tables
            .entries
            .stage_for(&reader)
            .set_at(place.position);
        match set.guess(place.hash, reader, |entry| {
            key.equivalent(self.typed().key(entry.key()))
        }) {
            Guess::Found(held) => {
                let (hash, entry, way) = (place.hash, held.entry(), held.way());
                let local = || Some(&guard?.private()?.policy);
                let native = self.hooks.policy.native();
                // The default policy hears of the hit first, or every lookup would keep the set and the way on
                // its stack for after the call below. If the entry has expired, its key was wanted all the same.
                if let (Some(native), Access::Use) = (native, access) {
                    native.on_hit(set, way, hash, local);
                }
                if !parts.only_counts(guard, hash, access, Count::Hit)
                    && !parts.confirm_hit(guard.map(Guard::local), entry, access)
                {
                    return None;
                }
                if let (None, Access::Use) = (native, access) {
                    let scene = Scene::new(held.cover(set), parts.kind(), local());
                    let way = self.hooks.types().way(&scene, way, entry);
                    self.hooks.policy.on_hit(way, hash);
                }
                Some(Some(held.into_entry()))
            }
            Guess::Absent
                if parts.only_counts(guard, place.hash, access, Count::Miss)
                    || parts.confirm_miss(guard.map(Guard::local), place.hash, access) =>
            {
                Some(None)
            }
            _ => None,
        }
    }
}

impl Parts {
    /// Whether a lookup has nothing to do but to be counted, if that. If so, it has been.
    #[inline]
    fn only_counts(
        &self,
        guard: Option<&Guard<'_>>,
        hash: u64,
        access: Access,
        count: Count,
    ) -> bool {
        let features = self.features();
        if features & feature::OF_LOOKUPS == 0 {
            return true;
        }

        if features & feature::OF_LOOKUPS & !feature::STATS != 0
            || access == Access::Peek
            || self.is_sampled(hash)
        {
            return false;
        }
        // Of all the features, only the statistics are on.
        let counts = guard.and_then(|guard| guard.local().counts.get());
        counts.inspect(|counts| counts.add(count)).is_some()
    }

    /// Whether the short cut may return this entry. If so, it has counted the hit.
    #[cold]
    #[inline(never)]
    fn confirm_hit(&self, own: Option<&Public>, entry: EntryRef<'_>, access: Access) -> bool {
        let times = self.kind().times(entry);
        let is_fresh = !self.has(feature::PROMPT_RELEASE)
            && (self.expiry.is_clearly_fresh(times) || self.is_fresh_now(entry, access));
        if is_fresh && access == Access::Use && self.has(feature::STATS) {
            self.count_hit(own, entry, false);
        }
        is_fresh
    }

    #[inline(never)]
    fn is_fresh_now(&self, entry: EntryRef<'_>, access: Access) -> bool {
        let times = self.kind().times(entry);
        self.expiry
            .status(times, self.expiry.now(), access == Access::Use)
            == Status::Fresh
    }

    #[cold]
    #[inline(never)]
    fn confirm_miss(&self, own: Option<&Public>, hash: u64, access: Access) -> bool {
        let is_all = !self.has(feature::PROMPT_RELEASE);
        if is_all && access == Access::Use {
            self.count_miss(own, hash, false);
        }
        is_all
    }

    /// The entry that `is_wanted` picks, unless it has expired. A use renews its idle time.
    pub(super) fn find_live<'g>(
        &'g self,
        mut reader: Reader<'g>,
        place: Place,
        access: Access,
        is_wanted: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) -> Finding<'g> {
        let (first, mut earlier_time) = (
            self.tables
                .entries
                .stage_for(&reader)
                .set_at(place.position),
            None,
        );
        loop {
            let Ok((set, held)) = first.find(place, reader, is_wanted) else {
                return Finding::Absent;
            };
            let times = self.kind().times(held.entry());
            if self.expiry.is_clearly_fresh(times) {
                return Finding::Live(set, held, false);
            }
            let now = earlier_time.unwrap_or_else(|| self.expiry.now());
            // A successor was written during this call, which makes a renewal needless. From an
            // earlier time it could also revive a copy whose original has been seen to expire.
            let is_use = access == Access::Use && earlier_time.is_none();
            match self.expiry.status(times, now, is_use) {
                Status::Expired if held.is_linked(set) => return Finding::Expired,
                // It may have been replaced in good time, and have expired in our hands. Its
                // successor is judged by this earlier time, so that the search ends.
                Status::Expired => (earlier_time, reader) = (Some(now), held.into_shield()),
                status => return Finding::Live(set, held, status == Status::DueForRefresh),
            }
        }
    }

    /// A lookup follows three dependent addresses: the set's tags, a slot, and an entry. This fetches
    /// each of the three for all places, up to `N`, before the next is needed for any.
    #[inline]
    pub(crate) fn prefetch<const N: usize>(
        &self,
        view: &View,
        places: impl Iterator<Item = Place> + Clone,
    ) {
        let stage = self
            .tables
            .entries
            .stage_for(&self.tables.reclaimer.reader_in(view));
        places
            .clone()
            .for_each(|place| stage.set_at(place.position).prefetch_tags());
        let mut likely_ways = [None; N];
        for (way, place) in likely_ways.iter_mut().zip(places) {
            *way = stage.set_at(place.position).prefetch_slot(place.hash);
        }
        likely_ways
            .into_iter()
            .flatten()
            .for_each(|way| way.prefetch_entry());
    }
}

impl<'c> Raw<'c> {
    /// The thorough lookup.
    pub(super) fn read(
        self,
        place: Place,
        is_key: IsKey<'_>,
        access: Access,
        reader: &mut dyn FnMut(EntryRef<'_>, bool),
    ) {
        self.keep_up_in_lookup();
        let mut guard = self.parts.tables.reclaimer.enter();
        let (shared, shield) = guard.with_reader();
        match self.look_up(Some(shared), shield, place, is_key, access) {
            Finding::Live(_, held, is_due) => reader(held.entry(), is_due),
            Finding::Expired => {
                drop(guard);
                self.remove_expired_in_lookup(place, is_key);
            }
            Finding::Absent => {}
        }
    }

    /// The same under a view.
    #[cold]
    fn borrow(
        self,
        view: &'c View,
        place: Place,
        is_key: IsKey<'_>,
        access: Access,
    ) -> Option<EntryRef<'c>> {
        self.keep_up_in_lookup();
        match self.look_up(
            None,
            self.parts.tables.reclaimer.reader_in(view),
            place,
            is_key,
            access,
        ) {
            Finding::Live(_, held, _) => return Some(held.into_entry()),
            Finding::Expired => self.remove_expired_in_lookup(place, is_key),
            Finding::Absent => {}
        }
        None
    }

    fn look_up<'g>(
        self,
        guard: Option<&Guard<'_>>,
        reader: Reader<'g>,
        place: Place,
        is_key: IsKey<'_>,
        access: Access,
    ) -> Finding<'g>
    where
        'c: 'g,
    {
        let finding = self
            .parts
            .find_live(reader, place, access, &mut |entry| is_key(entry.key()));
        match &finding {
            _ if access == Access::Peek => {}
            Finding::Live(set, held, is_due) => {
                self.parts
                    .count_hit(guard.map(Guard::local), held.entry(), *is_due);
                self.note_use(guard, *set, held, Event::Hit(place.hash));
            }
            Finding::Expired => self
                .parts
                .count_miss(guard.map(Guard::local), place.hash, true),
            Finding::Absent => self
                .parts
                .count_miss(guard.map(Guard::local), place.hash, false),
        }
        finding
    }

    /// Tells the policy of a hit or an update.
    #[inline]
    pub(super) fn note_use(
        self,
        guard: Option<&Guard<'_>>,
        set: Set<'_>,
        held: &Held<'_, impl Shield>,
        event: Event,
    ) {
        let local = || Some(&guard?.private()?.policy);
        match (self.native, event) {
            (Some(native), Event::Hit(hash) | Event::Update(hash)) => {
                native.on_hit(set, held.way(), hash, local)
            }
            _ => {
                let scene = Scene::new(held.cover(set), self.parts.kind(), local());
                self.user
                    .tell_policy(&scene, held.way(), held.entry(), event);
            }
        }
    }

    /// In a cache that releases promptly, lookups share the upkeep of writes. They do it outside their
    /// own guard, so that it can reach their record's bag too.
    #[inline]
    pub(super) fn keep_up_in_lookup(self) {
        let parts = self.parts;
        if parts.has(feature::PROMPT_RELEASE) {
            let is_turn =
                || u64::from(parts.tables.reclaimer.enter().calls() / 2) % CALLS_PER_SWEEP == 0;
            let sweeps = parts.has(feature::DEADLINES) && is_turn();
            if sweeps || parts.tables.reclaimer.has_leftovers() {
                self.write(Place::default(), &mut |write| {
                    _ = sweeps.then(|| write.sweep_a_little())
                })
                .resume();
            }
        }
    }

    fn remove_expired_in_lookup(self, place: Place, is_key: IsKey<'_>) {
        if self.parts.has(feature::PROMPT_RELEASE) {
            self.write(place, &mut |write| drop(write.probe(is_key)))
                .resume();
        }
    }
}
