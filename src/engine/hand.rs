//! Finding a victim for the capacity under the default policy, whose stamps alone give the ranks.
//!
//! Each thread has a hand that goes round the table, and stops at the first way that ranks
//! below a *bar*. One search in 32 goes a fixed distance instead, and the bar goes just above
//! the lowest rank that it has passed. The last key that the thread admitted is tried first: in a scan or a
//! loop, that is the best victim of the whole cache.

use crate::policy::Ranking;
use crate::support::hash::mix;
use crate::support::sync::Tally;
use crate::table::{Circuit, FULL, Way};

/// The ways that a search passes if none stops it. It then goes on to the end of its set.
const DISTANCE: u32 = 32;

/// The searches that may stop at the bar, before one sets it anew.
const SHORT_SEARCHES: u64 = 31;

/// From this much doubt on, no search stops at the bar, and each step of it adds a full set.
const GRAVE_DOUBT: u64 = 2;
const WAYS_PER_DOUBT: u32 = FULL as u32;
const MOST_DOUBT: u64 = 6;

/// A thread that seldom admits a key can afford one step of doubt for this many calls in between.
const CALLS_PER_DOUBT: u64 = 16;

#[derive(Default)]
pub(super) struct Hand {
    /// The set that it is at, and a bit for each way there that it has yet to pass.
    set: Tally,
    ways: Tally,
    /// The lowest rank that does not stop a search, or 0 before the first.
    bar: Tally,
    short_searches: Tally,
    /// Rises with each sign that better victims are being missed.
    doubt: Tally,
    /// Where the last key was admitted, and the calls before that.
    newcomer_set: Tally,
    newcomer_way: Tally,
    calls: Tally,
    /// 1 if the last victim was the newcomer.
    took_newcomer: Tally,
}

impl Hand {
    /// How many calls there have been since the last admission, if that key was the last victim.
    #[inline(always)]
    pub(super) fn calls_beside_churn(&self, calls: u64) -> u64 {
        (calls - self.calls.get()) * self.took_newcomer.get()
    }

    /// `is_regretted` means that the policy wishes it had not evicted this key. Then a few ways may
    /// be churning while others hold better victims.
    #[inline(always)]
    pub(super) fn note_admission(&self, set: usize, way: usize, calls: u64, is_regretted: bool) {
        let doubt = match self.doubt.get() {
            doubt if is_regretted => doubt + 1,
            doubt => doubt / 2,
        };
        let affordable = (calls - self.calls.get()) / CALLS_PER_DOUBT;
        self.doubt.set(doubt.max(affordable).min(MOST_DOUBT));
        self.newcomer_set.set(set as u64);
        self.newcomer_way.set(way as u64);
        self.calls.set(calls);
    }

    /// The way that it returns may be vacant or frozen by now.
    #[inline(never)]
    pub(super) fn find_victim<'g, K, V, T>(
        &self,
        circuit: Circuit<'g, K, V, T>,
        ranking: Ranking,
    ) -> Option<Way<'g, K, V, T>> {
        let doubt = self.doubt.get().saturating_sub(GRAVE_DOUBT - 1);
        let short_searches = self
            .short_searches
            .get()
            .checked_sub(1)
            .filter(|_| doubt == 0);
        self.short_searches
            .set(short_searches.unwrap_or(SHORT_SEARCHES));
        let bar = short_searches.map_or(0, |_| self.bar.get());

        let newcomer = circuit.set(self.newcomer_set.get() as usize);
        let mut best = newcomer.occupied_way(self.newcomer_way.get() as usize);
        let mut lowest = best.map_or(u64::from(u32::MAX), |way| ranking.of(way.stamp()));
        self.took_newcomer.set(1);
        if lowest < bar {
            return best;
        }
        if self.bar.get() == 0 {
            // Hands that went round together would fight over each set.
            self.set
                .set(mix(std::ptr::from_ref(self).addr() as u64) % circuit.sets() as u64);
        }
        let mut distance = DISTANCE + doubt as u32 * WAYS_PER_DOUBT;
        let mut set = circuit.set(self.set.get() as usize);
        let mut ways = set.among(self.ways.get() as u32);
        while distance > 0 {
            distance = distance.saturating_sub(1 + ways.bits().count_ones());
            let has_stopped = ways.any_stamp(|way, stamp| {
                let rank = ranking.of(stamp);
                if rank >= lowest || !way.is_occupied() {
                    return false;
                }
                (lowest, best) = (rank, Some(way));
                self.took_newcomer.set(0);
                rank < bar
            });
            if has_stopped {
                self.ways.set(ways.bits().into());
                return best;
            }
            set = circuit.set(set.index() + 1);
            ways = set.first_occupied();
            self.set.set(set.index() as u64);
        }
        self.ways.set(ways.bits().into());
        self.bar.set(if best.is_some() { lowest + 1 } else { 1 });
        best
    }
}
