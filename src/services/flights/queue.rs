//! The followers of one key: the callers who wait for its load.
//!
//! A queue outlasts a leader. If that gives no value, the first follower is woken to take over, and its
//! new flight inherits the queue. So n callers whose loaders all fail cost n wakes, and not n² / 2.
//!
//! Nothing of the user's runs under the lock. Wakers and answers are taken out, and are woken and
//! dropped after it.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, PoisonError};
use std::task::Waker;

use super::calls::CallId;
use super::cycle::CurrentLeader;
use crate::services::clock::Nanos;
use crate::support::sync::{Mutex, MutexGuard};
use crate::table::Erased;

pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// Whether a follower would return this error as its own.
pub(crate) type TakesError = fn(&SharedError) -> bool;

/// How a leader gives its permit back, and what a follower is told.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// With a value, and whether that was written. It may have left the cache at once.
    Value(Erased, bool),
    Error(SharedError),
    /// A bulk loader has left the key out.
    Absent,
    /// The follower should look in the cache again.
    Retry,
    /// One follower should take over. No follower is told this.
    Abandoned,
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

/// A follower's place in the queue.
pub(crate) type FollowerId = (Role, u64);

struct Waiting {
    waker: Option<Waker>,
    takes_error: TakesError,
    /// The first of the key's flights whose value is new enough for it. One that a write has voided is not.
    first_round: u64,
}

#[derive(Default)]
pub(crate) struct Followers {
    waiting: BTreeMap<FollowerId, Waiting>,
    answered: BTreeMap<FollowerId, Outcome>,
    arrivals: u64,
    /// The round, the call and the timeout of the latest flight that has had the queue.
    round: u64,
    pub(crate) leader: CurrentLeader,
    pub(crate) deadline: Nanos,
}

pub(crate) struct Queue(Mutex<Followers>);

impl Queue {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(Followers::default())))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Followers> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Followers {
    /// Does nothing if the flight of `round` has timed out already, and a later one has taken over.
    pub(crate) fn hand_over(&mut self, leader: CallId, deadline: Nanos, round: u64) {
        if round >= self.round {
            (self.round, self.deadline) = (round, deadline);
            self.leader.set(leader);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn join(&mut self, role: Role, takes_error: TakesError, round: u64) -> FollowerId {
        let waiting = Waiting {
            waker: None,
            takes_error,
            first_round: round,
        };
        self.arrivals += 1;
        self.waiting.insert((role, self.arrivals), waiting);
        (role, self.arrivals)
    }

    /// Takes the answer if there is one, or else exchanges the waker.
    pub(crate) fn poll(&mut self, id: FollowerId, waker: &mut Option<Waker>) -> Option<Outcome> {
        if let Some(waiting) = self.waiting.get_mut(&id) {
            mem::swap(&mut waiting.waker, waker);
        }
        self.answered.remove(&id)
    }

    pub(crate) fn leave(&mut self, id: FollowerId) -> (Option<Waker>, Option<Outcome>) {
        let waker = self.waiting.remove(&id).and_then(|waiting| waiting.waker);
        (waker, self.answered.remove(&id))
    }

    /// Answers those whom the outcome of this round's flight satisfies, and returns their wakers. It
    /// visits no others, unless that is an error.
    pub(crate) fn answer(&mut self, outcome: &Outcome, round: u64) -> Vec<Waker> {
        let end = match outcome {
            Outcome::Abandoned | Outcome::Absent => Role::Thread,
            Outcome::Value(..) | Outcome::Error(_) | Outcome::Retry => Role::PermitOnly,
        };
        let (others, mut wakers) = (self.waiting.split_off(&(end, 0)), Vec::new());
        for (id, waiting) in mem::replace(&mut self.waiting, others) {
            let is_in_time = waiting.first_round <= round;
            let answer = match outcome {
                Outcome::Value(..) | Outcome::Absent if is_in_time => outcome,
                Outcome::Error(error) if is_in_time && (waiting.takes_error)(error) => outcome,
                Outcome::Error(_) if id.0 != Role::Bulk => {
                    self.waiting.insert(id, waiting);
                    continue;
                }
                _ => &Outcome::Retry,
            };
            self.answered.insert(id, answer.clone());
            wakers.extend(waiting.waker);
        }
        wakers
    }

    /// The waker of the first who would take the permit.
    pub(crate) fn successor(&mut self) -> Option<Waker> {
        let (_, first) = self.waiting.range_mut((Role::Thread, 0)..).next()?;
        first.waker.take()
    }
}
