//! The clock hand: finding a victim for the whole cache's capacity or weight, by the stamps alone.
//!
//! Each thread has a hand that goes round the table, and stops at the first way that ranks below a
//! *threshold*. One search in 64 goes a fixed distance instead, and puts the threshold just above the
//! lowest rank that it has passed. So a victim is about as good as the best of two sets, and most
//! searches read far less.
//!
//! If a few ways churn while others hold better victims, keys come back soon after their eviction. Each
//! such *regret* makes the searches longer, and each admission without one makes them shorter again.
//!
//! Two things change while other threads move the clock too:
//!
//! - The hand jumps from set to set at random. Hands that go round in order bunch up like buses, since one
//!   that follows another finds few victims and so moves faster. Then they take good keys from the sets
//!   that they crowd, while bad ones pile up elsewhere.
//! - It does not wait for a window to release a key. A thread looks at its window only when it admits a
//!   key, which among many threads is seldom, and their windows together could fill much of a small cache.

use std::cell::Cell;

use super::ranks::Ranks;
use super::stamp::{Moment, Stamp, Youth};
use crate::support::hash::{SPREAD, mix};
use crate::table::{FULL, Stage, StampedWays, Way};

/// The ways that a search passes if none stops it. It then goes on to the end of its set.
const DISTANCE: usize = 32;

/// A search that has found nothing in this many sets gives up.
const MOST_SETS: usize = 64;

/// The searches that may stop at the threshold, before one sets it anew.
const SHORT_SEARCHES: u32 = 63;

/// From this much regret on, no search stops at the threshold, and each step of it adds a full set.
const GRAVE_REGRET: u64 = 2;
const MOST_REGRET: u64 = 6;

/// A thread that seldom admits a key can afford one step for this many calls in between.
const CALLS_PER_STEP: u64 = 16;

/// Fewer calls than this between two admissions neither lengthen the searches nor speed up the clock.
const FEW_CALLS: u64 = 4;

/// What a victim is wanted for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) is_for_weight: bool,
    /// If it is not 0, the search passes this many ways whatever it finds.
    pub(crate) distance: usize,
}

/// The best way that a search has seen: the index of its set, the way, and its rank.
pub(super) type Best<'g> = Option<(usize, Way<'g>, u32)>;

pub(super) struct Hand {
    /// The set that it is at, and the ways there that it has yet to pass.
    set: Cell<usize>,
    ways: Cell<(usize, u32)>,
    /// The lowest rank that does not stop a search, for the capacity and for weight.
    thresholds: [Cell<u32>; 2],
    short_searches: Cell<u32>,
    regret: Cell<u64>,
    took_from_window: Cell<bool>,
    /// It covers the keys that were admitted since just before another thread last moved the clock.
    youth: Cell<Youth>,
    /// The state of the random numbers for its jumps.
    seed: Cell<u64>,
}

impl Hand {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            // Hands that went round together would fight over each set.
            set: Cell::new((seed >> u32::BITS) as usize),
            ways: Cell::new(StampedWays::START),
            thresholds: Default::default(),
            short_searches: Cell::new(0),
            regret: Cell::new(0),
            took_from_window: Cell::new(false),
            youth: Cell::new(Youth::LONGEST),
            seed: Cell::new(seed),
        }
    }

    /// Notes that other threads have moved the clock.
    #[inline]
    pub(super) fn note_others(&self) {
        self.youth.set(Youth::SHORTEST);
    }

    /// Notes that its own thread has moved the clock by `time`.
    #[inline]
    pub(super) fn note_own_step(&self, time: u64) {
        self.youth.set(self.youth.get().extended(time));
    }

    /// Whether other threads have moved the clock lately.
    #[inline]
    fn has_company(&self) -> bool {
        self.youth.get() != Youth::LONGEST
    }

    #[inline]
    fn random_set(&self, sets: usize) -> usize {
        self.seed.set(self.seed.get().wrapping_add(SPREAD));
        ((u128::from(mix(self.seed.get())) * sets as u128) >> u64::BITS) as usize
    }

    /// Whether the last victim came straight from the window.
    #[inline]
    pub(super) fn took_from_window(&self) -> bool {
        self.took_from_window.get()
    }

    #[inline]
    pub(super) fn note_admission(&self, calls: u64, is_regretted: bool) {
        let regret = if is_regretted {
            self.regret.get() + 1
        } else {
            self.regret.get() / 2
        };
        self.regret
            .set(regret.max(calls / CALLS_PER_STEP).min(MOST_REGRET));
    }

    /// Whether an admission after so few calls, with no regret, can leave the hand as it is.
    #[inline]
    pub(super) fn is_calm(&self, calls: u64) -> bool {
        const { assert!(FEW_CALLS <= CALLS_PER_STEP) };
        calls < FEW_CALLS && self.regret.get() == 0
    }

    /// Begins a search, and returns the rank below which a way ends it.
    #[inline]
    pub(super) fn begin(&self, wanted: Wanted) -> u32 {
        self.took_from_window.set(true);
        match self.short_searches.get().checked_sub(1) {
            Some(left) if self.regret.get() < GRAVE_REGRET && wanted.distance == 0 => {
                self.short_searches.set(left);
                self.thresholds[usize::from(wanted.is_for_weight)].get()
            }
            _ => {
                self.short_searches.set(SHORT_SEARCHES);
                0
            }
        }
    }

    /// Looks for a way that ranks lower than `best`. The way may be vacant or frozen by now.
    #[inline(never)]
    pub(super) fn search<'g>(
        &self,
        stage: &'g Stage,
        ranking: (&Ranks, Moment),
        wanted: Wanted,
        threshold: u32,
        best: Best<'g>,
    ) -> Best<'g> {
        let steps = self.regret.get().saturating_sub(GRAVE_REGRET - 1) as usize;
        let distance = (DISTANCE + steps * FULL).max(wanted.distance);
        let (best, has_stopped) = match wanted.is_for_weight {
            true => self.sweep::<true>(stage, ranking, distance, threshold, best),
            false => self.sweep::<false>(stage, ranking, distance, threshold, best),
        };
        if let (Some((.., lowest)), false, 0) = (best, has_stopped, wanted.distance) {
            let threshold = &self.thresholds[usize::from(wanted.is_for_weight)];
            threshold.set(match wanted.is_for_weight {
                true => threshold_for_weight(threshold.get(), lowest),
                false => lowest + 1,
            });
        }
        best
    }

    /// Also returns whether the threshold has stopped it.
    #[inline]
    fn sweep<'g, const IS_FOR_WEIGHT: bool>(
        &self,
        stage: &'g Stage,
        (ranks, now): (&Ranks, Moment),
        mut distance: usize,
        threshold: u32,
        mut best: Best<'g>,
    ) -> (Best<'g>, bool) {
        let sets = stage.geometry().sets();
        if self.set.get() >= sets {
            self.set.set(self.set.get() % sets);
        }
        let Some(mut set) = stage.set(self.set.get()).as_standard() else {
            return (best, true);
        };
        let (mut ways, mut sets_left) = (
            set.stamped_ways(self.ways.get()),
            sets.min(MOST_SETS.max(distance)),
        );
        let mut lowest = best.map_or(u32::MAX, |(.., rank)| rank);
        // The hand may be in the middle of its first set, so that cannot be judged weightless.
        let mut has_weight = true;
        // After one jump it goes on in order, so that a long search misses no set.
        let mut jumps = self.has_company();
        let ranking = (ranks, now, self.youth.get());
        loop {
            let mut passed = 1;
            while let Some((way, rank)) =
                next_below::<IS_FOR_WEIGHT>(&mut ways, ranking, lowest, &mut passed)
            {
                (lowest, best) = (rank, Some((set.index(), way, rank)));
                self.took_from_window.set(false);
                if rank < threshold {
                    self.ways.set(ways.bookmark());
                    return (best, true);
                }
            }
            has_weight |= passed > 1;
            distance = distance.saturating_sub(passed);
            if let Some(more) = ways.following(set) {
                ways = more;
                continue;
            }
            let mut next = if std::mem::take(&mut jumps) {
                self.random_set(sets)
            } else if set.index() + 1 < sets {
                set.index() + 1
            } else {
                0
            };
            if IS_FOR_WEIGHT {
                if !std::mem::take(&mut has_weight) {
                    set.note_weightless();
                }
                next = stage.next_weighed(next).unwrap_or(next);
            }
            self.set.set(next);
            if (distance == 0 && best.is_some()) || sets_left == 0 {
                self.ways.set(StampedWays::START);
                return (best, false);
            }
            (set, sets_left) = (set.peer(next).unwrap_or(set), sets_left - 1);
            ways = set.stamped_ways(StampedWays::START);
        }
    }
}

/// Where weights differ widely, the good victims are the few heavy entries, and many a search meets none.
/// So this threshold falls at once but rises slowly. In return it lets pass what is nearly as good.
fn threshold_for_weight(old: u32, lowest: u32) -> u32 {
    /// Half a doubling in hits for the weight.
    const TOLERANCE: u32 = 64;
    const SEARCHES_TO_RISE: u32 = 48;

    match (lowest + TOLERANCE).checked_sub(old) {
        Some(rise) if old > 0 => old + rise.div_ceil(SEARCHES_TO_RISE),
        _ => lowest + TOLERANCE,
    }
}

/// The next of `ways` that is not young and ranks below `lowest`, with its rank. It counts the candidates
/// that it has `passed`. Out of line, the loop keeps all that it needs in registers.
#[inline(never)]
fn next_below<'g, const IS_FOR_WEIGHT: bool>(
    ways: &mut StampedWays<'g>,
    (ranks, now, youth): (&Ranks, Moment, Youth),
    lowest: u32,
    passed: &mut usize,
) -> Option<(Way<'g>, u32)> {
    let mut count = *passed;
    let found = ways.find_map_stamp::<IS_FOR_WEIGHT, _>(|short, class| {
        if IS_FOR_WEIGHT && class == 0 {
            return None;
        }
        count += 1;
        let stamp = Stamp(u64::from(class) << u16::BITS | u64::from(short));
        let rank = ranks.of(stamp, now, IS_FOR_WEIGHT);
        (rank < lowest && !stamp.is_within(youth, now)).then_some(rank)
    });
    *passed = count;
    found
}
