//! The packed words of the write protocol, and the atomic that holds them.

use std::ptr;

use crate::geometry::MAX_WAYS;
use crate::sync::{AtomicPtr, Ordering};

/// What a slot or a control word holds: a pointer to an entry, or a ticket. All zeroes is ticket 0.
///
/// The flags sit in the low bits that an entry's alignment leaves free.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word(*mut u8);

impl Word {
    const ENTRY: usize = 1;
    const PARITY: usize = 1 << 1;
    /// An entry without extras. It implies `ENTRY`, so that a hit tests one bit.
    const PLAIN: usize = 1 << 2;
    const FLAG_BITS: u32 = 3;
    const FLAGS: usize = (1 << Self::FLAG_BITS) - 1;

    #[inline]
    pub(super) fn for_entry(entry: *mut u8, extended: bool) -> Self {
        debug_assert_eq!(entry.addr() & Self::FLAGS, 0);
        let flags = Self::ENTRY | if extended { 0 } else { Self::PLAIN };
        Self(entry.map_addr(|address| address | flags))
    }

    #[inline]
    pub(super) fn for_ticket(ticket: Ticket) -> Self {
        Self(ptr::without_provenance_mut(
            (ticket.0 as usize) << Self::FLAG_BITS,
        ))
    }

    /// Whether it is a live slot, or an announced control word.
    #[inline]
    pub(super) fn is_entry(self) -> bool {
        self.0.addr() & Self::ENTRY != 0
    }

    #[inline]
    pub(super) fn are_all_entries(words: impl Iterator<Item = Self>) -> bool {
        words.fold(Self::ENTRY, |flag, word| flag & word.0.addr()) != 0
    }

    #[inline]
    pub(super) fn is_plain_entry(self) -> bool {
        self.0.addr() & Self::PLAIN != 0
    }

    #[inline]
    pub(super) fn pointer(self) -> *mut u8 {
        self.0.map_addr(|address| address & !Self::FLAGS)
    }

    #[inline]
    pub(super) fn ticket(self) -> Ticket {
        debug_assert!(!self.is_entry());
        Ticket((self.0.addr() >> Self::FLAG_BITS) as u64)
    }

    #[inline]
    pub(super) fn parity(self) -> bool {
        self.0.addr() & Self::PARITY != 0
    }

    #[inline]
    pub(super) fn with_parity(self, parity: bool) -> Self {
        let bit = if parity { Self::PARITY } else { 0 };
        Self(self.0.map_addr(|address| address & !Self::PARITY | bit))
    }
}

/// The number of an admission within its set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(u64);

impl Ticket {
    const BITS: u32 = u64::BITS - Seat::WAY_BITS - Seat::TAG_BITS;
    const MASK: u64 = (1 << Self::BITS) - 1;

    #[inline]
    pub(super) fn next(self) -> Self {
        Self((self.0 + 1) & Self::MASK)
    }

    /// Whether this ticket was drawn after `start`, and no later than `end`.
    pub(super) fn is_between(self, start: Self, end: Self) -> bool {
        let distance = |ticket: Self| ticket.0.wrapping_sub(start.0) & Self::MASK;
        (1..=distance(end)).contains(&distance(self))
    }
}

/// Where and when a key was admitted. It tells a helper all it needs to finish the admission.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Seat(u64);

impl Seat {
    const TAG_BITS: u32 = u8::BITS;
    const WAY_BITS: u32 = MAX_WAYS.next_power_of_two().trailing_zeros();
    const TICKET_SHIFT: u32 = Self::TAG_BITS + Self::WAY_BITS;

    #[inline]
    pub(super) fn new(ticket: Ticket, way: usize, tag: u8) -> Self {
        Self(ticket.0 << Self::TICKET_SHIFT | (way as u64) << Self::TAG_BITS | u64::from(tag))
    }

    #[inline]
    pub(super) fn ticket(self) -> Ticket {
        Ticket(self.0 >> Self::TICKET_SHIFT)
    }

    #[inline]
    pub(super) fn way(self) -> usize {
        (self.0 >> Self::TAG_BITS) as usize & ((1 << Self::WAY_BITS) - 1)
    }

    #[inline]
    pub(super) fn tag(self) -> u8 {
        self.0 as u8
    }
}

/// A slot or a control word.
///
/// Each `load` pairs with the `replace` that wrote its word, which publishes the entry behind it.
/// Both are `SeqCst` beyond that, so that operations on different keys agree on one order, and
/// because seize protects only such loads. On x86-64 it costs nothing more.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct AtomicWord(AtomicPtr<u8>);

impl AtomicWord {
    #[inline]
    pub(super) fn load(&self) -> Word {
        Word(self.0.load(Ordering::SeqCst))
    }

    /// A failure acquires like a `load`.
    #[inline]
    pub(super) fn replace(&self, current: Word, new: Word) -> bool {
        (self.0)
            .compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst)
            .is_ok()
    }
}

#[cfg(all(test, not(shim)))]
mod tests {
    use super::*;

    #[test]
    fn a_seat_keeps_its_largest_fields_apart() {
        let seat = Seat::new(Ticket(Ticket::MASK), MAX_WAYS - 1, 1);
        assert_eq!(
            (seat.ticket().0, seat.way(), seat.tag()),
            (Ticket::MASK, MAX_WAYS - 1, 1)
        );
    }

    #[test]
    fn tickets_keep_their_order_across_the_wrap() {
        let last = Ticket(Ticket::MASK);
        let (first, second) = (last.next(), last.next().next());
        assert_eq!(Word::for_ticket(last).ticket().0, Ticket::MASK);
        assert!(first.is_between(last, second) && second.is_between(last, second));
        assert!(!last.is_between(last, second) && !second.is_between(last, first));
    }
}
