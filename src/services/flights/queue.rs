//! The callers who wait for one key's load.
//!
//! A queue outlasts a holder. If that gives no value, the first waiter is woken to take over, and its
//! new flight inherits the queue. So n callers whose loaders all fail cost n wakes, and not n² / 2.
//!
//! Nothing of the user's runs under the lock. Wakers and answers are taken out, and are woken and
//! dropped after it.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError};
use std::task::Waker;

use super::cycle::{CallId, Holder};
use super::relay;
use crate::services::clock::Nanos;
use crate::support::sync::{Mutex, MutexGuard};
use crate::support::unwind::HeldPanic;
use crate::table::Erased;

pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// How a holder gives its permit back, and what a waiter is told.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// With a value, and whether that was written. It may have left the cache at once.
    Value(Erased, bool),
    Error(SharedError),
    /// A bulk loader has left the key out.
    Absent,
    /// The waiter should look in the cache again.
    Retry,
    /// One waiter should take over. No waiter is told this.
    Nothing,
}

/// In the order in which they are answered, or woken to take over.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// A bulk call. It takes any outcome, and never the permit.
    Bulk,
    /// A thread is sure to run when it is woken, so it goes before a task.
    Thread,
    Task,
    /// It has turned down a value that it waited for, or was woken twice for nothing, and is now
    /// woken only for the permit. Otherwise each of n serial updates would wake all the others.
    PermitOnly,
}

/// A waiter's place in the queue.
pub(crate) type Number = (Role, u64);

struct Waiter {
    waker: Option<Waker>,
    /// The type of error that it would share.
    error: Option<TypeId>,
    /// The first of the key's flights whose value is new enough for it. One that a write has voided is not.
    first_round: u64,
}

#[derive(Default)]
pub(crate) struct Waiters {
    waiting: BTreeMap<Number, Waiter>,
    answered: BTreeMap<Number, Outcome>,
    arrivals: u64,
    /// That of the latest flight which has taken the queue over.
    round: u64,
}

pub(crate) struct Queue {
    waiters: Mutex<Waiters>,
    /// The call that has the permit, and when that times out. Relaxed: the flight's state orders them.
    pub(crate) holder: Holder,
    deadline: AtomicU64,
}

impl Queue {
    pub(crate) fn new(holder: CallId, deadline: Nanos) -> Self {
        Self {
            waiters: Mutex::new(Waiters::default()),
            holder: Holder::new(holder),
            deadline: deadline.into(),
        }
    }

    /// Does nothing if the flight of `round` has timed out already, and a later one has taken over.
    pub(crate) fn hand_over(&self, holder: CallId, deadline: Nanos, round: u64) {
        let mut waiters = self.lock();
        if round >= waiters.round {
            waiters.round = round;
            self.holder.set(holder);
            self.deadline.store(deadline, Relaxed);
        }
    }

    pub(crate) fn deadline(&self) -> Nanos {
        self.deadline.load(Relaxed)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Waiters> {
        self.waiters.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What must wait until the lock is released.
#[derive(Default)]
#[must_use]
pub(crate) struct Wakes(Vec<Waker>);

impl Wakes {
    pub(crate) fn wake(self, panic: &mut HeldPanic) {
        if !self.0.is_empty() {
            relay::wake_all(self.0, panic);
        }
    }
}

impl Waiters {
    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn join(&mut self, role: Role, error: Option<TypeId>, first_round: u64) -> Number {
        self.arrivals += 1;
        self.waiting.insert(
            (role, self.arrivals),
            Waiter {
                waker: None,
                error,
                first_round,
            },
        );
        (role, self.arrivals)
    }

    /// Takes the answer if there is one, or else exchanges the waker.
    pub(crate) fn check(&mut self, number: Number, waker: &mut Option<Waker>) -> Option<Outcome> {
        if let Some(waiter) = self.waiting.get_mut(&number) {
            std::mem::swap(&mut waiter.waker, waker);
        }
        self.answered.remove(&number)
    }

    pub(crate) fn leave(&mut self, number: Number) -> (Option<Waker>, Option<Outcome>) {
        let waker = self.waiting.remove(&number).and_then(|waiter| waiter.waker);
        (waker, self.answered.remove(&number))
    }

    /// Answers those whom the outcome of this round's flight satisfies. It visits no others, unless that
    /// is an error.
    pub(crate) fn answer(&mut self, outcome: &Outcome, round: u64, wakes: &mut Wakes) {
        let end = match outcome {
            Outcome::Nothing | Outcome::Absent => Role::Thread,
            Outcome::Value(..) | Outcome::Error(_) | Outcome::Retry => Role::PermitOnly,
        };
        let mut answers = Vec::new();
        for (number, waiter) in self.waiting.range(..(end, 0)) {
            let is_in_time = waiter.first_round <= round;
            answers.push((
                *number,
                match outcome {
                    Outcome::Value(..) | Outcome::Absent if is_in_time => outcome.clone(),
                    Outcome::Error(error)
                        if is_in_time && waiter.error == Some((**error).type_id()) =>
                    {
                        outcome.clone()
                    }
                    Outcome::Error(_) if number.0 != Role::Bulk => continue,
                    _ => Outcome::Retry,
                },
            ));
        }
        for (number, answer) in answers {
            wakes
                .0
                .extend(self.waiting.remove(&number).and_then(|waiter| waiter.waker));
            self.answered.insert(number, answer);
        }
    }

    /// Wakes the first who would take the permit.
    pub(crate) fn call_next(&mut self, wakes: &mut Wakes) {
        if let Some((_, next)) = self.waiting.range_mut((Role::Thread, 0)..).next() {
            wakes.0.extend(next.waker.take());
        }
    }
}
