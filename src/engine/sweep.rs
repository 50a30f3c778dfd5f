//! Removing what has expired, from sets whose due time has come.

use super::Set;
use super::write::Write;
use crate::policy::{Policy, RemovalCause};
use crate::services::clock::Nanos;
use crate::services::deadline::time;
use crate::table::{Eligible, Frozen};

/// One in this many writes sweeps, for the others too.
pub(super) const WRITES_PER_SWEEP: u64 = if cfg!(loom) { u64::MAX } else { 16 };

/// What one sweep may spend. A set with something due costs one more than it has entries, and any
/// other costs one. So a write does four times the work that its own entry will cause.
const EFFORT: usize = 64;

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// A time during this write, unless the clock panics.
    #[inline]
    pub(super) fn now(&mut self) -> Option<Nanos> {
        if self.now.is_none() {
            let expiry = &self.engine.expiry;
            self.now = self.panic.catch(|| expiry.now());
        }
        self.now
    }

    /// Removes what has expired in `set`, and returns whether it found anything.
    #[inline(always)]
    pub(super) fn remove_expired(&mut self, set: Set<'g, K, V, P>) -> bool {
        self.engine.expiry.is_in_use()
            && self
                .now()
                .is_some_and(|now| set.due().has_come(time(now)) && self.review(set, now))
    }

    /// Reads every entry of `set`, and gives it a new due time.
    #[inline(never)]
    fn review(&mut self, set: Set<'g, K, V, P>, now: Nanos) -> bool {
        let (expiry, token) = (&self.engine.expiry, self.guard.scope().token());
        set.due().begin_review(token);
        let (ways, mut earliest, mut found) = (set.occupied(Eligible::default()), None, false);
        ways.clone().for_each(|way| way.prefetch_entry());
        for way in ways {
            let tenant = match self.guard.hold(way) {
                Ok(Some(tenant)) => tenant,
                Ok(None) => continue,
                // The move gives the new sets their due times.
                Err(Frozen) => return found,
            };
            let times = tenant.entry().times();
            if expiry.is_over(times, now) {
                found = true;
                if self.remove(&tenant, RemovalCause::Expired).is_some() {
                    continue;
                }
            }
            earliest = [earliest, expiry.earliest(times)]
                .into_iter()
                .flatten()
                .min();
        }
        set.due().end_review(token, earliest);
        found
    }

    /// Sweeps on from `position` with this much effort, and returns where it has stopped. That may
    /// be the end of all positions.
    pub(super) fn sweep_from(&mut self, mut position: u64, mut effort: usize, now: Nanos) -> u64 {
        let end = self.guard.stage().geometry().positions();
        while effort > 0 && position < end {
            let (stop, skipped) = self.guard.stage().skip_undue(position, time(now), effort);
            (position, effort) = (stop, effort - skipped);
            if skipped == 0 {
                let set = self.guard.home(position, self);
                effort -= 1;
                if set.due().has_come(time(now)) {
                    effort = effort.saturating_sub(set.occupied(Eligible::default()).len());
                    self.review(set, now);
                }
                // If the set began to move meanwhile, what it has become is still to be swept.
                if !set.is_frozen() {
                    position = set.end();
                }
            }
        }
        position
    }

    /// This call's share of the sweeping.
    #[inline(never)]
    pub(super) fn sweep_a_little(&mut self) {
        let broom = &self.guard.local().broom;
        if let Some(now) = self.now() {
            let stop = self.sweep_from(broom.get(), EFFORT, now);
            broom.set(stop % self.guard.stage().geometry().positions());
        }
    }
}
