//! Finding a key's live entry.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::{Engine, Local, Set, StatesOf};
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::reclaim::{Lasting, Shield, View};
use crate::services::expiry::{Horizon, Status};
use crate::services::stats::Count;
use crate::support::cold_path;
use crate::table::{Array, EntryRef, Guess, Place, Tenant};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Counts for the policy, the time to idle and the statistics.
    Use,
    /// Leaves no trace.
    Peek,
}

/// A live entry, and whether it is due for a refresh.
type Live<'g, K, V, P, H> = (Tenant<'g, K, V, StatesOf<K, V, P>, H>, bool);

/// Picks the entry of `key`.
#[inline(always)]
pub(super) fn has_key<K, V, Q: Equivalent<K> + ?Sized>(
    key: &Q,
) -> impl Fn(EntryRef<'_, K, V>) -> bool {
    |entry| key.equivalent(entry.key())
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
            reader(entry.value())
        })
    }

    #[inline(always)]
    pub(crate) fn borrow<'v, Q>(&'v self, view: &'v View, key: &Q, access: Access) -> Option<&'v V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.borrow_at(view, self.place(key), key, access)
    }

    pub(crate) fn remaining_ttl<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.read_at(self.place(key), key, Access::Peek, |entry, _| {
            self.expiry.remaining(entry.times())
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
        reader: impl FnOnce(EntryRef<'_, K, V>, bool) -> R,
    ) -> Option<R> {
        let horizon = self.expiry.horizon();
        if let Some(mut guard) = self.table.enter_quickly() {
            let (guard, lookout) = guard.with_lookout();
            let (set, local) = (guard.set_at(place.position), Some(guard.local()));
            let guess = set.guess(place.hash, false, || lookout, has_key(key));
            if let Some(found) = self.confirm(guess, horizon, local, place, access) {
                return found.map(|entry| reader(entry, false));
            }
        }
        self.read_thoroughly(place, key, access, reader)
    }

    /// It starts afresh, so that the short cut need keep nothing for it.
    #[cold]
    #[inline(never)]
    fn read_thoroughly<Q: Equivalent<K> + ?Sized, R>(
        &self,
        place: Place,
        key: &Q,
        access: Access,
        reader: impl FnOnce(EntryRef<'_, K, V>, bool) -> R,
    ) -> Option<R> {
        let mut guard = self.table.enter();
        let (guard, lookout) = guard.with_lookout();
        let (entry, is_due) = self.lookup(
            guard.stage(),
            lookout,
            Some(guard.local()),
            place,
            key,
            access,
        )?;
        Some(reader(entry, is_due))
    }

    #[inline(always)]
    pub(crate) fn borrow_at<'v, Q: Equivalent<K> + ?Sized>(
        &'v self,
        view: &'v View,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<&'v V> {
        let horizon = self.expiry.horizon();
        let set = self.table.set_in(view, place.position);
        let guess = set.guess(place.hash, false, || view, has_key(key));
        let found = self
            .confirm(guess, horizon, None, place, access)
            .unwrap_or_else(|| {
                cold_path();
                Some(self.lookup(set.stage(), view, None, place, key, access)?.0)
            });
        Some(found?.value())
    }

    /// A lookup follows three dependent addresses: the set's tags, a slot, and an entry. This fetches
    /// each of the three for all `N` or fewer places before the next is needed for any.
    #[inline]
    pub(crate) fn prefetch<const N: usize>(
        &self,
        view: &View,
        places: impl Iterator<Item = Place> + Clone,
    ) {
        let set_of = |place: Place| self.table.set_in(view, place.position);
        places
            .clone()
            .for_each(|place| set_of(place).prefetch_tags());
        let mut likely_ways = [None; N];
        for (way, place) in likely_ways.iter_mut().zip(places) {
            *way = set_of(place).prefetch_slot(place.hash);
        }
        likely_ways
            .into_iter()
            .flatten()
            .for_each(|way| way.prefetch_entry());
    }

    /// The outcome of a lookup, if the guess is enough for it.
    #[inline(always)]
    fn confirm<'g, H: Lasting<'g>>(
        &'g self,
        guess: Guess<'g, K, V, StatesOf<K, V, P>, H>,
        horizon: Horizon,
        local: Option<&Local>,
        place: Place,
        access: Access,
    ) -> Option<Option<EntryRef<'g, K, V>>> {
        match guess {
            Guess::Found(tenant) => {
                let entry = tenant.entry();
                if entry.is_timed()
                    && !horizon.clears(entry.times())
                    && !self.expiry.is_fresh(entry, access == Access::Use)
                {
                    return None;
                }
                self.note_hit(&tenant, local, place, access);
                Some(Some(tenant.into_entry()))
            }
            Guess::Absent(_) => Some(self.note_miss(local, access)),
            Guess::Unsure => None,
        }
    }

    #[inline(never)]
    fn lookup<'g, Q: Equivalent<K> + ?Sized, H: Lasting<'g>>(
        &'g self,
        stage: &'g Array<StatesOf<K, V, P>>,
        shield: H,
        local: Option<&Local>,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<(EntryRef<'g, K, V>, bool)> {
        let Some((tenant, is_due)) = self.find_live(
            stage.set_at(place.position),
            shield,
            place,
            access,
            has_key(key),
        ) else {
            return self.note_miss(local, access);
        };
        self.note_hit(&tenant, local, place, access);
        Some((tenant.into_entry(), is_due))
    }

    /// The entry that `is_wanted` picks, unless it has expired. A use renews its idle time.
    #[inline]
    pub(super) fn find_live<'g, H: Shield>(
        &self,
        set: Set<'g, K, V, P>,
        mut shield: H,
        place: Place,
        access: Access,
        is_wanted: impl Fn(EntryRef<'_, K, V>) -> bool,
    ) -> Option<Live<'g, K, V, P, H>> {
        let mut earlier_time = None;
        loop {
            let tenant = set.find(place, shield, &is_wanted)?;
            let times = tenant.entry().times();
            if times.is_empty() || self.expiry.horizon().clears(times) {
                return Some((tenant, false));
            }
            let now = earlier_time.unwrap_or_else(|| self.expiry.now());
            // A successor was written during this call, which makes a renewal needless. From an
            // earlier time it could also revive a copy whose original has been seen to expire.
            let is_use = access == Access::Use && earlier_time.is_none();
            match self.expiry.status(times, now, is_use) {
                Status::Expired if tenant.is_linked() => return None,
                // It may have been replaced in good time, and have expired in our hands. Its
                // successor is judged by this earlier time, so that the search ends.
                Status::Expired => (earlier_time, shield) = (Some(now), tenant.into_shield()),
                status => return Some((tenant, status == Status::DueForRefresh)),
            }
        }
    }

    #[inline(always)]
    fn note_hit<H: Shield>(
        &self,
        tenant: &Tenant<'_, K, V, StatesOf<K, V, P>, H>,
        local: Option<&Local>,
        place: Place,
        access: Access,
    ) {
        if access == Access::Use {
            let scene = self.scene(tenant.cover());
            self.policy
                .on_hit(scene.way(tenant.way(), tenant.entry()), place.hash);
            self.count(local, Count::Hit);
        }
    }

    #[inline(always)]
    fn note_miss<R>(&self, local: Option<&Local>, access: Access) -> Option<R> {
        if access == Access::Use {
            self.count(local, Count::Miss);
        }
        None
    }
}
