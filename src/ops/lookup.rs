//! Finding a key's live entry.

use equivalent::Equivalent;

use super::Place;
use crate::Cache;
use crate::expiry::Freshness;
use crate::policy::{self, Policy, Way};
use crate::stats::Count;
use crate::terms::{EntryRef, Guard, RawSet, Tenant};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Counts for the policy, the time to idle and the statistics.
    Use,
    /// Leaves no trace.
    Peek,
}

/// A live entry.
pub(crate) struct Hit<'g, V> {
    pub(crate) value: &'g V,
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
    ) -> Option<Hit<'g, V>> {
        let set = guard.set(place.set);
        let used = access == Access::Use;
        if let Ok(tenant) = set.find(place.hash, |stored| key.equivalent(stored)) {
            let freshness = self.freshness(tenant.entry, access);
            if freshness != Freshness::Expired {
                if used {
                    self.policy.on_hit(self.view(set, tenant), place.hash);
                    self.counters.add(Count::Hit);
                }
                return Some(Hit {
                    value: tenant.entry.value(),
                    is_due_for_refresh: freshness == Freshness::DueForRefresh,
                });
            }
        }
        if used {
            self.counters.add(Count::Miss);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn value_at<Q>(&self, place: Place, key: &Q, access: Access) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
        V: Clone,
    {
        let guard = self.table.pin();
        Some(self.lookup(&guard, place, key, access)?.value.clone())
    }

    #[inline(always)]
    pub(crate) fn freshness(&self, entry: EntryRef<'_, K, V>, access: Access) -> Freshness {
        match entry.extra() {
            None => Freshness::Fresh,
            Some(terms) => self.expiry.check(&terms.lifetime, access == Access::Use),
        }
    }

    #[inline(always)]
    pub(crate) fn is_expired(&self, entry: EntryRef<'_, K, V>) -> bool {
        self.freshness(entry, Access::Peek) == Freshness::Expired
    }

    #[inline(always)]
    pub(super) fn view<'g>(
        &'g self,
        set: RawSet<'g, K, V>,
        tenant: Tenant<'g, K, V>,
    ) -> Way<'g, K, V, P::SetState, P::SlotState> {
        policy::Set::new(set, &self.states, None).way(tenant)
    }
}
