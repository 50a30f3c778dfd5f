//! One key's load: who has its permit, and whether a write has won against it.
//!
//! ```text
//!            ┌──────────── taken by a waiter or a newcomer ────────────┐
//!            ▼                                                         │
//! listed ─▶ held ──close──▶ storing ──land, with others in line──▶ free
//!            └────────────────┴───────land, with nobody──▶ ended ◀─────┘ the last one leaves
//! ```
//!
//! A write voids a flight in any state, and the next holder starts with a clean one. The state is
//! `SeqCst` throughout, in one order with the slots.

use std::sync::{Arc, RwLock, TryLockError};

use super::line::{Ending, Line, Wakes};
use crate::reclaim::OnceBox;
use crate::support::sync::{AtomicUsize, Ordering::SeqCst};
use crate::table::Place;

const HELD: usize = 1;
const VOID: usize = 1 << 1;
/// The holder has begun to store, and from then on its value can be removed again unnoticed.
const CLOSED: usize = 1 << 2;
/// Somebody has joined the line. From then on, the flight lands under the line's lock.
const AWAITED: usize = 1 << 3;
const ENDED: usize = 1 << 4;

pub(crate) struct Flight<K, V> {
    /// Where the key belongs in the cache.
    pub(crate) place: Place,
    /// No other flight has it.
    pub(super) generation: u64,
    state: AtomicUsize,
    /// The address of the entry that the holder means to replace. It is set before `CLOSED`.
    replacing: AtomicUsize,
    /// The lock is only ever tried. It lets the holder move the key on when nobody is comparing it.
    key: RwLock<Option<K>>,
    line: OnceBox<Arc<Line<V>>>,
}

pub(super) enum Refusal {
    Held,
    Landed,
}

/// When a waiter has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// The holder's value is still good for it.
    InTime,
    AfterAWrite,
    /// The holder's loader has ended, and it lands without waiting for anything.
    DuringTheStore,
}

/// A flight that has just been voided.
#[derive(Clone, Copy)]
pub(crate) struct Voided {
    pub(crate) place: Place,
    /// The entry that its holder may still replace, since it has passed its last check.
    pub(crate) replacing: Option<usize>,
}

impl<K, V> Flight<K, V> {
    pub(super) fn held(place: Place, key: K) -> Self {
        static GENERATIONS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        Self {
            place,
            generation: GENERATIONS.fetch_add(1, SeqCst),
            state: AtomicUsize::new(HELD),
            replacing: AtomicUsize::new(0),
            key: RwLock::new(Some(key)),
            line: OnceBox::new(),
        }
    }

    /// Lends the key, unless it has moved on.
    #[inline]
    pub(crate) fn with_key<R>(&self, work: impl FnOnce(&K) -> R) -> Option<R> {
        match self.key.try_read() {
            Ok(key) => key.as_ref().map(work),
            Err(TryLockError::WouldBlock | TryLockError::Poisoned(_)) => None,
        }
    }

    /// Whether this is a flight of the key that `is_key` picks. For the instant in which its value
    /// is stored the key may be gone, and then any key counts.
    #[inline]
    pub(crate) fn may_be_for(&self, is_key: impl FnOnce(&K) -> bool) -> bool {
        self.state.load(SeqCst) & ENDED == 0 && self.with_key(is_key).unwrap_or(true)
    }

    /// The same for a write, which must also stop the holder of a void flight. That takes in one that
    /// is being stranded, and is judged by one reading of the state so that it cannot slip through.
    #[inline]
    pub(crate) fn concerns_write(&self, is_key: impl FnOnce(&K) -> bool) -> bool {
        let state = self.state.load(SeqCst);
        state & VOID != 0 || (state & ENDED == 0 && self.with_key(is_key).unwrap_or(true))
    }

    /// Only the holder calls it, and the flight then ends when it lands.
    #[inline]
    pub(crate) fn take_key(&self) -> Option<K> {
        self.key.try_write().ok()?.take()
    }

    pub(crate) fn void(&self) -> Voided {
        self.voided(self.state.fetch_or(VOID, SeqCst) & CLOSED != 0)
    }

    fn voided(&self, is_closed: bool) -> Voided {
        let replacing = is_closed.then(|| self.replacing.load(SeqCst));
        Voided {
            place: self.place,
            replacing: replacing.filter(|address| *address != 0),
        }
    }

    #[inline]
    pub(crate) fn is_void(&self) -> bool {
        self.state.load(SeqCst) & VOID != 0
    }

    /// Stops taking waiters for the holder's value, and returns whether it has any.
    #[inline]
    pub(crate) fn close(&self, replacing: Option<usize>) -> bool {
        let address = replacing.unwrap_or(0);
        if self.replacing.load(SeqCst) != address {
            self.replacing.store(address, SeqCst);
        }
        self.state.fetch_or(CLOSED, SeqCst) & AWAITED != 0
    }

    pub(super) fn try_take(&self) -> Result<(), Refusal> {
        let take = |state: usize| (state & (HELD | ENDED) == 0).then_some(HELD | AWAITED);
        match self.state.fetch_update(SeqCst, SeqCst, take) {
            Ok(_) => Ok(()),
            Err(state) if state & ENDED != 0 => Err(Refusal::Landed),
            Err(_) => Err(Refusal::Held),
        }
    }

    pub(super) fn line(&self) -> &Arc<Line<V>> {
        self.line.get_or_init(Arc::default)
    }

    pub(super) fn has_line(&self, line: &Arc<Line<V>>) -> bool {
        self.line.get().is_some_and(|own| Arc::ptr_eq(own, line))
    }

    /// Call it under the line's lock. Returns `None` if the waiter is turned away.
    pub(super) fn admit_waiter(&self, would_take_over: bool) -> Option<Arrival> {
        let state = self.state.fetch_or(AWAITED, SeqCst);
        let is_welcome = state & ENDED == 0 && (would_take_over || state & HELD != 0);
        is_welcome.then_some(match state & (VOID | CLOSED) {
            0 => Arrival::InTime,
            VOID => Arrival::AfterAWrite,
            _ => Arrival::DuringTheStore,
        })
    }

    /// Returns whether the flight has ended, and whom to wake.
    pub(super) fn land(&self, ending: Ending<V>) -> (bool, Wakes<V>) {
        let end_alone = |state: usize| (state & AWAITED == 0).then_some(ENDED);
        if self.state.fetch_update(SeqCst, SeqCst, end_alone).is_ok() {
            return (true, Wakes::keeping(ending));
        }
        let has_key = self.with_key(|_| ()).is_some();
        let mut queue = self.line().lock();
        let mut wakes = queue.answer(ending);
        let is_over = !has_key || queue.is_empty();
        // It may have been stranded meanwhile, and then stays ended.
        let next = |state| (state & ENDED == 0).then_some(if is_over { ENDED } else { AWAITED });
        let has_ended = self.state.fetch_update(SeqCst, SeqCst, next).is_err() || is_over;
        queue.call_next(has_ended, &mut wakes);
        (has_ended, wakes)
    }

    /// After a waiter has left: passes on the call to take a free permit, or ends the flight.
    pub(super) fn pass_on(&self) -> (bool, Wakes<V>) {
        let (mut queue, mut wakes) = (self.line().lock(), Wakes::keeping(Ending::Nothing));
        let is_free = |state: usize| state & (HELD | ENDED) == 0;
        if queue.is_empty() {
            let end = |state: usize| is_free(state).then_some(ENDED);
            return (self.state.fetch_update(SeqCst, SeqCst, end).is_ok(), wakes);
        }
        if is_free(self.state.load(SeqCst)) {
            queue.call_next(false, &mut wakes);
        }
        (false, wakes)
    }

    /// For a stranded flight whose holder has landed.
    pub(super) fn end_storing(&self) {
        self.state.store(ENDED | VOID, SeqCst);
    }

    /// Ends a flight that is losing its place in the table. Returns it if its holder is storing.
    pub(super) fn strand(&self) -> Option<Voided> {
        let is_closed = self.state.fetch_or(ENDED | VOID, SeqCst) & CLOSED != 0;
        is_closed.then(|| self.voided(true))
    }
}

#[cfg(all(test, not(shim)))]
mod tests {
    use super::super::line::{Role, Wants};
    use super::*;

    /// Nothing could wake a waiter who joined it, since it has left the table.
    #[test]
    fn a_stranded_flight_takes_no_waiter_after_its_holder_lands() {
        let flight = Flight::<u8, u8>::held(Place::default(), 1);
        let (role, error) = (Role::Thread, None);
        assert!(flight.admit_waiter(true).is_some());
        flight.line().lock().join(Wants { role, error }, true);
        flight.strand();
        let (has_ended, _wakes) = flight.land(Ending::Nothing);
        assert!(has_ended && flight.admit_waiter(true).is_none());
    }
}
