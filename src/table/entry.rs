//! An entry, as its readers see it.
//!
//! ```text
//! | header | key and value | up to four times | weight, unless it is 0 |
//! ```
//!
//! The times and the weight are its *extras*. Nothing here is generic: a [`Kind`](super::Kind) describes
//! the key and value types.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64 as StdAtomicU64, Ordering};

use super::word::{Header, Word, kept_bits};
use crate::support::sync::trace;

/// Which extras an entry has.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) times: usize,
    pub(crate) is_weighed: bool,
}

impl Shape {
    #[inline]
    pub(super) fn extras(self) -> usize {
        self.times + usize::from(self.is_weighed)
    }
}

/// The key of an entry that is borrowed for `'e`. The entry may have no value yet.
#[derive(Clone, Copy)]
pub(crate) struct KeyRef<'e>(pub(super) Word, pub(super) PhantomData<&'e ()>);

/// An entry that is borrowed for `'e`.
#[derive(Clone, Copy)]
pub(crate) struct EntryRef<'e> {
    pub(super) word: Word,
    borrows: PhantomData<&'e ()>,
}

impl<'e> EntryRef<'e> {
    /// # Safety
    ///
    /// `word` points to an entry or a flight that is not freed during `'e`.
    #[inline]
    pub(super) unsafe fn new(word: Word) -> Self {
        debug_assert!(word.is_entry());
        Self {
            word,
            borrows: PhantomData,
        }
    }

    /// Relaxed, but for the release of a share: what matters in it is written before the entry is linked.
    #[inline]
    pub(super) fn header_cell(self) -> &'e StdAtomicU64 {
        trace::read(self.address());
        // SAFETY: the promise of `new`. Entries and flights both start with a header.
        unsafe { &*self.word.pointer().cast() }
    }

    #[inline]
    pub(super) fn header(self) -> Header {
        Header(self.header_cell().load(Ordering::Relaxed))
    }

    /// No other entry has it until this one is freed.
    #[inline]
    pub(crate) fn address(self) -> usize {
        self.word.address()
    }

    #[inline]
    pub(crate) fn key(self) -> KeyRef<'e> {
        KeyRef(self.word, PhantomData)
    }

    /// The bits of the key's hash that the entry keeps.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        kept_bits(self.header().0)
    }

    /// Tells this stay of this key from others. It has the kept bits of the hash.
    #[inline]
    pub(crate) fn identity(self) -> u64 {
        self.header().identity()
    }

    #[inline]
    pub(super) fn shape(self) -> Shape {
        Shape {
            times: self.header().times(),
            is_weighed: self.is_weighed(),
        }
    }

    #[inline]
    pub(crate) fn is_timed(self) -> bool {
        self.header().times() > 0
    }

    #[inline]
    pub(crate) fn is_weighed(self) -> bool {
        self.word.has(Word::WEIGHED)
    }

    /// Whether it was marked when it was found. A new value of a key starts unmarked.
    #[inline]
    pub(crate) fn is_marked(self) -> bool {
        self.word.is_marked()
    }
}
