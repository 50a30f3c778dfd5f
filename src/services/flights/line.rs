//! The callers who wait for one flight.
//!
//! Nothing of the user's runs under the lock: wakers and values are collected in [`Wakes`], and are
//! woken and dropped after it.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::task::Waker;

use super::relay;
use crate::support::sync::{Mutex, MutexGuard};
use crate::support::unwind::HeldPanic;

pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// How a holder gives its permit back.
pub(crate) enum Ending<V> {
    /// With a value, and whether its write took place. It may have left the cache at once.
    Value(Arc<V>, bool),
    /// With a value that it found in the cache. Onlookers take it, since they cannot load any more.
    Seen(Arc<V>),
    /// With a write for which nobody had come in time.
    Written,
    Error(SharedError),
    Nothing,
}

pub(crate) enum Answer<V> {
    Value(Arc<V>, bool),
    Error(SharedError),
    /// Look in the cache again.
    Retry,
}

/// In the order in which they are answered, or called to take over.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// It takes any value, and never the permit.
    Onlooker,
    /// A thread is sure to run when it is woken, so it goes before a task.
    Thread,
    Task,
    /// It has turned down a value that it waited for, or was woken twice for nothing, and is now
    /// woken only for the permit. Otherwise each of n serial updates would wake all the others.
    Picky,
}

#[derive(Clone, Copy)]
pub(crate) struct Wants {
    pub(crate) role: Role,
    /// The type of error that it would share.
    pub(crate) error: Option<TypeId>,
}

/// A waiter's place in the line.
pub(super) type Number = (Role, u64);

struct Waiting {
    waker: Option<Waker>,
    error: Option<TypeId>,
    /// The round in which it came after a write, or after the holder had begun to store.
    late_in: Option<u64>,
}

pub(super) struct Queue<V> {
    waiting: BTreeMap<Number, Waiting>,
    answered: BTreeMap<Number, Answer<V>>,
    arrivals: u64,
    /// How many holders have landed.
    round: u64,
}

pub(super) struct Line<V>(Mutex<Queue<V>>);

impl<V> Default for Line<V> {
    fn default() -> Self {
        Self(Mutex::new(Queue {
            waiting: BTreeMap::new(),
            answered: BTreeMap::new(),
            arrivals: 0,
            round: 0,
        }))
    }
}

impl<V> Line<V> {
    pub(super) fn lock(&self) -> MutexGuard<'_, Queue<V>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends everybody away.
    pub(super) fn dismiss(&self) -> Wakes<V> {
        let mut wakes = Wakes::keeping(Ending::Nothing);
        self.lock().call_next(true, &mut wakes);
        wakes
    }
}

/// What must wait until the lock is released.
#[must_use]
pub(super) struct Wakes<V> {
    wakers: Vec<Waker>,
    ending: Ending<V>,
}

impl<V> Wakes<V> {
    pub(super) fn keeping(ending: Ending<V>) -> Self {
        let wakers = Vec::new();
        Self { wakers, ending }
    }

    #[inline]
    pub(super) fn wake(self, panic: &mut HeldPanic) {
        if !self.wakers.is_empty() {
            relay::wake_all(self.wakers, panic);
        }
        panic.catch(|| drop(self.ending));
    }
}

impl<V> Queue<V> {
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(super) fn join(&mut self, wants: Wants, is_in_time: bool) -> Number {
        self.arrivals += 1;
        let waiting = Waiting {
            waker: None,
            error: wants.error,
            late_in: (!is_in_time).then_some(self.round),
        };
        self.waiting.insert((wants.role, self.arrivals), waiting);
        (wants.role, self.arrivals)
    }

    /// Takes the answer if there is one, or else exchanges the waker.
    pub(super) fn check(&mut self, number: Number, waker: &mut Option<Waker>) -> Option<Answer<V>> {
        if let Some(waiting) = self.waiting.get_mut(&number) {
            std::mem::swap(&mut waiting.waker, waker);
        }
        self.answered.remove(&number)
    }

    pub(super) fn leave(&mut self, number: Number) -> (Option<Waker>, Option<Answer<V>>) {
        let waker = self
            .waiting
            .remove(&number)
            .and_then(|waiting| waiting.waker);
        (waker, self.answered.remove(&number))
    }

    /// Answers those whom `ending` satisfies. It visits no others, unless it is an error.
    pub(super) fn answer(&mut self, ending: Ending<V>) -> Wakes<V> {
        let mut wakes = Wakes::keeping(ending);
        let (round, end) = match wakes.ending {
            Ending::Nothing | Ending::Seen(_) => (self.round, Role::Thread),
            _ => (self.round, Role::Picky),
        };
        self.round += 1;
        let answer_of = |(number, waiting): (&Number, &Waiting)| {
            let is_in_time = waiting.late_in != Some(round);
            let answer = match &wakes.ending {
                Ending::Value(value, stored) if is_in_time => {
                    Answer::Value(Arc::clone(value), *stored)
                }
                Ending::Seen(value) if is_in_time => Answer::Value(Arc::clone(value), true),
                Ending::Error(error)
                    if is_in_time && waiting.error == Some((**error).type_id()) =>
                {
                    Answer::Error(Arc::clone(error))
                }
                Ending::Error(_) if number.0 != Role::Onlooker => return None,
                _ => Answer::Retry,
            };
            Some((*number, answer))
        };
        let answers: Vec<_> = self
            .waiting
            .range(..(end, 0))
            .filter_map(answer_of)
            .collect();
        for (number, answer) in answers {
            self.settle(number, answer, &mut wakes);
        }
        wakes
    }

    /// Wakes the first who would take the permit, or sends all away if the flight has ended.
    pub(super) fn call_next(&mut self, has_ended: bool, wakes: &mut Wakes<V>) {
        if has_ended {
            while let Some(number) = self.waiting.keys().next().copied() {
                self.settle(number, Answer::Retry, wakes);
            }
        } else if let Some((_, next)) = self.waiting.range_mut((Role::Thread, 0)..).next() {
            wakes.wakers.extend(next.waker.take());
        }
    }

    fn settle(&mut self, number: Number, answer: Answer<V>, wakes: &mut Wakes<V>) {
        wakes.wakers.extend(
            self.waiting
                .remove(&number)
                .and_then(|waiting| waiting.waker),
        );
        self.answered.insert(number, answer);
    }
}
