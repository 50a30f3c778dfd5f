//! Frees what writers remove, once nobody can still see it.
//!
//! **The bound.** With no view alive, the removed entries that await their drop are at most the
//! [`Allowance`] that the owner names, twice over while new threads join, plus what running calls
//! announce: a few entries each, however long they stall.
//!
//! **Why.** A call claims a [record](record) of its own, which starts a new epoch of that record,
//! and announces its [scope](scope) there before it follows a pointer. What it removes goes into
//! the record's [bag](bag). When the bag has its share of the allowance, the call reads all records
//! and frees what no scope covers. A new bag makes all shares smaller, and its first tidy empties one
//! that has been left over its share. So nothing waits for a call that could not reach it.
//!
//! | Reader | Announces | Holds back |
//! |---|---|---|
//! | any call | its epoch | tables that are retired during that epoch |
//! | a lookup or write | the entries in its hands | those entries |
//! | a policy that reads a whole set | a range of positions | what leaves that set during the epoch |
//! | a [view](views) | an epoch of crossbeam-epoch or seize | all that is removed while it lives |
//!
//! The [`Reclaimer`] owns all its garbage and shares nothing with another, so any thread can free
//! it, no cache holds back another's, and all is gone when the reclaimer is.

mod bag;
mod hosting;
mod once;
mod record;
mod scope;
mod views;

#[cfg_attr(loom, path = "model.rs")]
#[cfg_attr(all(not(loom), feature = "seize"), path = "seize.rs")]
#[cfg_attr(all(not(loom), not(feature = "seize")), path = "epoch.rs")]
mod backend;

use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::sync::Tally;
use crate::support::thread_index;
use crate::support::unwind::HeldPanic;
use bag::{Bag, Census};
use record::{Record, Records};
use views::Views;

pub(crate) use once::OnceBox;
pub(crate) use scope::{Hazard, Lasting, Lookout, Region, Scope, Shield, Wide};
pub(crate) use views::View;

/// The most values that one write drops. It is twice the largest batch, so a backlog drains.
const DROPS_PER_WRITE: usize = 256;

/// Something unlinked that readers may still see.
pub(crate) trait Garbage {
    /// Memory that is kept for reuse.
    type Spares: Default;

    /// Its address and position, or `None` if any call may see it without announcing it.
    fn whereabouts(&self) -> Option<(usize, u32)>;

    fn weight(&self) -> u64;

    /// Destroys what no thread can see any more, and returns its weight.
    fn dispose(self, spares: &mut Self::Spares, panic: &mut HeldPanic) -> u64;
}

/// How much garbage may wait in all bags together.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub(crate) items: u64,
    pub(crate) weight: u64,
    /// Bounds on the items of one bag, whatever its share.
    pub(crate) smallest_batch: u64,
    pub(crate) largest_batch: u64,
}

/// `L` is state of the layers above, of which each running call has one to itself.
pub(crate) struct Reclaimer<G: Garbage, L> {
    records: Records<G, L>,
    views: Views,
    /// The records that have had garbage. Relaxed: it only sizes their shares.
    bags: AtomicUsize,
    share: Share,
}

/// What one bag may hold before its owner tidies it. Each tidy works it out anew, so it does not
/// matter which of two racing stores is last.
#[derive(Default)]
struct Share {
    items: Tally,
    weight: Tally,
}

impl Share {
    fn set(&self, items: u64, weight: u64) {
        for (tally, value) in [(&self.items, items), (&self.weight, weight)] {
            if tally.get() != value {
                tally.set(value);
            }
        }
    }
}

impl<G: Garbage, L: Default> Reclaimer<G, L> {
    pub(crate) fn new() -> Self {
        Self {
            records: Records::new(),
            views: Views::new(),
            bags: AtomicUsize::new(0),
            share: Share::default(),
        }
    }

    /// A guard for one call.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Guard<'_, G, L> {
        self.guard(self.records.claim())
    }

    /// The same if that takes no function call, as it does for most.
    #[inline(always)]
    pub(crate) fn enter_quickly(&self) -> Option<Guard<'_, G, L>> {
        // Most calls of a model are their thread's first, and would never take a short cut.
        if cfg!(loom) && thread_index::current_or_zero() == 0 {
            return Some(self.enter());
        }
        Some(self.guard(self.records.claim_own()?))
    }

    #[inline(always)]
    fn guard<'r>(&'r self, claimed: &'r Record<G, L>) -> Guard<'r, G, L> {
        Guard {
            reclaimer: self,
            record: claimed,
            not_shared: PhantomData,
        }
    }

    /// A guard that a user may store anywhere, or forget.
    #[inline]
    pub(crate) fn view(&self) -> View {
        self.views.open()
    }

    pub(crate) fn locals(&self) -> impl Iterator<Item = &L> {
        self.records.iter().map(|(_, record)| &record.local)
    }

    /// The state of each running write that has announced this address.
    pub(crate) fn writers_holding(&self, address: usize) -> impl Iterator<Item = &L> {
        let records = self.records.iter().map(|(_, record)| record);
        records
            .filter_map(move |record| record.scope.writer_holds(address).then_some(&record.local))
    }

    /// Frees everything that no call or view holds back, whichever thread retired it.
    pub(crate) fn drain(&self, panic: &mut HeldPanic) {
        // The allowance may have changed.
        self.share.set(0, 0);
        // A destructor may write to the cache, and so leave garbage in a record that was passed.
        for _pass in 0..2 {
            for (_, record) in self.records.iter() {
                if record.items.get() > 0 && record.scope.try_claim() {
                    self.guard(record).reap(usize::MAX, panic);
                }
            }
        }
    }
}

impl<G: Garbage, L> Drop for Reclaimer<G, L> {
    fn drop(&mut self) {
        HeldPanic::around(|panic| {
            for (_, record) in self.records.iter() {
                // SAFETY: `&mut self` rules out every call, and every use of a view.
                if let Some(bag) = unsafe { record.bag() }.take() {
                    bag.dispose_all(panic);
                }
            }
        });
    }
}

/// The sole use of one record, until it is dropped.
pub(crate) struct Guard<'r, G: Garbage, L> {
    reclaimer: &'r Reclaimer<G, L>,
    record: &'r Record<G, L>,
    not_shared: PhantomData<*const ()>,
}

impl<G: Garbage, L: Default> Guard<'_, G, L> {
    #[inline(always)]
    pub(crate) fn local(&self) -> &L {
        &self.record.local
    }

    #[inline(always)]
    pub(crate) fn scope(&self) -> Scope<'_> {
        // SAFETY: this guard has claimed the record, and stays on one thread.
        unsafe { Scope::new(&self.record.scope) }
    }

    /// Lends the spares to `work`.
    ///
    /// # Safety
    ///
    /// `work` does not use this guard.
    #[inline(always)]
    pub(crate) unsafe fn with_spares<R>(
        &self,
        work: impl FnOnce(Option<&mut G::Spares>) -> R,
    ) -> R {
        // SAFETY: the record is claimed, and no other borrow of its bag outlasts a method.
        work(
            unsafe { self.record.bag() }
                .as_mut()
                .map(|bag| &mut bag.spares),
        )
    }

    /// Disposes of `garbage` once nobody can see it, and not while this guard is borrowed.
    #[inline(always)]
    pub(crate) fn retire(&self, garbage: G) {
        self.record.items.add(1);
        let weight = garbage.weight();
        if weight > 0 {
            let total = &self.record.weight;
            total.set(total.get().saturating_add(weight));
        }
        // SAFETY: as in `with_spares`.
        let bag = unsafe { self.record.bag() };
        bag.get_or_insert_with(|| self.first_bag()).push(garbage);
    }

    #[cold]
    fn first_bag(&self) -> Box<Bag<G>> {
        self.reclaimer.bags.fetch_add(1, Ordering::Relaxed);
        self.reclaimer.share.set(0, 0);
        Box::default()
    }

    pub(crate) fn weight(&self) -> u64 {
        self.record.weight.get()
    }

    /// Whether the bag has its share.
    #[inline(always)]
    pub(crate) fn is_tidy_due(&self) -> bool {
        let record = self.record;
        let share = &self.reclaimer.share;
        let weight = record.weight.get();
        record.items.get().wrapping_sub(record.held_items.get()) > share.items.get()
            || (weight > 0 && weight.saturating_sub(record.held_weight.get()) > share.weight.get())
    }

    /// Drops what it can of this bag, and of one that an idle thread has left over its share. A
    /// write that cannot leave its own removals behind names how many it `must_drop`.
    #[inline(never)]
    pub(crate) fn tidy(&mut self, allowance: Allowance, must_drop: usize, panic: &mut HeldPanic) {
        let reclaimer = self.reclaimer;
        let bags = reclaimer.bags.load(Ordering::Relaxed).max(1) as u64;
        // Beside an open view a batch is dropped a few turns later, so a bag holds several.
        let bags = bags * if reclaimer.views.is_any_open() { 4 } else { 1 };
        let batch = (allowance.items / bags).max(allowance.smallest_batch);
        // A model frees at the earliest legal moment.
        let items = if cfg!(loom) {
            0
        } else {
            batch.min(allowance.largest_batch)
        };
        let share = (items, allowance.weight / bags);
        reclaimer.share.set(share.0, share.1);

        let dropped = self.reap(DROPS_PER_WRITE.max(must_drop), panic);
        let is_over =
            |record: &Record<G, L>| record.items.get() > share.0 || record.weight.get() > share.1;
        // In turn, so that a bag which stays over its share does not hide those after it.
        let start = self.record.turn.get() as usize;
        let mut others = reclaimer
            .records
            .iter()
            .filter(|(number, _)| *number >= start);
        let idle = others.find(|(_, record)| is_over(record) && record.scope.try_claim());
        self.record
            .turn
            .set(idle.map_or(0, |(number, _)| number as u64 + 1));
        if let Some((_, idle)) = idle {
            let limit = DROPS_PER_WRITE.saturating_sub(dropped);
            reclaimer.guard(idle).reap_beside(self.record, limit, panic);
        }
    }

    fn reap(&mut self, limit: usize, panic: &mut HeldPanic) -> usize {
        self.reap_beside(self.record, limit, panic)
    }

    /// Drops up to `limit` items, and returns how many. `idle` is a record of this same call, which
    /// reads nothing meanwhile.
    fn reap_beside(&mut self, idle: &Record<G, L>, limit: usize, panic: &mut HeldPanic) -> usize {
        let (reclaimer, record) = (self.reclaimer, self.record);
        // SAFETY: the record is claimed, and `&mut self` rules out other borrows. A destructor that
        // calls the cache claims another record.
        let Some(bag) = unsafe { record.bag() }.as_deref_mut() else {
            return 0;
        };
        bag.outwait(&reclaimer.views);
        let take_census = |census: &mut Census| {
            for (index, other) in reclaimer.records.iter() {
                if !std::ptr::eq(other, record) && !std::ptr::eq(other, idle) {
                    other.scope.report(index, census);
                }
            }
        };
        let (dropped, weight) = bag.reap(take_census, limit, panic);
        let left = record.items.get() - dropped as u64;
        record.items.set(left);
        let weight_left = record.weight.get().saturating_sub(weight);
        record.weight.set(if left == 0 { 0 } else { weight_left });

        // What others hold back does not count against the share, or every write would try again.
        let is_held_back = !bag.has_backlog();
        record.held_items.set(if is_held_back { left } else { 0 });
        record
            .held_weight
            .set(if is_held_back { record.weight.get() } else { 0 });
        if limit == usize::MAX || dropped >= DROPS_PER_WRITE {
            bag.shrink();
        }
        dropped
    }
}

impl<G: Garbage, L> Drop for Guard<'_, G, L> {
    #[inline(always)]
    fn drop(&mut self) {
        self.record.scope.release();
    }
}
