//! What one thread's evictions remember of each other, which decides how far the next one looks.

use crate::support::sync::Tally;

/// The most sets that a search looks at for doubt alone, beside its first.
const MOST_DOUBT: u64 = 6;

/// A thread that seldom admits a key can afford one more set for each this many calls in between.
const CALLS_PER_DOUBT: u64 = 16;

/// After a search that has found the newcomer, this many writes need none.
const SKIPPED_SEARCHES: u64 = 7;

#[derive(Default)]
pub(super) struct Trail {
    /// The position at which the next search goes on.
    pub(super) hand: Tally,
    last_rank: Tally,
    /// How many further sets a search looks at, however good its first victim seems.
    doubt: Tally,
    /// The last admission: its key's position, its way, and the calls before it.
    position: Tally,
    way: Tally,
    calls: Tally,
    /// How many more writes may take the newcomer without a search.
    skips: Tally,
}

impl Trail {
    /// The position and the way of the last key that this thread admitted.
    #[inline(always)]
    pub(super) fn newcomer(&self) -> (u64, usize) {
        (self.position.get(), self.way.get() as usize)
    }

    /// How many calls there have been since then, if keys are only passing through.
    #[inline(always)]
    pub(super) fn calls_beside_churn(&self, calls: u64) -> u64 {
        if self.skips.get() > 0 {
            calls - self.calls.get()
        } else {
            0
        }
    }

    /// `is_regretted` means that the policy wishes it had not evicted this key. Then a few sets may
    /// be churning while others hold better victims, so the next searches look further.
    #[inline(always)]
    pub(super) fn note_admission(&self, position: u64, way: usize, calls: u64, is_regretted: bool) {
        let doubt = match self.doubt.get() {
            doubt if is_regretted => doubt + 1,
            doubt => doubt / 2,
        };
        let affordable = (calls - self.calls.get()) / CALLS_PER_DOUBT;
        self.doubt.set(doubt.max(affordable).min(MOST_DOUBT));
        self.position.set(position);
        self.way.set(way as u64);
        self.calls.set(calls);
    }

    #[inline(always)]
    pub(super) fn note_search(&self, rank: Option<u64>, found_newcomer: bool) {
        self.last_rank.set(rank.unwrap_or(0));
        self.skips
            .set(if found_newcomer { SKIPPED_SEARCHES } else { 0 });
    }

    /// Whether this write may take the newcomer without a search, if that [ranks low](Self::is_low).
    #[inline(always)]
    pub(super) fn take_skip(&self) -> bool {
        let may_skip = self.skips.get() > 0 && self.doubt.get() == 0;
        if may_skip {
            self.skips.set(self.skips.get() - 1);
        }
        may_skip
    }

    #[inline(always)]
    pub(super) fn is_low(&self, rank: u64) -> bool {
        rank <= self.last_rank.get()
    }

    /// The sets that a search must look at, given its best victim so far.
    #[inline(always)]
    pub(super) fn fewest_sets(&self, best: Option<u64>) -> usize {
        match (best, self.doubt.get()) {
            // A victim that is no better than the last needs no rival.
            (Some(rank), 0) if self.is_low(rank) => 1,
            (_, doubt) => 1 + doubt.max(1) as usize,
        }
    }
}
