//! What follows each change of the table: the budget, due times, statistics, policy and listener.

use super::fit::{IS_IN_ON_MOVE, unless_nested};
use super::write::Write;
use super::{Departed, Held, StatesOf};
use crate::policy::{Policy, RemovalCause, States};
use crate::services::stats::Count;
use crate::table::{EntryRef, Way, Witness};

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    #[inline(always)]
    pub(super) fn settle_arrival(&mut self, new: &Held<'g, K, V, P>) {
        self.tab.add(new.entry().weight());
        if let Some(deadline) = new
            .entry()
            .is_timed()
            .then(|| self.deadline(new.entry()))
            .flatten()
        {
            new.set().due().lower_to(deadline);
        }
    }

    /// Reports a key that this write has taken out.
    #[inline(never)]
    pub(super) fn report_departure(&mut self, old: Departed<'g, K, V, P>, cause: RemovalCause) {
        self.settle_departure(old.entry, cause);
        let (engine, guard) = (self.engine, self.guard);
        self.panic.catch(|| {
            let scene = engine.scene(guard.cover(old.way.set()));
            engine
                .policy
                .on_remove(scene.way(old.way, old.entry), cause);
        });
    }

    #[inline(always)]
    pub(super) fn settle_departure(&mut self, old: EntryRef<'g, K, V>, cause: RemovalCause) {
        self.tab.subtract(old.weight());
        self.departures += 1;
        self.notify(old, cause);
    }

    #[inline(always)]
    pub(super) fn notify(&mut self, entry: EntryRef<'g, K, V>, cause: RemovalCause) {
        self.count_departure(cause);
        if self.engine.listener.is_some() {
            self.notices.push(entry, cause);
        }
    }

    #[inline(always)]
    pub(super) fn count_departure(&self, cause: RemovalCause) {
        let count = match cause {
            RemovalCause::Size => Count::Eviction,
            RemovalCause::Expired => Count::Expiration,
            RemovalCause::Explicit | RemovalCause::Replaced => return,
        };
        self.engine.count(Some(self.guard.local()), count);
    }
}

impl<'g, K, V, P: Policy<K, V>, M, S> Witness<'g, K, V, StatesOf<K, V, P>>
    for Write<'g, K, V, P, M, S>
{
    #[cold]
    fn evicted(&mut self, old: Departed<'g, K, V, P>) {
        self.report_departure(old, RemovalCause::Size);
    }

    #[inline]
    fn moving(
        &mut self,
        from: Way<'g, K, V, StatesOf<K, V, P>>,
        to: Way<'g, K, V, StatesOf<K, V, P>>,
    ) {
        let policy = &self.engine.policy;
        self.panic.catch(|| {
            unless_nested(&IS_IN_ON_MOVE, || {
                policy.on_move(States::of_way(from), States::of_way(to))
            })
        });
    }

    #[inline]
    fn deadline(&self, entry: EntryRef<'_, K, V>) -> Option<u64> {
        self.engine.expiry.earliest(entry.times())
    }
}
