//! What a write does when its own work is done. A short cut skips what it has shown to be needless.
//!
//! In this order, it sweeps for expired entries, restores the budget, takes a step of a migration, tells
//! the listener, and frees garbage. Each part is bounded, but for the evictions that the write itself
//! has made necessary.

use std::collections::VecDeque;
use std::ptr;

use super::parts::{Writer, feature};
use super::sweep::CALLS_PER_SWEEP;
use super::write::Write;
use super::{Parts, Raw};
use crate::reclaim::{Allowance, Effort};
use crate::services::budget::Delta;
use crate::services::listener::{Caller, Notice};

use crate::support::unwind::HeldPanic;
use crate::table::{Demand, Place};

/// A write tidies this often even if it removes nothing, for what others have left behind.
const WRITES_PER_TIDY: u64 = CALLS_PER_SWEEP.saturating_mul(64);

/// Removed values may take one part in this many of the capacity and of the weight budget. That leaves a
/// margin below the quarter that is promised.
const SIZE_PER_GARBAGE: u64 = 5;

/// A record keeps room for this many notices from one write to the next.
const KEPT_NOTICES: usize = 128;

/// What is left to do when a write has let go of its entries.
#[derive(Default)]
pub(super) struct Aftermath {
    pub(super) panic: HeldPanic,
    departures: u32,
    tidy: Option<Effort>,
}

impl Aftermath {
    /// Takes on what a second write under the same guard has left.
    pub(super) fn absorb(&mut self, other: Self) {
        self.panic.absorb(other.panic);
        self.departures = self.departures.saturating_add(other.departures);
        self.tidy = self.tidy.max(other.tidy);
    }
}

impl Write<'_> {
    /// Runs `work`, and then all that must follow it under the same guard, also if it panics.
    #[inline]
    pub(super) fn run(&mut self, work: impl FnOnce(&mut Self)) -> Aftermath {
        let mut panic = HeldPanic::default();
        panic.catch(|| work(self));
        self.finish();
        self.stored = None;
        panic.absorb(std::mem::take(&mut self.panic));
        Aftermath {
            panic,
            departures: self.departures,
            tidy: self.tidy,
        }
    }

    /// For a write whose own work a short cut has done.
    #[cold]
    #[inline(never)]
    pub(super) fn finish_short_cut(&mut self) -> Aftermath {
        self.run(|_| {})
    }

    #[inline(never)]
    fn finish(&mut self) {
        let (parts, writes) = (self.raw.parts, &self.writer.scratch().writes);
        writes.set(writes.get() + 1);
        if writes.get() % CALLS_PER_SWEEP == 0 {
            if parts.has(feature::DEADLINES) {
                self.sweep_a_little();
            }
            if writes.get() % WRITES_PER_TIDY == 0 {
                self.require_tidy(Effort::Scan);
            }
        }
        if self.checks_budget {
            self.restore_budget();
        }
        if self.checks_size || parts.tables.entries.stage(self.writer).is_moving() {
            self.resize_if_unfit();
        }
    }

    pub(super) fn require_tidy(&mut self, effort: Effort) {
        self.tidy = self.tidy.max(Some(effort));
    }

    /// Evicts and publishes in turn, until the budget holds with nothing left to publish.
    #[inline]
    fn restore_budget(&mut self) {
        loop {
            if let Some(excess) = self
                .raw
                .parts
                .budget
                .excess(&self.delta, self.writer, false)
            {
                self.evict_excess(excess);
            }
            if !self.publish() {
                return;
            }
        }
    }

    /// Returns whether it has changed a total.
    #[inline]
    pub(super) fn publish(&mut self) -> bool {
        let published = self.raw.parts.budget.publish(&mut self.delta, self.writer);
        self.checks_budget |= published.any_total;
        self.checks_size |= published.total_of_entries;
        published.any_total
    }

    #[inline(never)]
    pub(super) fn resize_if_unfit(&mut self) {
        let parts = self.raw.parts;
        let stage = parts.tables.entries.stage(self.writer);
        let rough_len = parts
            .budget
            .rough_len(&self.delta, &self.writer.local().leases);
        if stage.is_newly_dense(rough_len) {
            stage.note_len(parts.entries());
        }
        let is_unfit = || stage.geometry().may_be_unfit(rough_len, parts.capacity());
        if parts.fixed_sets == 0 && (stage.is_moving() || is_unfit()) {
            self.resize();
        }
    }

    /// One step towards a table that suits the entries. Returns `false` if there is none to take.
    pub(super) fn resize(&mut self) -> bool {
        let (parts, writer, change) = (self.raw.parts, self.writer, self.delta.entries as isize);
        let demand = || Demand {
            len: parts.entries().saturating_add_signed(change),
            capacity: parts.capacity(),
            reserved: parts.reserved,
        };
        let has_stepped = writer.resize(&parts.tables.entries, demand, self);
        if has_stepped && !parts.tables.entries.stage(writer).is_moving() {
            // The last step of a migration retires a whole stage.
            self.require_tidy(Effort::Scan);
        }
        has_stepped
    }
}

impl Parts {
    #[inline]
    fn may_owe_upkeep(&self, writer: &Writer<'_>) -> bool {
        writer.is_tidy_due() || self.has(feature::LISTENER | feature::PROMPT_RELEASE)
    }

    /// Counts a write, unless its turn has come for more than the usual upkeep. Returns whether it did.
    #[inline]
    pub(super) fn count_unless_upkeep_is_due(&self, writer: &Writer<'_>) -> bool {
        let writes = writer.scratch().writes.get() + 1;
        let is_idle = writes % CALLS_PER_SWEEP != 0
            || !(self.has(feature::DEADLINES) || writes % WRITES_PER_TIDY == 0);
        if is_idle {
            writer.scratch().writes.set(writes);
        }
        is_idle
    }

    /// How much garbage may wait. `entries` is asked only if the capacity does not say how large the cache is.
    pub(super) fn allowance(&self, entries: impl FnOnce() -> usize) -> Allowance {
        if self.has(feature::PROMPT_RELEASE) {
            return Allowance::default();
        }
        // Larger batches make writes cheaper. Entries that own nothing cost only their own bytes.
        let (owns_something, size) = (self.kind().owns_something(), self.kind().size() as u64);
        let smallest_batch = if owns_something {
            0
        } else {
            ((1 << 10) / size).min(32)
        };
        let entries = match self.capacity() {
            capacity if capacity < usize::MAX && !self.budget.is_weighted => capacity,
            capacity => entries().min(capacity),
        };
        Allowance {
            values: (entries as u64 / SIZE_PER_GARBAGE).max(2),
            weight: if smallest_batch > 0 {
                u64::MAX
            } else {
                self.budget.weight.target() / SIZE_PER_GARBAGE
            },
            smallest_batch,
            largest_batch: ((16 << 10) / size).clamp(4, if owns_something { 64 } else { 127 }),
        }
    }

    /// The entries, and never many more. An exact count reads every record, so it is not taken each time.
    fn entries_or_fewer(&self, writer: &Writer<'_>) -> usize {
        let known = &writer.scratch().known_len;
        known.set(match known.get() {
            (_, 0) => (self.entries(), 15),
            (len, uses) => (len, uses - 1),
        });
        known.get().0.min(
            self.budget
                .rough_len(&Delta::default(), &writer.local().leases),
        )
    }
}

impl Raw<'_> {
    /// Runs one write: `work`, and then all that must follow it. The caller goes on with the panic.
    #[must_use]
    pub(super) fn write(self, place: Place, work: &mut dyn FnMut(&mut Write<'_>)) -> HeldPanic {
        self.write_inline(place, work)
    }

    /// The same in one piece with `work`, for a caller that is common and not generic.
    #[inline]
    pub(super) fn write_inline(self, place: Place, work: impl FnOnce(&mut Write<'_>)) -> HeldPanic {
        let mut writer = self.parts.tables.reclaimer.enter_writer();
        let aftermath = Write::new(self, &writer, place).run(work);
        self.conclude(&mut writer, aftermath)
    }

    /// Leaves the notices of a write to the caller, if that has a place for them.
    #[inline]
    pub(super) fn keep_notices(writer: &Writer<'_>, kept: Option<&mut VecDeque<Notice>>) {
        if let Some(kept) = kept {
            kept.append(&mut writer.scratch().notices.borrow_mut());
        }
    }

    /// Delivers the notices that a caller has [kept](Self::keep_notices).
    #[must_use]
    pub(super) fn deliver_kept(self, kept: &mut VecDeque<Notice>) -> HeldPanic {
        if kept.is_empty() {
            return HeldPanic::default();
        }
        self.write(Place::default(), &mut |write| {
            write.writer.scratch().notices.borrow_mut().append(kept)
        })
    }

    /// Tells the listener, and frees garbage.
    #[must_use]
    pub(super) fn conclude(self, writer: &mut Writer<'_>, mut aftermath: Aftermath) -> HeldPanic {
        if aftermath.tidy.is_some() || self.parts.may_owe_upkeep(writer) {
            self.deliver_and_tidy(writer, &mut aftermath);
        }
        aftermath.panic
    }

    /// The same after a short cut, which has most likely left nothing. It goes on with the panic.
    #[inline]
    pub(super) fn conclude_at_once(
        &self,
        writer: &mut Writer<'_>,
        aftermath: &mut Option<Aftermath>,
    ) {
        if aftermath.is_some() || self.parts.may_owe_upkeep(writer) {
            self.conclude_and_resume(writer, aftermath);
        }
    }

    #[inline(never)]
    pub(super) fn conclude_and_resume(
        &self,
        writer: &mut Writer<'_>,
        aftermath: &mut Option<Aftermath>,
    ) {
        self.conclude(writer, aftermath.take().unwrap_or_default())
            .resume();
    }

    #[inline(never)]
    fn deliver_and_tidy(self, writer: &mut Writer<'_>, aftermath: &mut Aftermath) {
        loop {
            let has_recalled =
                self.deliver(writer, aftermath) | self.tidy_if_due(writer, aftermath);
            if !has_recalled {
                return;
            }
            // Others may have left evictions to the thread that was recalling a lease.
            let again =
                Write::new(self, writer, Place::default()).run(|write| write.checks_budget = true);
            aftermath.panic.absorb(again.panic);
        }
    }

    /// Returns whether it has recalled a lease meanwhile.
    #[inline]
    fn deliver(self, writer: &mut Writer<'_>, aftermath: &mut Aftermath) -> bool {
        if writer.scratch().notices.borrow().is_empty() {
            return false;
        }
        let (caller, mut notices) = (
            Caller(ptr::from_ref(self.parts).addr(), writer.id()),
            writer.scratch().notices.take(),
        );
        let (mut has_recalled, mut has_more, mut is_chain) =
            (false, caller.begin_delivery(&mut notices), false);
        while has_more {
            while let Some((entry, cause)) = notices.pop_front() {
                aftermath
                    .panic
                    .catch(|| self.user.tell_listener(entry.get(), cause));
                writer.retire_entry(self.parts.kind(), entry);
                // A chain of listeners may go on for any time, so it drops its values as it goes.
                if is_chain && writer.is_tidy_due() {
                    has_recalled |= self.tidy(writer, Effort::Share, aftermath);
                }
            }
            (has_more, is_chain) = (caller.continue_delivery(&mut notices), true);
        }
        if notices.capacity() > KEPT_NOTICES {
            notices.shrink_to(KEPT_NOTICES);
        }
        writer.scratch().notices.replace(notices);
        has_recalled
    }

    fn tidy_if_due(self, writer: &mut Writer<'_>, aftermath: &mut Aftermath) -> bool {
        let mut effort = aftermath
            .tidy
            .take()
            .max(writer.is_tidy_due().then_some(Effort::Share));
        if self.parts.has(feature::PROMPT_RELEASE)
            && (effort.is_some() || writer.reclaimer().has_leftovers())
        {
            effort = effort.max(Some(Effort::Everything));
        }
        effort.is_some_and(|effort| self.tidy(writer, effort, aftermath))
    }

    /// Returns whether it has recalled a lease, from a record that nobody uses any more.
    fn tidy(self, writer: &mut Writer<'_>, effort: Effort, aftermath: &mut Aftermath) -> bool {
        let (parts, mut has_recalled) = (self.parts, false);
        let allowance = parts.allowance(|| parts.entries_or_fewer(writer));
        // With nearly a quarter of the budget waiting, a write cannot leave its evictions to later ones.
        let must_drop = if writer.weight_in_bag() > allowance.weight {
            aftermath.departures as usize
        } else {
            0
        };
        let on_unlist = &mut |(_, public): &(_, super::parts::Public)| {
            has_recalled |= parts.budget.recall(&public.leases)
        };
        writer.tidy(
            &allowance,
            effort,
            must_drop,
            on_unlist,
            &mut aftermath.panic,
        );
        has_recalled
    }
}
