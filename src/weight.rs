//! One weight budget for the whole cache.
//!
//! A write changes the table first and the total afterwards, and then evicts while the total is
//! over the limit. So the last of several racing writes sees them all, and restores the budget.

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicI64, AtomicU64, AtomicUsize, Ordering, fence};

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;

/// The sum of the weights, as the sums of their low and high halves. Neither can overflow,
/// although racing writes may take the whole past `u64::MAX`, or briefly below zero.
#[derive(Default)]
struct Total {
    low: AtomicI64,
    high: AtomicI64,
    /// The set at which the next search for a victim starts.
    hand: AtomicUsize,
}

/// Accesses are relaxed, and ordered by the fence in [`Budget::synchronize`].
pub(crate) struct Budget<K, V> {
    weigher: Weigher<K, V>,
    limit: AtomicU64,
    total: CachePadded<Total>,
}

impl<K, V> Budget<K, V> {
    pub(crate) fn new(weigher: Weigher<K, V>, limit: u64) -> Self {
        Self {
            weigher,
            limit: AtomicU64::new(limit),
            total: CachePadded::default(),
        }
    }

    pub(crate) fn weigh(&self, key: &K, value: &V) -> u64 {
        (self.weigher)(key, value)
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit.load(Ordering::Relaxed)
    }

    pub(crate) fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Ordering::Relaxed);
    }

    /// Accounts for one change of the table. A replacement of equal weight writes nothing.
    pub(crate) fn exchange(&self, added: u64, removed: u64) {
        let halves = |weight: u64| (i64::from(weight as u32), (weight >> 32) as i64);
        let (added, removed) = (halves(added), halves(removed));
        for (sum, change) in [
            (&self.total.low, added.0 - removed.0),
            (&self.total.high, added.1 - removed.1),
        ] {
            if change != 0 {
                sum.fetch_add(change, Ordering::Relaxed);
            }
        }
    }

    /// Call it between changing the total or the limit and asking [`Self::is_exceeded`].
    pub(crate) fn synchronize(&self) {
        // SeqCst: pairs with itself. Of two racing calls, one sees the other's entry and change.
        fence(Ordering::SeqCst);
    }

    fn sum(&self) -> i128 {
        let half = |sum: &AtomicI64| i128::from(sum.load(Ordering::Relaxed));
        (half(&self.total.high) << 32) + half(&self.total.low)
    }

    pub(crate) fn total(&self) -> u64 {
        u64::try_from(self.sum().max(0)).unwrap_or(u64::MAX)
    }

    pub(crate) fn is_exceeded(&self) -> bool {
        self.sum() > i128::from(self.limit())
    }

    /// Every set once, starting at the hand, so that the sets take turns to give up an entry. A
    /// race on the hand only changes whose turn it is.
    pub(crate) fn lap(&self, sets: usize) -> impl Iterator<Item = usize> {
        let start = self.total.hand.load(Ordering::Relaxed);
        (start..sets).chain(0..start)
    }

    pub(crate) fn move_hand_past(&self, set: usize) {
        self.total.hand.store(set + 1, Ordering::Relaxed);
    }
}
