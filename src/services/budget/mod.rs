//! One budget for the entries and the weight of the whole cache.
//!
//! # The problem
//!
//! A bound on the whole cache needs a total, and a total that every write changes is one cache line that
//! every core fights over.
//!
//! # The idea
//!
//! A write adds up what it puts in and takes out as a [`Delta`] of its own. It evicts while the total and
//! that delta exceed a limit. Then it publishes the delta, and looks again. So the last of several
//! racing writes sees them all and restores the budget, and one that evicts as much as it adds writes
//! nothing here.
//!
//! Other writes pay from a *lease*: room that their record has added to the total in advance, and spends
//! or refills with no shared write. The total is then too high by the leases, which keeps the bound.
//! [`gauge`] has their rules.
//!
//! # Races
//!
//! All accesses are `SeqCst`, in one order with the slots.
//!
//! An entry that is removed or has expired leaves the total *before* it leaves its slot. Otherwise a
//! write that put its key back could count that key twice, and evict from a cache that has room.

mod gauge;

use crossbeam_utils::CachePadded;

use crate::policy::adaptive::TURN;
use crate::support::sync::Ordering::SeqCst;

pub(crate) use gauge::{Gauge, LeaseHolders, LeaseTerms, Leases, NO_LIMIT};

/// A change that has yet to be published.
#[derive(Clone, Copy, Default)]
pub(crate) struct Delta {
    pub(crate) entries: i64,
    pub(crate) weight: i128,
}

impl Delta {
    #[inline]
    pub(crate) fn add(&mut self, weight: u64) {
        self.entries += 1;
        self.weight += i128::from(weight);
    }

    #[inline]
    pub(crate) fn subtract(&mut self, weight: u64) {
        self.entries -= 1;
        self.weight -= i128::from(weight);
    }
}

/// What is over its limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Excess {
    Entries,
    /// By this much.
    Weight(u64),
}

/// What one more entry calls for.
#[derive(Clone, Copy)]
pub(crate) struct Standing {
    /// Whether it is one too many.
    pub(crate) needs_a_victim: bool,
    pub(crate) excess_weight: u64,
    /// As [`Budget::nearness`] gives it.
    pub(crate) nearness: (bool, bool),
}

impl Standing {
    pub(crate) const EXACTLY_FULL: Self = Self {
        needs_a_victim: true,
        excess_weight: 0,
        nearness: (true, false),
    };
}

/// What [`Budget::publish`] has done.
#[derive(Clone, Copy)]
pub(crate) struct Published {
    /// It has changed a total, and so must look again.
    pub(crate) any_total: bool,
    pub(crate) total_of_entries: bool,
}

pub(crate) struct Budget {
    /// In a strict cache it has no limit, since the ways enforce the capacity.
    pub(crate) entries: CachePadded<Gauge<0>>,
    pub(crate) weight: CachePadded<Gauge<1>>,
    pub(crate) is_weighted: bool,
}

impl Budget {
    /// `max_weight` is `None` if the cache has no weigher.
    pub(crate) fn new(capacity: u64, max_weight: Option<u64>) -> Self {
        Self {
            entries: CachePadded::new(Gauge::new(capacity)),
            weight: CachePadded::new(Gauge::new(max_weight.unwrap_or(NO_LIMIT))),
            is_weighted: max_weight.is_some(),
        }
    }

    pub(crate) fn len(&self, for_each: impl FnOnce(&mut dyn FnMut(&Leases))) -> usize {
        self.entries.exact(for_each) as usize
    }

    /// The entries with `delta`, and with what other records have leased.
    #[inline]
    pub(crate) fn rough_len(&self, delta: &Delta, own: &Leases) -> usize {
        (self.entries.total() as i64 + delta.entries - (own.0[0].load(SeqCst) >> 1) as i64).max(0)
            as usize
    }

    pub(crate) fn total_weight(&self, for_each: impl FnOnce(&mut dyn FnMut(&Leases))) -> u64 {
        if self.is_weighted {
            self.weight.exact(for_each)
        } else {
            0
        }
    }

    /// Whether one more entry would exceed a capacity that the sets share.
    pub(crate) fn is_full(&self, delta: &Delta, holders: &impl LeaseHolders) -> bool {
        self.entries.excess(i128::from(delta.entries + 1), holders) > 0
    }

    #[inline(always)]
    pub(crate) fn excess(
        &self,
        delta: &Delta,
        holders: &impl LeaseHolders,
        ignores_weight: bool,
    ) -> Option<Excess> {
        if self.is_weighted && !ignores_weight {
            let excess = self.weight.excess(delta.weight, holders);
            if excess > 0 {
                return Some(Excess::Weight(u64::try_from(excess).unwrap_or(u64::MAX)));
            }
        }
        (self.entries.excess(delta.entries.into(), holders) > 0).then_some(Excess::Entries)
    }

    /// What one more entry of this weight calls for, if that is simple to tell and is all its own doing.
    /// An excess that is not may be another write's to remove.
    #[inline]
    pub(crate) fn standing(&self, weight: u32, own: &Leases) -> Option<Standing> {
        let (excess_entries, is_near_in_entries) = self.entries.standing(1, own)?;
        let (excess_weight, is_near_in_weight) = match self.is_weighted {
            true => self.weight.standing(weight, own)?,
            false => (0, false),
        };
        Some(Standing {
            needs_a_victim: excess_entries > 0,
            excess_weight,
            nearness: (is_near_in_entries, is_near_in_weight),
        })
    }

    /// Pays what it can of a change from the own leases, and returns the rest, if there is any.
    #[inline(always)]
    pub(crate) fn pay_from_leases(
        &self,
        entries: i64,
        weight: i64,
        holders: &impl LeaseHolders,
    ) -> Option<Delta> {
        let unpaid = |entries| {
            Some(Delta {
                entries,
                weight: weight.into(),
            })
        };
        if entries != 0 && !self.entries.pay_from_lease(entries, holders) {
            return unpaid(entries);
        }
        if self.is_weighted && !self.weight.pay_from_lease(weight, holders) {
            return unpaid(0);
        }
        None
    }

    /// Adds `delta` to the budget, and empties it.
    #[inline(always)]
    pub(crate) fn publish(&self, delta: &mut Delta, holders: &impl LeaseHolders) -> Published {
        let Delta { entries, weight } = std::mem::take(delta);
        let total_of_entries = entries != 0 && self.entries.publish(entries.into(), holders);
        let any_total =
            (self.is_weighted && self.weight.publish(weight, holders)) | total_of_entries;
        Published {
            any_total,
            total_of_entries,
        }
    }

    /// Takes back a record's leases, and returns whether it had any. The caller must then restore the
    /// budget.
    pub(crate) fn recall(&self, leases: &Leases) -> bool {
        self.entries.recall(leases, u64::MAX)
            | (self.is_weighted && self.weight.recall(leases, u64::MAX))
    }

    /// Whether each limit is near, with `delta`: that of the entries, and that of the weight.
    #[inline]
    pub(crate) fn nearness(&self, delta: &Delta, own: &Leases) -> (bool, bool) {
        let by_weight = self.is_weighted && self.weight.is_near_limit(delta.weight, own);
        (
            self.entries.is_near_limit(delta.entries.into(), own),
            by_weight,
        )
    }

    /// A new key's part of the cache in [`TURN`]s: that of the limit which it takes more of.
    #[inline]
    pub(crate) fn share_of(&self, weight: u64) -> u64 {
        let share = self.entries.unit_share.get();
        if weight == 0 {
            return share;
        }
        share.max(weight.saturating_mul(self.weight.unit_share.get()) >> TURN.leading_zeros() >> 1)
    }
}
