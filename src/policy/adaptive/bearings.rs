//! What the policy does when a key arrives and when it leaves.

use std::sync::atomic::Ordering::Relaxed;

use super::ghosts::Ghosts;
use super::local::Local;
use super::sampling::{self, Draw};
use super::stamp::{Class, Stamp, TURN, Usage};
use super::statistics::Event;
use super::{Adaptive, Arrival, for_each_stamp, ghost_words};
use crate::policy::RemovalCause;
use crate::table::{Eligible, Set, Stage};

/// Hits do not move the clock, so a cache that seldom misses cannot tell keys in use from stale ones,
/// and hardly learns. Two things show that: a warm key that comes back after its eviction, and new keys
/// that evict each other among many hits. Such an admission counts for up to this many.
const MOST_SPEED_UP: u64 = 24;

/// The policy, with the time and the ghosts of a set. One write reads them once for all its steps.
#[derive(Clone, Copy)]
pub(crate) struct Bearings<'a> {
    pub(super) policy: &'a Adaptive,
    pub(super) now: u64,
    pub(super) ghosts: Ghosts<'a>,
}

impl Bearings<'_> {
    /// Moves the clock for a new key, and returns the key's stamp without its weight.
    #[inline(always)]
    pub(super) fn admit(
        self,
        set: Set<'_>,
        hash: u64,
        (arrival, is_young): (Arrival, bool),
        local: &Local,
    ) -> Stamp {
        let Self {
            policy, mut now, ..
        } = self;
        if set.is_strict() {
            now = set
                .clock()
                .fetch_add(policy.tick, Relaxed)
                .wrapping_add(policy.tick);
        }
        let past = self.ghosts.take(hash, now);
        // How far this admission ages the average set.
        let mut set_turns = policy.tick;
        if !set.is_strict() {
            let share = match past.is_none() && local.hand.is_calm(arrival.calls) {
                true => arrival.share,
                false => hurry(arrival, past, local),
            };
            local.advance(&policy.clock, now, share, set);
            set_turns = share * set.geometry().sets() as u64;
        }
        let draw = || Draw::new(set.geometry(), hash, now);
        let class = past.map_or(Class::NEW, |past| policy.reuse(past, draw(), Some(local)));
        if local.census.is_due_after(set_turns) {
            policy.take_census(set.stage(), set.index(), hash, local);
        }
        Stamp::with_youth(now, class, is_young)
    }

    /// A key that was invalidated or has expired is as popular as before, so any cause leaves a
    /// ghost. But a cache that never evicts needs none.
    #[inline(always)]
    pub(super) fn remember(self, set: Set<'_>, stamp: Stamp, hash: u64, cause: RemovalCause) {
        let is_first = self.ghosts.0.is_empty() && cause == RemovalCause::Size && !set.is_strict();
        let ghosts = if is_first {
            start_history(set.stage())
        } else {
            self.ghosts
        };
        ghosts.add(hash, stamp.usage(self.now), self.now);
    }
}

/// Tells the hand of an admission, and returns how far that moves the clock.
#[inline]
fn hurry(arrival: Arrival, past: Option<Usage>, local: &Local) -> u64 {
    let regret = past.filter(|past| past.age < 2 * TURN);
    let speed_up = match regret.is_some_and(Usage::is_warm) {
        true => MOST_SPEED_UP,
        false if local.hand.took_from_window() => (arrival.calls / 2).min(MOST_SPEED_UP),
        false => 0,
    };
    local.hand.note_admission(arrival.calls, regret.is_some());
    (arrival.share * speed_up).min(TURN / 4).max(arrival.share)
}

#[cold]
fn start_history(stage: &Stage) -> Ghosts<'_> {
    let geometry = stage.geometry();
    let words = || ghost_words(geometry.sets(), geometry.entries_per_set(), false);
    Ghosts(stage.history.get_or_init(|| words().unwrap_or_default()))
}

impl Adaptive {
    /// Counts the keys that could be reused now: those in a set, and its part of the ghosts.
    #[cold]
    #[inline(never)]
    fn take_census(&self, stage: &Stage, set: usize, hash: u64, local: &Local) {
        let (set, geometry) = (stage.set(set), stage.geometry());
        let Bearings { now, ghosts, .. } = self.bearings(set);
        let stride = match self.is_thrifty {
            true => sampling::thrifty_stride(geometry, now),
            false => 1,
        };
        let (Some(learns), Some(learner)) = (
            local.census.begin(geometry, hash, now, stride),
            self.learner.get(),
        ) else {
            return;
        };
        let count = |usage| {
            learner
                .statistics
                .count(Event::Sighting(stride), usage, Some(&local.observed))
        };
        for_each_stamp(set, Eligible::default(), |_, stamp| count(stamp.usage(now)));
        let ghosts = if set.is_strict() {
            ghosts
        } else {
            ghosts.of_set(geometry, set.index())
        };
        ghosts.iter(now).for_each(count);
        if learns {
            learner.statistics.merge(&local.observed);
            learner.learn(sampling::observed_entries(geometry) / usize::from(stride));
        }
    }
}
