//! Removing what has expired, from sets whose due time has come.
//!
//! While entries are expiring, the sweeps of all records move one hand round the table, so the pace
//! follows the number of writes and not how many threads make them. With a hand each, they would spend
//! their effort on passing the sets that the others have just swept. The hand is only a hint: a race for
//! it sweeps a few sets twice, or leaves them to the next round.
//!
//! While nothing is likely to be due, each record looks round from a place of its own, and writes no
//! shared line. So does a write that is about to evict.

use super::parts::{Parts, feature};
use super::write::Write;
use crate::policy::RemovalCause;
use crate::services::clock::Nanos;
use crate::services::deadline::{Time, time};
use crate::support::IS_MODEL;
use crate::table::{Due, Eligible, Frozen, Set};

/// One in this many writes sweeps, for the others too.
pub(super) const CALLS_PER_SWEEP: u64 = if IS_MODEL { u64::MAX } else { 16 };

/// What one sweep may spend. A set with something due costs one more than it has entries, and any
/// other costs one. So a write does four times the work that its own entry will cause.
const EFFORT: usize = 64;

/// What a write spends on a sweep before it evicts a live entry, if anything may be due.
const EFFORT_BEFORE_EVICTING: usize = 32;

impl Parts {
    /// Call it after an entry with this deadline has been linked in `set`.
    #[inline]
    pub(super) fn note_deadline(&self, set: Set<'_>, deadline: Time) {
        set.due().lower_to(deadline);
        if deadline < self.next_due.get() {
            self.next_due.set(deadline);
        }
    }
}

impl<'w> Write<'w> {
    /// A time during this write, unless the clock panics.
    #[inline]
    pub(super) fn now(&mut self) -> Option<Nanos> {
        if self.now.is_none() {
            let expiry = &self.raw.parts.expiry;
            self.now = self.panic.catch(|| expiry.now());
        }
        self.now
    }

    /// Removes what has expired in `set`, and returns whether it found anything.
    #[inline]
    pub(super) fn remove_expired(&mut self, set: Set<'w>) -> bool {
        self.raw.parts.has(feature::DEADLINES)
            && self
                .now()
                .is_some_and(|now| set.is_due(time(now)) && self.review(set, now))
    }

    /// The same for the write's own set, and then for a few others.
    #[inline(never)]
    pub(super) fn remove_expired_nearby(&mut self) -> bool {
        let (departures, home) = (self.departures, self.home(self.place.position));
        let next_due = self.raw.parts.next_due.get();
        if !self.remove_expired(home) && !IS_MODEL {
            if let Some(now) = self.now().filter(|now| time(*now) >= next_due) {
                self.sweep_alone(EFFORT_BEFORE_EVICTING, now);
            }
        }
        self.departures != departures
    }

    /// Reads every entry of `set`, and gives it a new due time.
    #[inline(never)]
    fn review(&mut self, set: Set<'w>, now: Nanos) -> bool {
        let (parts, token) = (self.raw.parts, 2 * (self.writer.id() as u64 + 1));
        set.due().begin_review(token);
        let (ways, mut earliest, mut found) = (set.occupied(Eligible::default()), None, false);
        if !IS_MODEL {
            ways.clone().for_each(|way| way.prefetch_entry());
        }
        for way in ways {
            let held = match self.writer.hold(set, way) {
                Ok(Some(held)) => held,
                Ok(None) => continue,
                // The migration gives the new sets their due times.
                Err(Frozen) => return found,
            };
            let times = parts.kind().times(held.entry());
            if parts.expiry.is_over(times, now) {
                found = true;
                if self.evict(set, &held, RemovalCause::Expired) {
                    continue;
                }
            }
            earliest = [earliest, parts.expiry.earliest(times)]
                .into_iter()
                .flatten()
                .min();
        }
        set.due().end_review(token, earliest);
        found
    }

    /// Sweeps on from `position` with this much effort, and returns where it has stopped. That may be the
    /// end of all positions. It also returns the earliest due time of the sets that it has passed.
    pub(super) fn sweep_from(
        &mut self,
        mut position: u64,
        effort: &mut usize,
        now: Nanos,
    ) -> (u64, Time) {
        let (table, mut earliest) = (&self.raw.parts.tables.entries, Time::MAX);
        while *effort > 0 && position < table.stage(self.writer).geometry().positions() {
            let stage = table.stage(self.writer);
            let first = stage.geometry().set_at(position);
            let dues = stage.dues().get(first..).unwrap_or_default();
            let (skipped, soonest) = Due::count_later(&dues[..dues.len().min(*effort)], time(now));
            // The due times of sets that have moved say nothing.
            if skipped > 0 && !stage.is_moving() {
                (position, earliest) = (
                    stage.geometry().start_of(first + skipped),
                    earliest.min(soonest),
                );
                *effort -= skipped;
                continue;
            }
            let set = self.home(position);
            *effort -= 1;
            if set.is_due(time(now)) {
                *effort = effort.saturating_sub(set.occupied(Eligible::default()).len());
                self.review(set, now);
            }
            // If the set began to move meanwhile, what it has become is still to be swept.
            if !set.is_frozen() {
                (position, earliest) = (set.end(), earliest.min(set.due().time()));
            }
        }
        (position, earliest)
    }

    /// This call's share of the sweeping.
    #[inline(never)]
    pub(super) fn sweep_a_little(&mut self) {
        let (parts, departures) = (self.raw.parts, self.departures);
        let Some(now) = self.now() else {
            return;
        };
        if time(now) >= parts.next_due.get() {
            return self.sweep_at_the_hand(now);
        }
        self.sweep_alone(EFFORT, now);
        if self.departures != departures {
            // The hint was wrong. The hand takes over from here.
            parts
                .sweep_hand
                .set(self.writer.scratch().sweep_position.get());
            parts.next_due.set(time(now));
        }
    }

    fn sweep_at_the_hand(&mut self, now: Nanos) {
        let (hand, stride) = (
            &self.raw.parts.sweep_hand,
            &self.writer.scratch().sweep_stride,
        );
        let start = hand.get();
        // Sweeps that begin meanwhile start where this one is likely to stop.
        let guess = start + stride.get();
        hand.set(guess);
        let (stop, passed) = self.sweep(start, EFFORT, now);
        stride.set(passed);
        // If this was the last thing due, the round goes on from here and not from somewhere else.
        self.writer.scratch().sweep_position.set(stop);
        if hand.get() == guess {
            hand.set(stop);
        }
    }

    #[inline(never)]
    fn sweep_alone(&mut self, effort: usize, now: Nanos) {
        let position = &self.writer.scratch().sweep_position;
        position.set(self.sweep(position.get(), effort, now).0);
    }

    /// Returns where it has stopped, and how many positions it has passed.
    fn sweep(&mut self, start: u64, mut effort: usize, now: Nanos) -> (u64, u64) {
        let (parts, scratch) = (self.raw.parts, self.writer.scratch());
        let stage = parts.tables.entries.stage(self.writer);
        let positions = stage.geometry().positions();
        let (mut position, mut passed) = (start % positions, 0);
        // A sweep that starts in the middle may go on from the beginning, once.
        for _ in 0..if position == 0 { 1 } else { 2 } {
            let (stop, earliest) = self.sweep_from(position, &mut effort, now);
            passed += stop - position;
            scratch
                .earliest_in_sweep
                .set(scratch.earliest_in_sweep.get().min(earliest));
            if stop < positions {
                return (stop, passed);
            }
            position = 0;
            // An entry that this record has not seen may be due sooner, and is found by the next round.
            let earliest = scratch.earliest_in_sweep.replace(Time::MAX);
            if parts.next_due.get() <= time(now) && earliest > time(now) {
                parts.next_due.set(earliest);
            }
        }
        (0, passed)
    }
}
