//! Finding a key's live entry.

use equivalent::Equivalent;

use super::Place;
use crate::Cache;
use crate::policy::{Policy, Scene};
use crate::stats::Count;
use crate::table::Guess;
use crate::terms::{EntryRef, Guard, RawSet, Sets, Tenant, Terms};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Counts for the policy, the time to idle and the statistics.
    Use,
    /// Leaves no trace.
    Peek,
    /// As `Use`, but withholds a value that is due for a refresh.
    UseFresh,
    /// As `Peek`, but withholds a value that is due for a refresh.
    PeekFresh,
}

impl Access {
    #[inline(always)]
    fn is_use(self) -> bool {
        matches!(self, Self::Use | Self::UseFresh)
    }
}

pub(crate) struct Live<'g, K, V> {
    pub(crate) tenant: Tenant<'g, K, V>,
    pub(crate) is_due_for_refresh: bool,
}

impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn lookup<'g, Q: Equivalent<K> + ?Sized>(
        &'g self,
        guard: &'g Guard<'_, K, V>,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<&'g V> {
        let set = guard.set(place.set);
        if !self.counters.is_enabled() {
            match set.guess(place.hash, false, |stored| key.equivalent(stored)) {
                Guess::Hit(tenant) => {
                    if access.is_use() {
                        self.policy.on_hit(self.scene(set).way(tenant), place.hash);
                    }
                    return Some(tenant.entry.value());
                }
                Guess::NoTag if set.surely_lacks(place.hash) => return None,
                Guess::NoTag | Guess::Unsure => {}
            }
        }
        self.lookup_thoroughly(guard.sets(), place, key, access)
    }

    /// Out of line, so that the common hit is short enough to inline into the caller.
    #[inline(never)]
    fn lookup_thoroughly<'g, Q: Equivalent<K> + ?Sized>(
        &'g self,
        sets: Sets<'g, K, V>,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<&'g V> {
        let set = sets.get(place.set);
        let found = set.find(place.hash, |stored| key.equivalent(stored)).ok();
        let Some(live) = found.and_then(|tenant| self.if_live(set, tenant, access)) else {
            if access.is_use() {
                self.counters.add(Count::Miss);
            }
            return None;
        };
        if access.is_use() {
            self.policy
                .on_hit(self.scene(set).way(live.tenant), place.hash);
            self.counters.add(Count::Hit);
        }
        let is_wanted = !live.is_due_for_refresh || matches!(access, Access::Use | Access::Peek);
        is_wanted.then(|| live.tenant.entry.value())
    }

    /// The entry of `tenant`'s key, unless that has expired or left. A use renews its idle time.
    #[inline(always)]
    pub(crate) fn if_live<'g>(
        &self,
        set: RawSet<'g, K, V>,
        tenant: Tenant<'g, K, V>,
        access: Access,
    ) -> Option<Live<'g, K, V>> {
        let timeless = |tenant| Live {
            tenant,
            is_due_for_refresh: false,
        };
        if !tenant
            .entry
            .extra()
            .is_some_and(|terms| self.expiry.is_timed(&terms.lifetime))
        {
            return Some(timeless(tenant));
        }
        // The clock first, then the slot again. Otherwise an entry that was replaced in good time
        // could expire in our hands, and a key that was never absent would read as missing.
        let now = self.expiry.now();
        let tenant = set.reload(tenant)?;
        let Some(Terms { lifetime, .. }) = tenant.entry.extra() else {
            return Some(timeless(tenant));
        };
        if lifetime.is_over(now) {
            return None;
        }
        if access.is_use() {
            self.expiry.renew(lifetime, now);
        }
        Some(Live {
            tenant,
            is_due_for_refresh: lifetime.is_due_for_refresh(now),
        })
    }

    /// For a write, which finds out by its CAS whether the entry is still there.
    #[inline(always)]
    pub(super) fn is_expired(&self, entry: EntryRef<'_, K, V>) -> bool {
        entry
            .extra()
            .is_some_and(|terms| self.expiry.is_expired(&terms.lifetime))
    }

    #[inline(always)]
    pub(super) fn scene<'g>(
        &'g self,
        raw: RawSet<'g, K, V>,
    ) -> Scene<'g, K, V, P::SetState, P::SlotState> {
        Scene {
            raw,
            states: &self.states,
            hidden: None,
        }
    }
}
