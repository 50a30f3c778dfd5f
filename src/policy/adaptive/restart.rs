//! Carrying what the default policy knows of each key over a restart.
//!
//! A stamp becomes a [`Worth`], with its turns converted to admissions. Ghosts cannot be carried, since they
//! hold parts of hashes and no keys. The statistics are not: they gain a cache of the same size little, and
//! mislead a smaller one, in which the same traffic makes more admissions.

use std::sync::atomic::Ordering::Relaxed;

use super::stamp::{CLASSES, Class, Moment, OLDEST, Stamp, TURN, Usage};
use super::{Learner, Native};
use crate::policy::worth::{Standing, Worth};
use crate::table::{Set, Way};

/// Judges the entries for one snapshot.
pub(crate) struct Appraiser<'a> {
    native: Native<'a>,
    /// For a policy that has no learner yet. Giving it one would change what it learns later.
    novice: Learner,
    /// The admissions in one turn.
    turnover: f64,
}

impl<'a> Appraiser<'a> {
    pub(crate) fn new(native: Native<'a>, turnover: u64) -> Self {
        Self {
            native,
            novice: Learner::new(),
            turnover: turnover as f64,
        }
    }

    /// `weight` is given if the cache has a weight budget.
    pub(crate) fn standing(&self, set: Set<'_>, way: Way<'_>, weight: Option<u64>) -> Standing {
        let (policy, now) = (self.native.0, self.native.0.now(set));
        let ranks = &policy.learner.get().unwrap_or(&self.novice).ranks;
        // What weighs nothing is as cheap to keep as the lightest.
        let stamp = Stamp(set.stamp(way)).with_weight(weight.unwrap_or(0).max(1));
        let usage = stamp.usage(now);
        // A stamp rounds to a part of a turn, which in a cache far from full is more than it has ever admitted.
        let age = if now < TURN {
            usage.age.min(now)
        } else {
            usage.age
        };
        Standing {
            rank: u64::from(ranks.of(stamp, Moment::of(now), weight.is_some())) + promise(usage),
            tie: ((OLDEST - usage.age) / (TURN >> u16::BITS)) as u32,
            worth: Worth {
                uses: usage.class.index() as u32,
                unused_for: (age as f64 / TURN as f64 * self.turnover) as u64,
            },
        }
    }
}

/// What a snapshot adds to a rank, for frequent and recent use.
///
/// Ranks serve to find the worst entries. Among the best they are nearly level, and hopeful about ages that
/// few keys have reached. That matters when only the best are taken, so this multiplies the expected hits by
/// the square root of the uses, and divides them by the fifth root of the age. More than that gives up the
/// keys of a loop.
fn promise(usage: Usage) -> u64 {
    const STEPS_PER_DOUBLING: f32 = 128.0;
    const LEAST_AGE: u64 = TURN / 32;

    let uses = (usage.class.index() + 1) as f32;
    let youth = (OLDEST + LEAST_AGE) as f32 / (usage.age + LEAST_AGE) as f32;
    (STEPS_PER_DOUBLING * (uses.log2() / 2.0 + youth.log2() / 5.0)) as u64
}

/// Stamps the entries of one restore. It does not move the clock for each, which would age the first.
#[derive(Clone, Copy)]
pub(crate) struct Restorer<'a> {
    native: Native<'a>,
    /// The time that one of the old cache's admissions stands for.
    admission: f64,
    /// Where the clock of a new cache would be after admitting the snapshot. The policy does not learn
    /// during its first turn, and a cache that is restored full has that behind it.
    time: u64,
}

impl<'a> Restorer<'a> {
    /// `turnover` is the admissions in one turn, and `entries` the length of the snapshot.
    pub(crate) fn new(native: Native<'a>, turnover: u64, entries: usize) -> Self {
        let share = TURN as f64 / turnover.max(1) as f64;
        let turns = entries as f64 / turnover.max(1) as f64;
        let time = (turns.min(1.0) * TURN as f64) as u64;
        native.0.clock.advance_to(time);
        // A smaller cache would have admitted more keys in the same time. By the square-root rule, a
        // quarter of the size misses twice as often.
        let admission = share * turns.max(1.0).sqrt();
        Self {
            native,
            admission,
            time,
        }
    }

    pub(crate) fn stamp(self, set: Set<'_>, way: Way<'_>, worth: Worth, weight: u64) {
        if set.geometry().is_strict() {
            set.clock().fetch_max(self.time, Relaxed);
        }
        let age = ((worth.unused_for as f64 * self.admission) as u64).min(OLDEST);
        let class = Class::from_low_bits(u64::from(worth.uses).min(CLASSES as u64 - 1));
        let stamp = Stamp::new(self.native.0.now(set).wrapping_sub(age), class);
        set.set_stamp(way, stamp.with_weight(weight).0);
    }
}
