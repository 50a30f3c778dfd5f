//! The layout of entries for one pair of key and value types, and the extras that follow each pair.

use std::alloc::Layout;
use std::slice;

use super::entry::{EntryRef, Shape};
use super::word::Word;
use crate::support::sync::AtomicU64;

/// The weight and each time take one of these after the value.
pub(super) type Extra = AtomicU64;

pub(super) const MOST_TIMES: usize = 4;

/// What the table must know of a pair of key and value types.
pub(crate) struct Kind {
    /// Of the header, the key and the value. The size is a multiple of 8.
    pub(super) layout: Layout,
    /// Each takes the address of an entry. `None` if there is nothing to drop.
    pub(super) drop_key: Option<unsafe fn(*mut u8)>,
    pub(super) drop_value: Option<unsafe fn(*mut u8)>,
}

impl Kind {
    pub(crate) fn size(&self) -> usize {
        self.layout.size()
    }

    /// Whether a key or value has a destructor. If not, an entry costs only its own bytes.
    #[inline]
    pub(crate) fn owns_something(&self) -> bool {
        self.drop_key.is_some() || self.drop_value.is_some()
    }

    pub(super) fn layout_with(&self, extras: usize) -> Layout {
        // The size is not rounded up to the alignment, so a pair of `u64` still takes 24 bytes.
        let size = self.layout.size() + extras * size_of::<Extra>();
        Layout::from_size_align(size, self.layout.align().max(Word::ALIGNMENT))
            .expect("a type that exists leaves room for five words")
    }

    #[inline]
    fn first_extra(&self, word: Word) -> *mut Extra {
        word.pointer().wrapping_add(self.layout.size()).cast()
    }

    /// The only part of an entry that can change.
    #[inline]
    pub(crate) fn times<'e>(&self, entry: EntryRef<'e>) -> &'e [AtomicU64] {
        // SAFETY: the entry is alive, and its header says how many times `write_extras` has put there.
        unsafe { slice::from_raw_parts(self.first_extra(entry.word), entry.header().times()) }
    }

    /// Answers 0 without touching the entry's memory.
    #[inline]
    pub(crate) fn weight(&self, entry: EntryRef<'_>) -> u64 {
        if !entry.is_weighed() {
            return 0;
        }
        let weight = self
            .first_extra(entry.word)
            .wrapping_add(entry.header().times());
        // SAFETY: the entry is alive, and the flag says that `write_extras` has put a weight there.
        unsafe { weight.cast::<u64>().read() }
    }

    /// # Safety
    ///
    /// The caller may write the entry's extras, and it has the shape of `extras`.
    #[inline]
    pub(super) unsafe fn write_extras(&self, word: Word, extras: &Extras) {
        let first = self.first_extra(word);
        // SAFETY: the caller's promise.
        unsafe {
            if extras.weight > 0 {
                first.add(extras.len).cast::<u64>().write(extras.weight);
            }
            for (index, time) in extras.times.iter().enumerate().take(extras.len) {
                // With plain writes the loop would become a call to `memcpy`.
                first.add(index).write_volatile(AtomicU64::new(*time));
            }
        }
    }
}

/// What the layers above attach to an entry. It pays only for what it has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    pub(crate) weight: u64,
    times: [u64; MOST_TIMES],
    len: usize,
}

impl Extras {
    #[inline]
    pub(crate) fn weighing(weight: u64) -> Self {
        Self {
            weight,
            ..Self::default()
        }
    }

    #[inline]
    pub(crate) fn push_time(&mut self, time: u64) {
        self.times[self.len] = time;
        self.len += 1;
    }

    #[inline]
    pub(crate) fn shape(&self) -> Shape {
        Shape {
            times: self.len,
            is_weighed: self.weight > 0,
        }
    }
}
