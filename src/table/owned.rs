//! The steps of an entry's life in which one thread owns it.
//!
//! ```text
//! Reserved ──gets its value──▶ Fresh ──is linked──▶ EntryRef ──is unlinked──▶ Unlinked ──▶ freed
//! ```
//!
//! Only a load starts with a [`Reserved`] entry.

use std::mem::ManuallyDrop;

use super::entry::EntryRef;
use super::kind::Kind;
use super::spares::release;
use super::word::{Header, Word};
use crate::support::unwind::HeldPanic;

/// An entry that has its key and waits for its value. A load keeps its key here.
pub(crate) struct Reserved {
    pub(super) word: Word,
    pub(super) kind: &'static Kind,
}

impl Drop for Reserved {
    fn drop(&mut self) {
        // SAFETY: no other thread has seen the entry, and this is its only owner.
        HeldPanic::around(|panic| unsafe { release(self.word, false, self.kind, None, panic) });
    }
}

/// An entry that is complete, and not yet linked.
pub(crate) struct Fresh {
    pub(super) word: Word,
    pub(super) kind: &'static Kind,
}

impl Fresh {
    #[inline]
    pub(crate) fn get(&self) -> EntryRef<'_> {
        // SAFETY: `self` owns the entry, or a share of it.
        unsafe { EntryRef::new(self.word) }
    }

    /// It starts out marked when it is linked.
    pub(crate) fn mark(&mut self) {
        self.word = self.word.marked();
    }

    /// The word that would link it.
    #[inline]
    pub(super) fn with_identity(&mut self, identity: u64) -> Word {
        // SAFETY: it has never been linked.
        unsafe { set_identity(self.word, identity) };
        self.word
    }

    /// Treats it as if it had been linked and unlinked.
    pub(crate) fn into_unlinked(self) -> Unlinked {
        Unlinked {
            word: ManuallyDrop::new(self).word,
            position: 0,
        }
    }
}

/// # Safety
///
/// `word` is an entry or a flight that has never been linked, so that no other thread reads its header.
#[inline]
pub(super) unsafe fn set_identity(word: Word, identity: u64) {
    let header = word.pointer().cast::<u64>();
    // SAFETY: the caller's promise.
    unsafe { header.write(Header(header.read()).with_identity(identity).0) };
}

impl Drop for Fresh {
    #[cold]
    fn drop(&mut self) {
        // SAFETY: it has never been linked, so no thread can reach it through this owner.
        HeldPanic::around(|panic| unsafe { release(self.word, true, self.kind, None, panic) });
    }
}

/// An entry that this thread has taken out of the table. Other threads may still be reading it, so it
/// must be retired. Dropping it leaks it.
#[must_use]
pub(crate) struct Unlinked {
    pub(super) word: Word,
    pub(super) position: u32,
}

impl Unlinked {
    #[inline]
    pub(crate) fn get(&self) -> EntryRef<'_> {
        // SAFETY: `self` owns the entry until it is retired.
        unsafe { EntryRef::new(self.word) }
    }
}
