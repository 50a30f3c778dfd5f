//! Finding a key's live entry.

use equivalent::Equivalent;

use super::Place;
use crate::Cache;
use crate::expiry::Freshness;
use crate::policy::{Policy, Scene};
use crate::stats::Count;
use crate::terms::{EntryRef, Guard, RawSet};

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
        if !self.counters.is_enabled()
            && let Some(tenant) = set.guess(place.hash, |stored| key.equivalent(stored))
        {
            if access.is_use() {
                self.policy.on_hit(self.scene(set).way(tenant), place.hash);
            }
            return Some(tenant.entry.value());
        }
        self.lookup_thoroughly(guard, place, key, access)
    }

    /// Out of line, so that the common hit is short enough to inline into the caller.
    #[inline(never)]
    fn lookup_thoroughly<'g, Q: Equivalent<K> + ?Sized>(
        &'g self,
        guard: &'g Guard<'_, K, V>,
        place: Place,
        key: &Q,
        access: Access,
    ) -> Option<&'g V> {
        let set = guard.set(place.set);
        let used = access.is_use();
        if let Ok(tenant) = set.find(place.hash, |stored| key.equivalent(stored)) {
            let freshness = self.freshness(tenant.entry, access);
            if freshness != Freshness::Expired {
                if used {
                    self.policy.on_hit(self.scene(set).way(tenant), place.hash);
                    self.counters.add(Count::Hit);
                }
                let is_wanted =
                    freshness == Freshness::Fresh || matches!(access, Access::Use | Access::Peek);
                return is_wanted.then(|| tenant.entry.value());
            }
        }
        if used {
            self.counters.add(Count::Miss);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn freshness(&self, entry: EntryRef<'_, K, V>, access: Access) -> Freshness {
        match entry.extra() {
            None => Freshness::Fresh,
            Some(terms) => self.expiry.check(&terms.lifetime, access.is_use()),
        }
    }

    #[inline(always)]
    pub(crate) fn is_expired(&self, entry: EntryRef<'_, K, V>) -> bool {
        self.freshness(entry, Access::Peek) == Freshness::Expired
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
