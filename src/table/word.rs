//! The packed words of the write protocol, and the atomic that holds them.
//!
//! Words have 64 bits on every target, so tickets are as long on a 32-bit one.

use std::ptr;

use super::tags::tag_of;
use crate::support::error::MAX_WAYS;
use crate::support::sync::{AtomicU64, Ordering};

/// How many of a hash's top bits place a key in an elastic table.
pub(super) const PREFIX_BITS: u32 = 28;

/// What a slot or a control word holds: a pointer to an entry, or a ticket. All zeroes is ticket 0.
///
/// The flags sit in the low bits that an entry's alignment leaves free.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word(u64);

impl Word {
    pub(super) const ENTRY: u64 = 1;
    const PARITY: u64 = 1 << 1;
    /// Its set is being moved to the next table, and it will not change again.
    const FROZEN: u64 = 1 << 2;
    /// An entry whose weight is not 0. It implies `ENTRY`.
    pub(super) const WEIGHED: u64 = 1 << 3;
    const FLAG_BITS: u32 = 4;
    const FLAGS: u64 = (1 << Self::FLAG_BITS) - 1;

    pub(super) const ALIGNMENT: usize = 1 << Self::FLAG_BITS;
    pub(super) const PRISTINE: Self = Self(0);

    #[inline]
    pub(super) fn for_entry(entry: *mut u8, is_weighed: bool) -> Self {
        debug_assert_eq!(entry.addr() % Self::ALIGNMENT, 0);
        let flags = Self::ENTRY | if is_weighed { Self::WEIGHED } else { 0 };
        Self(entry.expose_provenance() as u64 | flags)
    }

    #[inline]
    pub(super) fn for_ticket(ticket: Ticket) -> Self {
        Self(ticket.0 << Self::FLAG_BITS)
    }

    #[inline]
    pub(super) fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    /// Whether it is a live slot, or an announced control word.
    #[inline]
    pub(super) fn is_entry(self) -> bool {
        self.has(Self::ENTRY)
    }

    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.has(Self::FROZEN)
    }

    #[inline]
    pub(super) fn is_unfrozen_entry(self) -> bool {
        // The borrow of a ticket sets the first flag.
        self.0.wrapping_sub(Self::ENTRY) & (Self::ENTRY | Self::FROZEN) == 0
    }

    /// Whether it is a control word that is neither announced nor frozen.
    #[inline]
    pub(super) fn is_idle(self) -> bool {
        self.unrest() == 0
    }

    /// 0 if it is idle.
    #[inline]
    pub(super) fn unrest(self) -> u64 {
        self.0 & (Self::ENTRY | Self::FROZEN)
    }

    #[inline]
    pub(super) fn frozen(self) -> Self {
        Self(self.0 | Self::FROZEN)
    }

    /// A frozen control word has no other use for the parity, so that marks the end of the move.
    pub(super) fn moved(self) -> Self {
        self.frozen().with_parity(true)
    }

    pub(super) fn is_moved(self) -> bool {
        self.is_frozen() && self.parity()
    }

    /// The word with which a frozen entry starts in the next table.
    pub(super) fn thawed(self) -> Self {
        Self(self.0 & !(Self::FROZEN | Self::PARITY))
    }

    #[inline]
    pub(super) fn address(self) -> usize {
        (self.0 & !Self::FLAGS) as usize
    }

    #[inline]
    pub(super) fn pointer(self) -> *mut u8 {
        ptr::with_exposed_provenance_mut(self.address())
    }

    #[inline]
    pub(super) fn ticket(self) -> Ticket {
        debug_assert!(!self.is_entry());
        Ticket(self.0 >> Self::FLAG_BITS)
    }

    #[inline]
    pub(super) fn parity(self) -> bool {
        self.has(Self::PARITY)
    }

    #[inline]
    pub(super) fn with_parity(self, parity: bool) -> Self {
        Self(self.0 & !Self::PARITY | if parity { Self::PARITY } else { 0 })
    }
}

/// The number of an admission within its set. Its 60 bits last 36 years at a billion a second.
///
/// An entry has room only for the low bits, its *serial*. The set's header keeps the rest, its *era*.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl Ticket {
    #[inline]
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline]
    pub(super) fn era(self) -> u64 {
        self.0 >> Seat::SERIAL_BITS
    }
}

/// What an entry knows of its key's hash and admission. A replacement inherits it.
///
/// From the top: the hash's prefix, the serial, the way, the number of times, and the hash's low byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Seat(u64);

impl Seat {
    const TIMES_SHIFT: u32 = u8::BITS;
    const TIMES_BITS: u32 = 2;
    const WAY_SHIFT: u32 = Self::TIMES_SHIFT + Self::TIMES_BITS;
    const WAY_BITS: u32 = MAX_WAYS.trailing_zeros();
    const SERIAL_SHIFT: u32 = Self::WAY_SHIFT + Self::WAY_BITS;
    const PREFIX_SHIFT: u32 = u64::BITS - PREFIX_BITS;
    const SERIAL_BITS: u32 = Self::PREFIX_SHIFT - Self::SERIAL_SHIFT;

    const TIMES: u64 = ((1 << Self::TIMES_BITS) - 1) << Self::TIMES_SHIFT;
    const HASH: u64 = u64::MAX << Self::PREFIX_SHIFT | u8::MAX as u64;

    /// The most times that an entry can carry.
    pub(super) const MOST_TIMES: usize = (1 << Self::TIMES_BITS) - 1;

    #[inline]
    pub(super) fn new(hash: u64, ticket: Ticket, way: usize) -> Self {
        let serial = ticket.0 % (1 << Self::SERIAL_BITS);
        Self(hash & Self::HASH | serial << Self::SERIAL_SHIFT | (way as u64) << Self::WAY_SHIFT)
    }

    #[inline]
    pub(super) fn unseated(times: usize) -> Self {
        Self((times as u64) << Self::TIMES_SHIFT)
    }

    #[inline]
    pub(super) fn with_times_of(self, other: Self) -> Self {
        Self(self.0 & !Self::TIMES | other.0 & Self::TIMES)
    }

    #[inline]
    pub(super) fn has_times(self) -> bool {
        self.0 & Self::TIMES != 0
    }

    #[inline]
    pub(super) fn times(self) -> usize {
        ((self.0 & Self::TIMES) >> Self::TIMES_SHIFT) as usize
    }

    #[inline]
    pub(super) fn ticket(self, era: u64) -> Ticket {
        let serial = (self.0 >> Self::SERIAL_SHIFT) % (1 << Self::SERIAL_BITS);
        Ticket(era << Self::SERIAL_BITS | serial)
    }

    /// The way of the admission. A move to another table does not change it.
    #[inline]
    pub(super) fn way(self) -> usize {
        (self.0 >> Self::WAY_SHIFT) as usize % MAX_WAYS
    }

    #[inline]
    pub(super) fn tag(self) -> u8 {
        tag_of(self.0)
    }

    /// The bits of the key's hash that are kept. The others are 0.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        self.0 & Self::HASH
    }

    /// Tells one stay of one key from others. It serves as the hash in a search for that entry.
    #[inline]
    pub(crate) fn identity(self) -> u64 {
        self.0 & !Self::TIMES
    }
}

/// The bits of a hash that an entry keeps.
#[inline]
pub(crate) fn kept_bits(hash: u64) -> u64 {
    Seat(hash).hash()
}

/// A key's position in an elastic table.
#[inline(always)]
pub(crate) fn prefix(hash: u64) -> u64 {
    hash >> Seat::PREFIX_SHIFT
}

/// A slot or a control word.
///
/// Each `load` pairs with the `replace` that wrote its word, which publishes the entry behind it.
/// Both are `SeqCst` beyond that, so that operations on different keys agree on one order, and
/// because scopes and seize protect only such loads. On x86-64 it costs nothing more.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct AtomicWord(AtomicU64);

impl AtomicWord {
    #[inline(always)]
    pub(super) fn load(&self) -> Word {
        Word(self.0.load(Ordering::SeqCst))
    }

    /// A failure acquires like a `load`.
    #[inline(always)]
    pub(super) fn replace(&self, current: Word, new: Word) -> bool {
        (self.0)
            .compare_exchange(current.0, new.0, Ordering::SeqCst, Ordering::SeqCst)
            .is_ok()
    }

    /// Makes every later `replace` of an entry fail.
    pub(super) fn freeze(&self) {
        self.0.fetch_or(Word::FROZEN, Ordering::SeqCst);
    }
}

#[cfg(all(test, not(shim)))]
mod tests {
    use super::*;

    #[test]
    fn a_seat_keeps_its_largest_fields_apart() {
        let ticket = Ticket((1 << 60) - 1);
        let full = Seat::new(u64::MAX, ticket, MAX_WAYS - 1);
        assert_eq!(
            (full.times(), full.way(), full.tag()),
            (0, MAX_WAYS - 1, u8::MAX)
        );
        assert!(full.ticket(ticket.era()) == ticket && Word::for_ticket(ticket).ticket() == ticket);
        assert_eq!(prefix(full.hash()), (1 << PREFIX_BITS) - 1);

        let timed = Seat::new(0, Ticket(0), 0).with_times_of(Seat::unseated(Seat::MOST_TIMES));
        assert_eq!((timed.times(), timed.identity()), (Seat::MOST_TIMES, 0));
    }
}
