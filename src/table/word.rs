//! The packed words of the write protocol, and the atomics that hold them.
//!
//! Words have 64 bits on every target, so the protocol is the same on a 32-bit one.

use std::marker::PhantomData;
use std::ptr;

use super::tags::tag_of;
use crate::reclaim::ID_BITS;
use crate::support::sync::{AtomicU64, Ordering};

/// How many of a hash's top bits place a key in a table that grows.
pub(super) const PREFIX_BITS: u32 = 28;

/// What a slot holds: a pointer to an entry, or a *vacancy*. The flags sit in the low bits that an
/// entry's alignment leaves free.
///
/// | Flag | Who sets it | What follows |
/// |---|---|---|
/// | `ENTRY` | whoever links an entry | Without it, the word is a vacancy. |
/// | `WEIGHED` | the same, if the entry's weight is not 0 | An eviction for weight may take it. |
/// | `MARKED` | a load of the key, or a write that means to evict it from a full set | From then on, the slot changes only by a commit. |
/// | `FROZEN` | a migration | The slot never changes again, and a reader checks whether its set has moved. |
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word(u64);

impl Word {
    pub(super) const ENTRY: u64 = 1;
    const MARKED: u64 = 1 << 1;
    const FROZEN: u64 = 1 << 2;
    pub(super) const WEIGHED: u64 = 1 << 3;
    /// In place of `FROZEN` in the word of a retired flight: it has no key any more, and never had a queue.
    pub(super) const ENDED_FLIGHT: u64 = Self::FROZEN;
    const FLAG_BITS: u32 = 4;
    const FLAGS: u64 = (1 << Self::FLAG_BITS) - 1;

    pub(super) const ALIGNMENT: usize = 1 << Self::FLAG_BITS;
    /// The vacancy of a way that has never been filled.
    pub(super) const PRISTINE: Self = Self(0);

    #[inline]
    pub(super) fn for_entry(entry: *mut u8, is_weighed: bool) -> Self {
        debug_assert_eq!(entry.addr() % Self::ALIGNMENT, 0);
        let flags = Self::ENTRY | if is_weighed { Self::WEIGHED } else { 0 };
        Self(entry.expose_provenance() as u64 | flags)
    }

    /// A way never has the same vacancy twice, so a CAS that expects an old one fails. The flag keeps
    /// it from being [`Self::PRISTINE`].
    #[inline]
    pub(super) fn vacancy(nonce: u64) -> Self {
        Self(nonce << Self::FLAG_BITS | Self::MARKED)
    }

    #[inline]
    pub(super) fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    #[inline]
    pub(super) fn is_entry(self) -> bool {
        self.has(Self::ENTRY)
    }

    #[inline]
    pub(super) fn is_marked(self) -> bool {
        self.has(Self::MARKED)
    }

    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.has(Self::FROZEN)
    }

    /// For a word that has been retired.
    #[inline]
    pub(super) fn is_ended_flight(self) -> bool {
        !self.is_entry() && self.has(Self::ENDED_FLIGHT)
    }

    #[inline]
    pub(super) fn is_unfrozen_entry(self) -> bool {
        self.has_only(Self::ENTRY, Self::FROZEN)
    }

    #[inline]
    pub(super) fn is_entry_that_weighs(self, is_weighed: bool) -> bool {
        self.has_only(
            Self::ENTRY | if is_weighed { Self::WEIGHED } else { 0 },
            Self::WEIGHED,
        )
    }

    /// Whether it has all of `flags`, and `other` only if that is one of them.
    #[inline]
    fn has_only(self, flags: u64, other: u64) -> bool {
        // The subtraction clears the lowest of those bits that was set, and sets the lowest that was not.
        self.0.wrapping_sub(flags) & (flags | other) == 0
    }

    #[inline]
    pub(super) fn marked(self) -> Self {
        Self(self.0 | Self::MARKED)
    }

    /// The word with which a frozen entry starts in the next stage.
    pub(super) fn thawed(self) -> Self {
        Self(self.0 & !Self::FROZEN)
    }

    #[inline]
    pub(super) fn address(self) -> usize {
        (self.0 & !Self::FLAGS) as usize
    }

    #[inline]
    pub(super) fn pointer(self) -> *mut u8 {
        ptr::with_exposed_provenance_mut(self.address())
    }
}

/// A set's control word. From the top: a *ticket* that counts the set's commits, the record of the
/// thread whose commit is open, and the state.
///
/// ```text
/// idle(t) ──announce──▶ open(t + 1, owner) ──close──▶ idle(t + 1) ──▶ frozen ──▶ moved
/// ```
///
/// A ticket has 42 bits. A stale CAS could succeed only if its thread slept through exactly a multiple
/// of four million million commits to that one set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Control(u64);

impl Control {
    const OPEN: u64 = 1;
    const FROZEN: u64 = 2;
    const MOVED: u64 = 3;
    const STATE_BITS: u32 = 2;
    const STATE: u64 = (1 << Self::STATE_BITS) - 1;
    const TICKET_SHIFT: u32 = Self::STATE_BITS + ID_BITS;

    /// That of a set which has never been written.
    pub(super) const PRISTINE: Self = Self(0);

    #[inline]
    pub(super) fn ticket(self) -> u64 {
        self.0 >> Self::TICKET_SHIFT
    }

    /// The idle word with the next ticket.
    #[inline]
    pub(super) fn next(self) -> Self {
        Self((self.ticket() + 1) << Self::TICKET_SHIFT)
    }

    #[inline]
    pub(super) fn opened_by(self, record: usize) -> Self {
        Self(self.0 | (record as u64) << Self::STATE_BITS | Self::OPEN)
    }

    pub(super) fn owner(self) -> usize {
        ((self.0 >> Self::STATE_BITS) % (1 << ID_BITS)) as usize
    }

    pub(super) fn closed(self) -> Self {
        Self(self.ticket() << Self::TICKET_SHIFT)
    }

    /// 0 if it is idle.
    #[inline]
    pub(super) fn state(self) -> u64 {
        self.0 & Self::STATE
    }

    #[inline]
    pub(super) fn is_idle(self) -> bool {
        self.state() == 0
    }

    #[inline]
    pub(super) fn is_open(self) -> bool {
        self.state() == Self::OPEN
    }

    /// Whether it is frozen or has moved.
    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.0 & Self::FROZEN != 0
    }

    pub(super) fn is_moved(self) -> bool {
        self.state() == Self::MOVED
    }

    pub(super) fn frozen(self) -> Self {
        Self(self.0 | Self::FROZEN)
    }

    pub(super) fn moved(self) -> Self {
        Self(self.0 | Self::MOVED)
    }
}

/// What an entry knows of itself, in its first word.
///
/// From the top: the prefix of the key's hash, a *serial*, a flag, the number of times that follow the
/// value, and the hash's low byte. The serial is the low bits of the ticket that admitted the key. A
/// replacement inherits the hash and the serial, so together they name one stay of one key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Header(pub(super) u64);

impl Header {
    const TIMES_SHIFT: u32 = u8::BITS;
    const TIMES_BITS: u32 = 3;
    const TIMES: u64 = ((1 << Self::TIMES_BITS) - 1) << Self::TIMES_SHIFT;
    /// The entry and the flight that loaded it each own a share of the allocation.
    pub(super) const SHARED: u64 = 1 << (Self::TIMES_SHIFT + Self::TIMES_BITS);
    const SERIAL_SHIFT: u32 = Self::SHARED.trailing_zeros() + 1;
    const PREFIX_SHIFT: u32 = u64::BITS - PREFIX_BITS;
    const SERIAL: u64 = (1 << Self::PREFIX_SHIFT) - (1 << Self::SERIAL_SHIFT);
    const HASH: u64 = u64::MAX << Self::PREFIX_SHIFT | u8::MAX as u64;

    #[inline]
    pub(super) fn with_times(times: usize) -> Self {
        Self((times as u64) << Self::TIMES_SHIFT)
    }

    /// The identity of a key with this hash, which `control` admits.
    #[inline]
    pub(super) fn identity_of(hash: u64, control: Control) -> u64 {
        hash & Self::HASH | (control.ticket() << Self::SERIAL_SHIFT) & Self::SERIAL
    }

    #[inline]
    pub(super) fn with_identity(self, identity: u64) -> Self {
        Self(self.0 & (Self::TIMES | Self::SHARED) | identity)
    }

    /// It also serves as the hash in a search for that entry.
    #[inline]
    pub(super) fn identity(self) -> u64 {
        self.0 & (Self::HASH | Self::SERIAL)
    }

    #[inline]
    pub(super) fn times(self) -> usize {
        ((self.0 & Self::TIMES) >> Self::TIMES_SHIFT) as usize
    }

    #[inline]
    pub(super) fn is_unshared_with(self, times: usize) -> bool {
        self.0 & (Self::TIMES | Self::SHARED) == Self::with_times(times).0
    }

    #[inline]
    pub(super) fn tag(self) -> u8 {
        tag_of(self.0)
    }
}

/// The bits of a hash that an entry keeps. The others are 0.
#[inline]
pub(crate) fn kept_bits(hash: u64) -> u64 {
    hash & Header::HASH
}

/// A key's position in a table that grows.
#[inline]
pub(crate) fn prefix(hash: u64) -> u64 {
    hash >> Header::PREFIX_SHIFT
}

pub(super) trait Packed: Copy {
    fn from_bits(bits: u64) -> Self;
    fn bits(self) -> u64;
}

macro_rules! packed {
    ($($name:ident),*) => {$(
        impl Packed for $name {
            #[inline]
            fn from_bits(bits: u64) -> Self {
                Self(bits)
            }

            #[inline]
            fn bits(self) -> u64 {
                self.0
            }
        }
    )*};
}

packed!(Word, Control);

/// A slot or a control word.
///
/// Each `load` pairs with the `replace` that wrote its word, which publishes the entry behind it.
/// Both are `SeqCst` beyond that, so that operations on different keys agree on one order, and
/// because hazard pointers and seize protect only such loads. On x86-64 it costs nothing more.
#[repr(transparent)]
pub(super) struct Atomic<W>(AtomicU64, PhantomData<W>);

pub(super) type Slot = Atomic<Word>;

impl<W> Default for Atomic<W> {
    fn default() -> Self {
        Self(AtomicU64::new(0), PhantomData)
    }
}

impl<W: Packed> Atomic<W> {
    #[inline]
    pub(super) fn load(&self) -> W {
        W::from_bits(self.0.load(Ordering::SeqCst))
    }

    /// A failure acquires like a `load`.
    #[inline]
    pub(super) fn replace(&self, current: W, new: W) -> bool {
        let order = Ordering::SeqCst;
        self.0
            .compare_exchange(current.bits(), new.bits(), order, order)
            .is_ok()
    }
}

impl Slot {
    /// Makes every later `replace` of an entry fail.
    pub(super) fn freeze(&self) {
        self.0.fetch_or(Word::FROZEN, Ordering::SeqCst);
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use super::*;

    #[test]
    fn packed_words_keep_their_largest_fields_apart() {
        let last = Control(u64::MAX).closed();
        let open = last.opened_by((1 << ID_BITS) - 1);
        assert!(open.is_open() && !open.is_frozen() && open.closed() == last);
        assert_eq!(open.owner(), (1 << ID_BITS) - 1);
        assert!(last.next() == Control::PRISTINE);

        let full = Header(0).with_identity(Header::identity_of(u64::MAX, last));
        assert_eq!(
            (full.times(), full.0 & Header::SHARED, full.tag()),
            (0, 0, u8::MAX)
        );
        assert_eq!(prefix(full.identity()), (1 << PREFIX_BITS) - 1);
        assert_eq!(
            Header(Header::with_times(7).0 | Header::SHARED).identity(),
            0
        );
    }
}
