//! What every write does when its own work is done. Each part is bounded, but for the evictions
//! that the write itself has made necessary.

use super::sweep::WRITES_PER_SWEEP;
use super::write::Write;
use super::{Engine, Guard, Local, StatesOf};
use crate::policy::Policy;
use crate::reclaim::Allowance;
use crate::services::budget::UNBOUNDED;
use crate::services::listener::{Listener, deliver_handed};
use crate::support::unwind::HeldPanic;
use crate::table::Table;

/// A write tidies this often even if it removes nothing, for what others have left behind.
const WRITES_PER_TIDY: u64 = WRITES_PER_SWEEP.saturating_mul(64);

/// The parts of the capacity and of the weight budget that removed values may usually take. Both
/// leave a margin below the quarter that is promised.
const ENTRIES_PER_GARBAGE: usize = 8;
const WEIGHT_PER_GARBAGE: u64 = 32;

impl<K, V, P: Policy<K, V>, M, S> Write<'_, K, V, P, M, S> {
    /// Returns whether the write must tidy, whatever its bag holds.
    #[inline(always)]
    pub(super) fn finish(&mut self) -> bool {
        let writes = self.guard.local().writes.add(1);
        let has_nothing_to_do = writes % WRITES_PER_SWEEP != 0
            && self.tab.is_empty()
            && !self.has_removed
            && !self.guard.stage().has_plan()
            && self.engine.budget.excess(&self.tab, false).is_none();
        let must_tidy = !has_nothing_to_do && self.keep_up(writes);
        self.stored = None;
        must_tidy
    }

    #[inline(never)]
    fn keep_up(&mut self, writes: u64) -> bool {
        let engine = self.engine;
        if writes % WRITES_PER_SWEEP == 0 && engine.expiry.is_in_use() {
            self.sweep_a_little();
        }
        let stage = self.guard.stage();
        let is_unfit = || {
            (self.has_removed || !self.tab.is_empty())
                && stage
                    .geometry()
                    .may_be_unfit(engine.budget.shared_len(&self.tab))
        };
        let has_adapted =
            engine.fixed_sets == 0 && (stage.has_plan() || is_unfit()) && self.adapt();
        if self.stored.is_some() || self.has_miscounted {
            self.restore_budget(true);
        }
        self.publish();
        // The last step of a move retires a whole stage.
        writes % WRITES_PER_TIDY == 0 || (has_adapted && !self.guard.stage().has_plan())
    }

    /// Evicts and publishes in turn, until the budget holds with nothing left to publish.
    #[inline]
    pub(super) fn restore_budget(&mut self, has_home: bool) {
        loop {
            if self.engine.budget.excess(&self.tab, false).is_some() {
                self.evict_excess(has_home);
            }
            if self.tab.is_empty() {
                return;
            }
            self.publish();
        }
    }

    #[inline(always)]
    pub(super) fn publish(&mut self) {
        if !self.tab.is_empty() {
            self.engine
                .budget
                .publish(&mut self.tab, &self.guard.local().purse);
        }
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Hands notices up to the enclosing call, and delivers those that were handed up to this one.
    #[inline(never)]
    pub(super) fn pass_notices_on(
        &self,
        guard: &mut Guard<'_, K, V, P>,
        listener: &Listener<K, V>,
        to_hand_up: Vec<(usize, u8)>,
        departures: usize,
        panic: &mut HeldPanic,
    ) {
        if !to_hand_up.is_empty() {
            guard.hand_up(&to_hand_up);
        }
        // A chain of listeners may go on for any time, so it drops its values as it goes.
        while deliver_handed(listener, guard, panic) {
            if guard.is_tidy_due() {
                self.tidy(guard, departures, panic);
            }
        }
    }

    /// Drops removed entries.
    #[inline(never)]
    pub(super) fn tidy(
        &self,
        guard: &mut Guard<'_, K, V, P>,
        departures: usize,
        panic: &mut HeldPanic,
    ) {
        let entries = Some(self.capacity()).filter(|capacity| *capacity != UNBOUNDED);
        let entries = entries.unwrap_or_else(|| self.entries());
        let allowance: Allowance = Table::<K, V, StatesOf<K, V, P>, Local>::allowance(
            (entries / ENTRIES_PER_GARBAGE).max(2),
            self.budget.max_weight.target() / WEIGHT_PER_GARBAGE,
        );
        // With nearly a quarter of the budget waiting, a write cannot leave its evictions to later ones.
        let is_too_much =
            guard.weight_awaiting_drop() / (WEIGHT_PER_GARBAGE / 4 - 1) > allowance.weight;
        guard.tidy(allowance, if is_too_much { departures } else { 0 }, panic);
    }
}
