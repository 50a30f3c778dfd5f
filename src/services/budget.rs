//! One budget for the entries and the weight of the whole cache.
//!
//! A write keeps what it adds and removes on a [`Tab`] of its own, and evicts while the total and
//! its tab exceed a limit. Then it publishes the tab, and looks again. So the last of several racing
//! writes sees them all and restores the budget, and one that evicts as much as it adds writes
//! nothing here. Totals and limits are `SeqCst`, in one order with the slots, for that argument.
//!
//! An entry that is removed or has expired leaves the totals *before* it leaves its slot. Otherwise a
//! write that put its key back could count that key twice, and evict from a cache that has room.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::policy::TURN;
use crate::support::sync::{AtomicI64, AtomicU64, Ordering::SeqCst, Tally};

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;

/// The capacity of a cache that does not count its entries against one.
pub(crate) const UNBOUNDED: usize = usize::MAX;

/// A lowered limit comes down by about this many entries at a time, so that a write which runs
/// meanwhile meets a small excess.
const ENTRIES_PER_STEP: u64 = if cfg!(loom) { 1 } else { 64 };

/// A call adds to the turnover once it has this much, so that line is rarely written.
const TURNOVER_STEP: u64 = TURN / 64;

/// A change that has yet to be published. Weights are kept as sums of their low and high halves.
/// Neither can overflow, although racing writes may take the whole past `u64::MAX`, or below zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tab {
    entries: i64,
    low: i64,
    high: i64,
}

impl Tab {
    #[inline(always)]
    pub(crate) fn add(&mut self, weight: u64) {
        self.entries += 1;
        if weight > 0 {
            self.low += i64::from(weight as u32);
            self.high += (weight >> 32) as i64;
        }
    }

    #[inline(always)]
    pub(crate) fn subtract(&mut self, weight: u64) {
        self.entries -= 1;
        if weight > 0 {
            self.low -= i64::from(weight as u32);
            self.high -= (weight >> 32) as i64;
        }
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.entries | self.low | self.high == 0
    }
}

/// What is over its limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Excess {
    Entries,
    /// By this much.
    Weight(u64),
}

/// What each running call keeps for the budget.
#[derive(Default)]
pub(crate) struct Purse {
    /// A strict cache needs no total of its entries, so each call counts its own.
    entries: Tally,
    turnover: Tally,
}

pub(crate) struct Limit {
    /// What the user asked for.
    target: AtomicU64,
    /// What writes keep to. It is above the target only while a call is bringing it down.
    in_force: AtomicU64,
}

impl Limit {
    fn new(limit: u64) -> Self {
        Self {
            target: AtomicU64::new(limit),
            in_force: AtomicU64::new(limit),
        }
    }

    #[inline]
    pub(crate) fn target(&self) -> u64 {
        self.target.load(SeqCst)
    }

    pub(crate) fn aim_at(&self, target: u64) {
        self.target.store(target, SeqCst);
    }

    /// Takes one step from `total`, which `entries` make up, and returns whether that was the last.
    pub(crate) fn approach_target(&self, total: u64, entries: usize) -> bool {
        let step = total
            .div_ceil(entries.max(1) as u64)
            .max(1)
            .saturating_mul(ENTRIES_PER_STEP);
        let next = total
            .min(self.in_force.load(SeqCst))
            .saturating_sub(step)
            .max(self.target());
        self.in_force.store(next, SeqCst);
        // Read again, so that of two racing callers the one who stores last heeds the last target.
        next == self.target()
    }
}

#[derive(Default)]
struct Totals {
    entries: AtomicI64,
    low: AtomicI64,
    high: AtomicI64,
}

#[derive(Default)]
struct Shared {
    totals: CachePadded<Totals>,
    /// Relaxed: it only steers evictions.
    turnover: CachePadded<std::sync::atomic::AtomicU64>,
}

pub(crate) struct Budget<K, V> {
    weigher: Option<Weigher<K, V>>,
    pub(crate) capacity: Limit,
    pub(crate) max_weight: Limit,
    /// Whether the sets share the capacity. Otherwise their ways enforce it.
    is_shared: bool,
    shared: Box<Shared>,
}

impl<K, V> Budget<K, V> {
    pub(crate) fn new(
        capacity: usize,
        is_shared: bool,
        weigher: Option<Weigher<K, V>>,
        max_weight: u64,
    ) -> Self {
        Self {
            weigher,
            capacity: Limit::new(capacity as u64),
            max_weight: Limit::new(max_weight),
            is_shared,
            shared: Box::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn has_weigher(&self) -> bool {
        self.weigher.is_some()
    }

    #[inline(always)]
    pub(crate) fn weigh(&self, key: &K, value: &V) -> u64 {
        self.weigher.as_ref().map_or(0, |weigh| weigh(key, value))
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity.target() as usize
    }

    /// Whether an entry of this weight could stay in an otherwise empty cache.
    #[inline(always)]
    pub(crate) fn could_hold(&self, weight: u64) -> bool {
        self.capacity() > 0 && (weight == 0 || weight <= self.max_weight.target())
    }

    /// The entries of a cache whose sets share the capacity, with those on `tab`.
    #[inline(always)]
    pub(crate) fn shared_len(&self, tab: &Tab) -> usize {
        (self.shared.totals.entries.load(SeqCst) + tab.entries).max(0) as usize
    }

    /// It is exact once the writers' calls happen before this one.
    pub(crate) fn len<'p>(&self, purses: impl Iterator<Item = &'p Purse>) -> usize {
        if self.is_shared {
            return self.shared_len(&Tab::default());
        }
        let entries = purses.fold(0, |sum: u64, purse| sum.wrapping_add(purse.entries.get()));
        (entries as i64).max(0) as usize
    }

    #[inline]
    fn weight_with(&self, tab: &Tab) -> i128 {
        let Totals { low, high, .. } = &*self.shared.totals;
        (i128::from(high.load(SeqCst) + tab.high) << 32) + i128::from(low.load(SeqCst) + tab.low)
    }

    pub(crate) fn weight(&self) -> u64 {
        u64::try_from(self.weight_with(&Tab::default()).max(0)).unwrap_or(u64::MAX)
    }

    /// Whether one more entry would exceed a capacity that the sets share.
    #[inline(always)]
    pub(crate) fn is_full(&self, tab: &Tab) -> bool {
        self.is_shared && self.shared_len(tab) as u64 >= self.capacity.in_force.load(SeqCst)
    }

    #[inline(always)]
    pub(crate) fn excess(&self, tab: &Tab, ignores_weight: bool) -> Option<Excess> {
        if self.has_weigher() && !ignores_weight {
            let excess = self.weight_with(tab) - i128::from(self.max_weight.in_force.load(SeqCst));
            if excess > 0 {
                return Some(Excess::Weight(u64::try_from(excess).unwrap_or(u64::MAX)));
            }
        }
        let is_over =
            self.is_shared && self.shared_len(tab) as u64 > self.capacity.in_force.load(SeqCst);
        is_over.then_some(Excess::Entries)
    }

    /// Takes an entry that is about to be removed off the totals, and owes it on `tab` until it is.
    #[inline]
    pub(crate) fn forestall_removal(&self, weight: u64, tab: &mut Tab) {
        let mut early = Tab::default();
        early.subtract(weight);
        if !self.is_shared || tab.entries > 0 {
            early.entries = 0;
        }
        self.add_to_totals(early);
        tab.entries -= early.entries;
        tab.low -= early.low;
        tab.high -= early.high;
    }

    /// Adds `tab` to the totals, and empties it.
    #[inline]
    pub(crate) fn publish(&self, tab: &mut Tab, purse: &Purse) {
        let mut tab = std::mem::take(tab);
        if !self.is_shared {
            purse.entries.add(std::mem::take(&mut tab.entries) as u64);
        }
        self.add_to_totals(tab);
    }

    #[inline]
    fn add_to_totals(&self, tab: Tab) {
        let Totals { entries, low, high } = &*self.shared.totals;
        for (total, change) in [(entries, tab.entries), (low, tab.low), (high, tab.high)] {
            if change != 0 {
                total.fetch_add(change, SeqCst);
            }
        }
    }

    /// How much has been admitted, in [`TURN`]s of the capacity or the weight budget.
    #[inline(always)]
    pub(crate) fn turnover(&self) -> &std::sync::atomic::AtomicU64 {
        &self.shared.turnover
    }

    /// A new key's part of the turnover: that of the limit which it takes more of.
    #[inline(always)]
    pub(crate) fn share_of(&self, weight: u64) -> u64 {
        if !self.is_shared {
            return 0;
        }
        let share = TURN / self.capacity.target().max(1);
        if weight == 0 {
            return share;
        }
        let part = weight as f64 / self.max_weight.target().max(weight) as f64;
        share.max((part * TURN as f64) as u64)
    }

    #[inline(always)]
    pub(crate) fn turn_over(&self, share: u64, purse: &Purse) {
        if purse.turnover.add(share) >= TURNOVER_STEP {
            self.turnover().fetch_add(purse.turnover.get(), Relaxed);
            purse.turnover.set(0);
        }
    }
}
