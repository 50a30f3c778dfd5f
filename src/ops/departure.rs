//! What follows a change of the table: weights, statistics and the listener.

use super::Write;
use crate::RemovalCause;
use crate::policy::Policy;
use crate::stats::Count;
use crate::terms::{EntryRef, Tenant};

/// A value heavier than this share of the budget starts its grace period at once. In a batch with
/// others like it, garbage could outweigh the cache.
const HEAVY_SHARE: u64 = 256;

pub(super) fn weight_of<K, V>(entry: EntryRef<'_, K, V>) -> u64 {
    entry.extra().map_or(0, |terms| terms.weight)
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Reports a key that this write took out of the current set.
    #[inline]
    pub(super) fn report_departure(&mut self, old: Tenant<'g, K, V>, cause: RemovalCause) {
        self.tell_policy(old, cause);
        if self.cache.has_services {
            self.settle(None, Some((old.entry, cause)));
        }
    }

    #[inline]
    pub(super) fn tell_policy(&mut self, old: Tenant<'g, K, V>, cause: RemovalCause) {
        let scene = self.cache.scene(self.writer.set());
        self.panic
            .catch(|| self.cache.policy.on_remove(scene.way(old), cause));
    }

    /// Accounts for one CAS, which put `new` in and took `old` out.
    #[inline(never)]
    pub(super) fn settle(
        &mut self,
        new: Option<Tenant<'g, K, V>>,
        old: Option<(EntryRef<'g, K, V>, RemovalCause)>,
    ) {
        let Some(budget) = &self.cache.budget else {
            if let Some((old, cause)) = old {
                self.notify(old, cause);
            }
            return;
        };
        let removed = old.map_or(0, |(old, _)| weight_of(old));
        budget.exchange(new.map_or(0, |new| weight_of(new.entry)), removed);
        if let Some((old, cause)) = old {
            self.notify(old, cause);
        }
        if removed > budget.limit() / HEAVY_SHARE {
            self.writer.tidy(&mut self.panic);
        }
        if new.is_some() {
            self.restore_budget(budget, new);
        }
    }

    pub(super) fn notify(&mut self, entry: EntryRef<'_, K, V>, cause: RemovalCause) {
        match cause {
            RemovalCause::Size => self.cache.counters.add(Count::Eviction),
            RemovalCause::Expired => self.cache.counters.add(Count::Expiration),
            RemovalCause::Explicit | RemovalCause::Replaced => {}
        }
        if let Some(listener) = &self.cache.listener {
            self.panic
                .catch(|| listener(entry.key(), entry.value(), cause));
        }
    }
}
