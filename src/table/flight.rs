//! The memory and the state of one load in flight.
//!
//! A flight belongs to one *leader*: the caller who has the permit to load its key. The flight is
//! an allocation of its own, whose address never changes. A slot in the table of flights points to
//! it, and a migration may move that pointer to another slot. The leader keeps the address, in a
//! [`Lead`], until it *lands*, which is to give the permit back.
//!
//! A flight keeps its key in a [reserved entry](super::entry::Reserved), and the loaded value is
//! later written beside that key. So a value cannot be stored under any other key, and other
//! threads can compare the key at all times. From then on the flight and the table of entries each
//! own a share of that entry, and the last to give its share up frees it.
//!
//! | Flag | Who sets it | Meaning |
//! |---|---|---|
//! | `LED` | the leader, until it lands | Somebody has the permit. |
//! | `VOID` | a write to the key, or a timeout | The leader may not store. |
//! | `CLOSED` | the leader | It has begun to store, so a new follower is too late for its value. |
//! | `AWAITED` | a follower | The flight has a queue, and lands under that queue's lock. |
//! | `USURPED` | a caller who finds it timed out | It holds its key no longer. |
//! | `SEEN` | whoever compares its key | The key must last until the flight is freed. |
//! | `ENDED` | the leader, if it was never `SEEN` | The key is gone, and the flight matches none. |
//! | `UNLISTED` | whoever takes it out of the table | That thread or the leader retires it. |
//!
//! Of those two, the later one retires it. The state is `SeqCst` throughout, in one order with the
//! slots and control words.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64 as StdAtomicU64, Ordering::Relaxed};

use super::entry::{EntryRef, KeyRef};
use super::spares::{FLIGHT_CLASS, Spares, release};
use super::word::Word;
use crate::reclaim::Size;
use crate::support::sync::{AtomicU64, Ordering::SeqCst, trace};
use crate::support::unwind::HeldPanic;

#[derive(Clone, Copy)]
pub(crate) struct FlightState(pub(super) u64);

impl FlightState {
    pub(super) const LED: u64 = 1;
    pub(super) const VOID: u64 = 1 << 1;
    const CLOSED: u64 = 1 << 2;
    pub(super) const AWAITED: u64 = 1 << 3;
    const USURPED: u64 = 1 << 4;
    const SEEN: u64 = 1 << 5;
    const ENDED: u64 = 1 << 6;
    pub(super) const UNLISTED: u64 = 1 << 7;

    #[inline]
    pub(super) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    /// Whether somebody has the key's permit, and may keep it.
    #[inline]
    pub(crate) fn holds_key(self) -> bool {
        self.0 & (Self::LED | Self::USURPED) == Self::LED
    }

    #[inline]
    pub(crate) fn is_void(self) -> bool {
        self.has(Self::VOID)
    }

    pub(crate) fn is_closed(self) -> bool {
        self.has(Self::CLOSED)
    }

    #[inline]
    pub(crate) fn is_awaited(self) -> bool {
        self.has(Self::AWAITED)
    }

    /// Whether its leader has yet to land, in time or not.
    pub(crate) fn has_leader(self) -> bool {
        self.has(Self::LED)
    }

    pub(crate) fn is_unlisted(self) -> bool {
        self.has(Self::UNLISTED)
    }
}

/// `D` is what the layers above keep for each load.
#[repr(C, align(16))]
pub(crate) struct Flight<D> {
    /// As an entry's, so that a table can hold flights too.
    pub(super) header: StdAtomicU64,
    pub(super) entry: Word,
    pub(super) state: AtomicU64,
    /// Whether the entry has got its value. Relaxed: only the leader writes it, before it lands.
    pub(super) is_filled: AtomicBool,
    /// The way that it was listed in, as a hint. Relaxed: only the leader uses it.
    pub(super) way: AtomicU32,
    pub(crate) details: D,
}

impl<D> Flight<D> {
    /// # Safety
    ///
    /// `entry` is from a table of these flights.
    #[inline]
    pub(super) unsafe fn of(entry: EntryRef<'_>) -> &Self {
        trace::read(entry.address());
        // SAFETY: the caller's promise.
        unsafe { &*entry.word.pointer().cast() }
    }

    #[inline]
    pub(crate) fn state(&self) -> FlightState {
        FlightState(self.state.load(SeqCst))
    }

    /// Sets flags, and returns the state before.
    #[inline]
    pub(super) fn set(&self, flags: u64) -> FlightState {
        FlightState(self.state.fetch_or(flags, SeqCst))
    }

    /// Its key, unless it has ended.
    pub(crate) fn key(&self) -> Option<KeyRef<'_>> {
        // Many threads may look at the flight of a hot key, and only the first has to write.
        let mut state = self.state();
        if !state.has(FlightState::SEEN | FlightState::ENDED) {
            state = self.set(FlightState::SEEN);
        }
        (!state.has(FlightState::ENDED)).then_some(KeyRef(self.entry, PhantomData))
    }

    pub(crate) fn void(&self) {
        self.set(FlightState::VOID);
    }

    pub(crate) fn usurp(&self) {
        self.set(FlightState::VOID | FlightState::USURPED);
    }

    /// Ends it unless another thread has looked at it. Returns whether it did.
    #[inline]
    pub(super) fn end_if_unseen(&self) -> bool {
        let seen = FlightState::SEEN | FlightState::AWAITED;
        let end = |state: u64| (state & seen == 0).then_some(state | FlightState::ENDED);
        self.state.fetch_update(SeqCst, SeqCst, end).is_ok()
    }

    /// Call it under the queue's lock. Returns the state before.
    pub(crate) fn await_it(&self) -> FlightState {
        self.set(FlightState::AWAITED)
    }

    /// Gives up the flight's claim to its entry.
    ///
    /// # Safety
    ///
    /// No thread can get the key from this flight any more, and this happens once.
    #[inline]
    pub(super) unsafe fn release_key(&self, spares: &mut Spares, panic: &mut HeldPanic) {
        let has_value = self.is_filled.load(Relaxed);
        // SAFETY: the caller's promise. The flight owns the entry, or a share once that is filled.
        unsafe { release(self.entry, has_value, spares.kind, Some(spares), panic) };
    }

    /// # Safety
    ///
    /// The caller owns the flight at `word`, and no thread can see it.
    #[inline]
    pub(super) unsafe fn dispose(word: Word, spares: &mut Spares, panic: &mut HeldPanic) -> Size {
        let flight = word.pointer().cast::<Self>();
        // SAFETY: the caller's promise. An ended flight has released its key already.
        unsafe {
            let has_key = !FlightState((*flight).state.load(Relaxed)).has(FlightState::ENDED);
            if has_key {
                (*flight).release_key(spares, panic);
            }
            panic.catch(|| flight.drop_in_place());
            spares.put(flight.cast(), FLIGHT_CLASS);
            size_of_flight(has_key)
        }
    }
}

/// A flight that still has its key may have the last share of a value too.
#[inline]
pub(super) fn size_of_flight(has_key: bool) -> Size {
    Size {
        values: has_key.into(),
        weight: 0,
    }
}

/// The leader's ownership of its flight. The flight is not freed until this is given back, and it must
/// not be used after its cache has gone.
#[must_use]
pub(crate) struct Lead<D>(pub(super) NonNull<Flight<D>>);

// SAFETY: other threads share the flight already. Its key and value go to another thread only with a
// borrow of the cache, whose `Owner` has the bounds for that.
unsafe impl<D: Send + Sync> Send for Lead<D> {}
// SAFETY: as for `Send`.
unsafe impl<D: Send + Sync> Sync for Lead<D> {}

impl<D> Lead<D> {
    #[inline]
    pub(crate) fn flight(&self) -> &Flight<D> {
        trace::read(self.0.addr().get());
        // SAFETY: a flight is retired only after its leader has landed.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn key(&self) -> KeyRef<'_> {
        KeyRef(self.flight().entry, PhantomData)
    }

    /// Stops taking followers for the leader's value. Returns the state before.
    #[inline]
    pub(crate) fn close(&self) -> FlightState {
        // Only the leader sets this flag, and only once. Adding it takes no loop on x86.
        let state = FlightState(self.flight().state.fetch_add(FlightState::CLOSED, SeqCst));
        debug_assert!(!state.is_closed());
        state
    }
}
