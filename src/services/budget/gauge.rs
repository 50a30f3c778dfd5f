//! One total, its limit, and the leases that records hold of it.
//!
//! | Lease | Is granted | Before an eviction |
//! |---|---|---|
//! | large | while the total is below 7/8 of the limit | all are recalled, so a cache evicts only when it is full |
//! | small | for weight alone, near the limit | they stay. Together they leave about 0.2% of the budget unused. |
//!
//! A thread may stall while it opens or closes a large lease, and then the total is too high by an amount
//! that nobody can recall. Others allow for the most that it could be. The stalled thread looks at the
//! total again afterwards, and evicts what they did not.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64 as StdAtomicU64, Ordering::Relaxed};

use crate::policy::adaptive::TURN;
use crate::support::sync::{AtomicI64, AtomicU64, Ordering::SeqCst, Tally};
use crate::support::{IS_MODEL, cold_path};

/// The limit of what has none.
pub(crate) const NO_LIMIT: u64 = u64::MAX;

/// A lowered limit comes down by about this many entries at a time, so that a write which runs
/// meanwhile meets a small excess.
const ENTRIES_PER_STEP: u64 = if IS_MODEL { 1 } else { 64 };

/// One record's leases, of entries and of weight. Each is its amount, above a flag for a large one.
/// Any thread may recall them.
#[derive(Default)]
pub(crate) struct Leases(pub(super) [AtomicU64; 2]);

const LARGE: u64 = 1;

/// The terms of each of a record's leases. They no longer hold once a large lease has been recalled, or
/// the limit has changed.
#[derive(Default)]
pub(crate) struct LeaseTerms([Cell<Grant>; 2]);

#[derive(Clone, Copy, Default)]
struct Grant {
    /// The fullest that the lease may be, with its flag.
    fullest: u64,
    limit: u64,
}

/// The leases that a write can reach.
pub(crate) trait LeaseHolders {
    fn own(&self) -> (&Leases, &LeaseTerms);

    /// Shows `visit` the leases of all records that have any.
    fn for_each(&self, visit: &mut dyn FnMut(&Leases));
}

/// One total and its limit. `I` is 0 for entries and 1 for weight.
pub(crate) struct Gauge<const I: usize> {
    /// The sums of the low and the high halves of all changes. Racing writes may take the whole past
    /// `u64::MAX`, or below zero, and it still does not overflow. Entries need only the first.
    low: AtomicI64,
    high: AtomicI64,
    /// How many large leases have been opened, and closed. The first rises before the total does, and the
    /// second after the total has fallen.
    opened: AtomicU64,
    closed: AtomicU64,
    /// The most that any of them could hold, under this limit or an earlier one. Relaxed: it is raised
    /// before the total is, and read after it.
    most_leased: StdAtomicU64,
    /// What the user asked for.
    target: AtomicU64,
    /// The part of the target that one unit takes, out of [`Self::WHOLE`]. It spares each admission a division.
    pub(super) unit_share: Tally,
    /// What writes keep to. It is above the target only while a call is bringing it down.
    limit: AtomicU64,
}

impl<const I: usize> Gauge<I> {
    const IS_WEIGHT: bool = I == 1;
    const WHOLE: u64 = if Self::IS_WEIGHT { u64::MAX } else { TURN };

    pub(super) fn new(limit: u64) -> Self {
        let (low, high, opened, closed) = Default::default();
        let gauge = Self {
            low,
            high,
            opened,
            closed,
            most_leased: StdAtomicU64::new(0),
            target: AtomicU64::new(limit),
            unit_share: Tally::default(),
            limit: AtomicU64::new(limit),
        };
        gauge.unit_share.set(Self::WHOLE / limit.max(1));
        gauge
    }

    #[inline]
    pub(crate) fn target(&self) -> u64 {
        self.target.load(SeqCst)
    }

    pub(crate) fn aim_at(&self, target: u64) {
        self.target.store(target, SeqCst);
        self.unit_share.set(Self::WHOLE / target.max(1));
    }

    /// Takes one step from `total`, which `entries` make up, and returns whether that was the last.
    pub(crate) fn approach_target(&self, total: u64, entries: usize) -> bool {
        let step = total
            .div_ceil(entries.max(1) as u64)
            .max(1)
            .saturating_mul(ENTRIES_PER_STEP);
        let next = total
            .min(self.limit.load(SeqCst))
            .saturating_sub(step)
            .max(self.target());
        self.limit.store(next, SeqCst);
        // Read again, so that of two racing callers the one who stores last heeds the last target.
        next == self.target()
    }

    /// With the leases.
    #[inline]
    pub(super) fn total(&self) -> i128 {
        let high = if Self::IS_WEIGHT {
            i128::from(self.high.load(SeqCst)) << 32
        } else {
            0
        };
        high + i128::from(self.low.load(SeqCst))
    }

    /// Whether the total is at most `limit`. It seldom needs more than 64 bits.
    #[inline]
    fn is_within(&self, limit: u64) -> bool {
        if Self::IS_WEIGHT && self.high.load(SeqCst) != 0 {
            cold_path();
            return self.total() <= limit.into();
        }
        self.low.load(SeqCst) <= limit.min(i64::MAX as u64) as i64
    }

    fn add(&self, change: i128) {
        // A change that fits in one half is one step, so no reader sees a part of it.
        let (high, low) = (change / (1 << 32), change % (1 << 32));
        if high != 0 {
            self.high.fetch_add(high as i64, SeqCst);
        }
        if low != 0 {
            let before = self.low.fetch_add(low as i64, SeqCst);
            if before.unsigned_abs() >> 62 != 0 {
                self.carry(before.signum());
            }
        }
    }

    /// Weight that comes in one piece and leaves in many makes the two sums drift apart. This moves some
    /// back. In between the total is too low, and the caller looks at it again afterwards.
    #[cold]
    fn carry(&self, sign: i64) {
        let mut steps = [(&self.low, -sign << 48), (&self.high, sign << 16)];
        steps.sort_by_key(|(_, change)| *change);
        steps
            .into_iter()
            .for_each(|(sum, change)| _ = sum.fetch_add(change, SeqCst));
    }

    /// Without the leases. It is exact once the writers' calls happen before this one.
    pub(super) fn exact(&self, for_each: impl FnOnce(&mut dyn FnMut(&Leases))) -> u64 {
        let closed = self.closed.load(SeqCst);
        let mut total = self.total();
        if Self::IS_WEIGHT || self.opened.load(SeqCst) != closed {
            for_each(&mut |leases| total -= i128::from(leases.0[I].load(SeqCst) >> 1));
        }
        u64::try_from(total.max(0)).unwrap_or(u64::MAX)
    }

    /// The most that a large lease can hold under this limit.
    fn largest_lease(limit: u64) -> u64 {
        match Self::IS_WEIGHT {
            // The models have leases only if they raise the limit for that.
            _ if IS_MODEL => {
                if (16..NO_LIMIT).contains(&limit) {
                    2
                } else {
                    0
                }
            }
            true => (limit / 1024).min(1 << 31),
            false => (limit / 128).min(256),
        }
    }

    /// How far the total would be above the limit with `change`, if no other record had a lease. If it
    /// would be, this first recalls the large leases.
    #[inline]
    pub(super) fn excess(&self, change: i128, holders: &impl LeaseHolders) -> i128 {
        let limit = self.limit.load(SeqCst);
        if !Self::IS_WEIGHT && limit == NO_LIMIT {
            return 0;
        }
        // In this order, so that each lease that is part of the total shows as open.
        let (closed, own) = (self.closed.load(SeqCst), holders.own().0.0[I].load(SeqCst));
        let excess = self.total() + change - i128::from(limit);
        if excess <= 0 || self.opened.load(SeqCst) == closed {
            return excess - i128::from(own >> 1);
        }
        self.excess_after_recall(change, limit, holders)
    }

    #[cold]
    #[inline(never)]
    fn excess_after_recall(&self, change: i128, limit: u64, holders: &dyn LeaseHolders) -> i128 {
        holders.for_each(&mut |leases| _ = self.recall(leases, LARGE));
        let (closed, own) = (self.closed.load(SeqCst), holders.own().0.0[I].load(SeqCst));
        let excess = self.total() + change - i128::from(limit) - i128::from(own >> 1);
        let stalled = self.opened.load(SeqCst).wrapping_sub(closed);
        excess - i128::from(stalled) * i128::from(self.most_leased.load(Relaxed))
    }

    /// Takes a lease back if it has any of these bits, and returns whether it did. The caller must then
    /// restore the budget, since other writes may have left that to it.
    pub(super) fn recall(&self, leases: &Leases, bits: u64) -> bool {
        let lease = if leases.0[I].load(SeqCst) & bits == 0 {
            0
        } else {
            leases.0[I].swap(0, SeqCst)
        };
        self.add(-i128::from(lease >> 1));
        if lease & LARGE != 0 {
            self.closed.fetch_add(1, SeqCst);
        }
        lease != 0
    }

    /// Pays `change` from the own lease, or else from the total. Returns whether it has used the total.
    #[inline]
    pub(super) fn publish(&self, change: i128, holders: &impl LeaseHolders) -> bool {
        let is_paid =
            i32::try_from(change).is_ok_and(|change| self.pay_from_lease(change.into(), holders));
        !is_paid && self.renew_lease(change, holders)
    }

    #[inline(always)]
    pub(super) fn pay_from_lease(&self, change: i64, holders: &impl LeaseHolders) -> bool {
        let (Leases(leases), LeaseTerms(terms)) = holders.own();
        let (lease, Grant { fullest, limit }) = (leases[I].load(SeqCst), terms[I].get());
        let left = (lease >> 1).wrapping_sub(change as u64);
        if left > fullest >> 1 {
            return false;
        }
        // A small lease may have been paid for with room that the cache does not have. And a search for a
        // victim may have missed all that this write has exchanged, and left an excess to it.
        let is_sound = lease & LARGE != 0
            || (fullest & LARGE == 0 && limit == self.limit.load(SeqCst) && self.is_within(limit));
        let paid = left << 1 | lease & LARGE;
        is_sound
            && (paid == lease
                || leases[I]
                    .compare_exchange(lease, paid, SeqCst, SeqCst)
                    .is_ok())
    }

    /// Gives back the own lease, adds `change` to the total, and takes a new lease that suits it.
    #[inline(never)]
    fn renew_lease(&self, change: i128, holders: &dyn LeaseHolders) -> bool {
        let (Leases(leases), LeaseTerms(terms)) = holders.own();
        let old = if leases[I].load(SeqCst) == 0 {
            0
        } else {
            leases[I].swap(0, SeqCst)
        };
        let change = change - i128::from(old >> 1);
        let (limit, total) = (self.limit.load(SeqCst), self.total() + change);
        let room = u64::try_from(i128::from(limit) - total).unwrap_or(0);
        // The table is sized by the total, so a lease is also small beside that.
        let large = Self::largest_lease(limit).min(if IS_MODEL {
            2
        } else {
            (total.max(0) / 32) as u64
        });
        let (size, new) = if large >= 2 && room > limit / 8 + large {
            (large, (large / 2) << 1 | LARGE)
        } else if Self::IS_WEIGHT && room <= limit / 8 + large {
            let mut records = 0;
            holders.for_each(&mut |_| records += 1);
            let small = (limit / 500 / records.max(64)).min(1 << 31);
            (
                small,
                room.min(if room > 2 * small { small / 2 } else { small }) << 1,
            )
        } else {
            (0, 0)
        };
        terms[I].set(Grant {
            fullest: size << 1 | new & LARGE,
            limit,
        });
        if new & LARGE != 0 && size > self.most_leased.load(Relaxed) {
            self.most_leased.fetch_max(size, Relaxed);
        }
        if new & !old & LARGE != 0 {
            self.opened.fetch_add(1, SeqCst);
        }
        self.add(change + i128::from(new >> 1));
        if new != 0 {
            leases[I].swap(new, SeqCst);
        }
        if old & !new & LARGE != 0 {
            self.closed.fetch_add(1, SeqCst);
        }
        change != 0 || old != 0 || new != 0
    }

    /// [`Self::excess`] and [`Self::is_near_limit`] in one reading, unless leases would have to be recalled,
    /// the numbers are huge, or the excess is more than `change`.
    #[inline]
    pub(super) fn standing(&self, change: u32, own: &Leases) -> Option<(u64, bool)> {
        let (limit, change) = (self.limit.load(SeqCst), i64::from(change));
        if limit == NO_LIMIT && !Self::IS_WEIGHT {
            return Some((0, false));
        }
        // In this order, as in `excess`.
        let (closed, lease) = (self.closed.load(SeqCst), own.0[I].load(SeqCst));
        if limit.wrapping_sub(1) >> 62 != 0 || (Self::IS_WEIGHT && self.high.load(SeqCst) != 0) {
            return None;
        }
        let above = self
            .low
            .load(SeqCst)
            .wrapping_add(change)
            .wrapping_sub(limit as i64);
        let excess = above.wrapping_sub((lease >> 1) as i64).max(0);
        let is_simple = above <= 0 || (excess <= change && self.opened.load(SeqCst) == closed);
        is_simple.then_some((
            excess as u64,
            lease & LARGE == 0 && above >= -((limit / 8) as i64),
        ))
    }

    /// Whether the total is at a limit above 0, with no lease in it.
    #[inline]
    pub(crate) fn is_exactly_full(&self) -> bool {
        // In this order, as in `excess`.
        let (limit, closed) = (self.limit.load(SeqCst) as i64, self.closed.load(SeqCst));
        !Self::IS_WEIGHT
            && limit > 0
            && self.low.load(SeqCst) == limit
            && self.opened.load(SeqCst) == closed
    }

    /// Whether the total of entries is above the limit. It also says so while racing removals take it below zero.
    #[inline]
    pub(crate) fn may_be_exceeded(&self) -> bool {
        const { assert!(!Self::IS_WEIGHT) };
        self.low.load(SeqCst) as u64 > self.limit.load(SeqCst)
    }

    /// Whether a key that is admitted now may see an eviction before another 1/128 has been.
    #[inline]
    pub(super) fn is_near_limit(&self, change: i128, own: &Leases) -> bool {
        let limit = self.limit.load(SeqCst);
        limit != NO_LIMIT
            && own.0[I].load(SeqCst) & LARGE == 0
            && self.total() + change >= (limit - limit / 8).into()
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use super::*;

    #[test]
    fn a_total_stays_exact_however_long_its_halves_drift_apart() {
        let gauge = Gauge::<1>::new(NO_LIMIT);
        // As after two thousand million heavy entries, each of which was replaced by ever lighter ones.
        gauge.low.store(-(i64::MAX >> 32 << 32), SeqCst);
        gauge.high.store(i64::MAX >> 32, SeqCst);
        for _ in 0..10 {
            gauge.add(1 << 33);
            (0..4).for_each(|_| gauge.add(-(1 << 31)));
            assert_eq!(gauge.total(), 0);
        }
    }
}
