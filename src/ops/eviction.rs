//! Choosing what goes: for room in a set, and for the weight budget.

use std::any::type_name;

use super::departure::weight_of;
use super::{Write, out_of_range};
use crate::policy::{Policy, Scene};
use crate::terms::{RawSet, Tenant};
use crate::weight::Budget;
use crate::{Cache, RemovalCause};

/// After losing this many races for a full set, a write picks a way without the policy. Otherwise
/// a policy that itself adds a key to the set whenever it is asked would make it lose for ever.
const MAX_CONSULTATIONS: usize = 32;

impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    #[inline(always)]
    fn ask_policy(
        &self,
        set: RawSet<'_, K, V>,
        incoming: Option<u64>,
        hidden: Option<usize>,
    ) -> Option<usize> {
        let scene = Scene {
            hidden,
            ..self.scene(set)
        };
        let way = self.policy.victim(scene.set(), incoming)?;
        if way >= set.ways() {
            out_of_range("eviction policy", type_name::<P>(), "way", way, set.ways());
        }
        Some(way)
    }
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// The way for a new key: a vacant one, an expired one, or the policy's victim.
    #[inline(always)]
    pub(super) fn make_room(&mut self) -> usize {
        let set = self.writer.set();
        loop {
            if let Some(way) = set.vacant_way() {
                return way;
            }
            // An expired entry is removed first, and not simply overwritten, so that a value which
            // replaces it meanwhile is not lost.
            if !self.remove_expired() {
                break;
            }
        }
        if self.consultations == MAX_CONSULTATIONS {
            return self.hash as usize % set.ways();
        }
        self.consultations += 1;
        (self.cache.ask_policy(set, Some(self.hash), None)).unwrap_or(0)
    }

    /// Removes what has expired in the current set, and returns whether there was anything.
    #[inline(always)]
    pub(super) fn remove_expired(&mut self) -> bool {
        self.cache.expiry.is_in_use() && self.scan_for_expired()
    }

    #[inline(never)]
    fn scan_for_expired(&mut self) -> bool {
        let expiry = &self.cache.expiry;
        let Some(now) = self.panic.catch(|| expiry.now()) else {
            return false;
        };
        let mut found = false;
        for tenant in self.writer.set().tenants() {
            let terms = tenant.entry.extra();
            if terms.is_some_and(|terms| terms.lifetime.is_over(now)) {
                self.remove(tenant, RemovalCause::Expired);
                found = true;
            }
        }
        found
    }

    /// Evicts until the budget holds. It spares `new`, which this write has just stored.
    pub(crate) fn restore_budget(&mut self, budget: &Budget<K, V>, new: Option<Tenant<'g, K, V>>) {
        let home = self.writer.set().index();
        budget.synchronize();
        while budget.is_exceeded() {
            // The limit may have dropped since the entry was weighed.
            let spared = new.filter(|new| weight_of(new.entry) <= budget.limit());
            let hidden = |set: usize| spared.filter(|_| set == home).map(Tenant::way);
            let guard = self.writer.guard();
            let candidates = |set: usize| {
                let tenants = guard.set(set).tenants();
                tenants
                    .filter(|tenant| Some(tenant.way()) != hidden(set))
                    .count()
            };
            // With nothing left to evict, the excess is another write's, which has yet to settle.
            let mut lap = budget.lap(self.cache.sets());
            let Some(next) = lap.find(|set| candidates(*set) > 0) else {
                break;
            };
            budget.move_hand_past(next);
            // Also in a set that is too empty ever to pay.
            self.writer.move_to(next);
            if self.remove_expired() {
                continue;
            }
            // The fuller of two sets pays, which keeps the sets about equally full.
            let payer = if candidates(home) >= candidates(next) {
                home
            } else {
                next
            };
            self.writer.move_to(payer);
            self.evict_for_weight(hidden(payer));
        }
        self.writer.move_to(home);
    }

    fn evict_for_weight(&mut self, hidden: Option<usize>) {
        let (cache, set) = (self.cache, self.writer.set());
        if self.remove_expired() {
            return;
        }
        // The budget must hold even if the policy fails.
        let chosen = self.panic.catch(|| cache.ask_policy(set, None, hidden));
        let chosen = chosen.flatten().and_then(|way| set.tenant(way));
        let mut victims = chosen.into_iter().chain(set.tenants());
        if let Some(victim) = victims.find(|tenant| Some(tenant.way()) != hidden) {
            self.remove(victim, RemovalCause::Size);
        }
    }
}
