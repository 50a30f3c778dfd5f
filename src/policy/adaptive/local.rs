//! What the policy keeps for each writing thread, so that most admissions write no shared line.

use std::cell::Cell;

use super::clock::SharedClock;
use super::hand::Hand;
use super::sampling::Schedule;
use super::stamp::TURN;
use super::statistics::Buffer;
use super::window::Window;
use crate::table::{Geometry, Set};

/// A thread moves the shared clock once it has admitted this much.
const CLOCK_STEP: u64 = TURN / 48;

#[repr(C)]
pub(crate) struct Local {
    /// What it has admitted and not yet added to the clock. It starts at a random part of a step, or
    /// threads that take turns would all move the clock at once, by a whole turn.
    unpublished: Cell<u64>,
    /// The clock as it last saw or left it.
    clock_seen: Cell<u64>,
    pub(super) window: Window,
    pub(super) hand: Hand,
    pub(super) census: Schedule,
    pub(super) observed: Buffer,
}

impl Local {
    /// `seed` is well mixed.
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            unpublished: Cell::new(seed % CLOCK_STEP),
            clock_seen: Cell::new(0),
            window: Window::default(),
            hand: Hand::new(seed),
            census: Schedule::default(),
            observed: Buffer::default(),
        }
    }

    /// Counts an admission of this share to `set`. `now` is a reading of `clock`.
    #[inline]
    pub(super) fn advance(&self, clock: &SharedClock, now: u64, share: u64, set: Set<'_>) {
        if self.clock_seen.get() != now {
            self.catch_up(clock, now, set.geometry());
        }
        let unpublished = self.unpublished.get() + share;
        self.unpublished.set(unpublished);
        if unpublished >= CLOCK_STEP {
            self.unpublished.set(unpublished % CLOCK_STEP);
            let steps = unpublished - unpublished % CLOCK_STEP;
            clock.advance(steps);
            self.clock_seen.set(now.wrapping_add(steps));
            self.hand.note_own_step(steps);
        }
    }

    /// Another call has moved the clock to `now`.
    #[cold]
    #[inline(never)]
    fn catch_up(&self, clock: &SharedClock, now: u64, geometry: &Geometry) {
        let passed = now.wrapping_sub(self.clock_seen.replace(now)).min(TURN);
        if clock.was_moved_by_another_thread() {
            self.hand.note_others();
            self.window.leap(passed, geometry);
        }
    }
}
