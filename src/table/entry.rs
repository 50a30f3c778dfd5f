//! An entry's allocation, and its three stages: [`Fresh`], shared as an [`EntryRef`], [`Unlinked`].
//!
//! ```text
//! | key, value, seat | up to three times | weight, unless it is 0 |
//! ```

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::{ptr, slice};

use super::hints;
use super::word::{Seat, Word};
use crate::support::sync::{AtomicU64, trace};
use crate::support::unwind::HeldPanic;

/// The alignment lets atomics follow it.
#[repr(align(8))]
pub(super) struct Entry<K, V> {
    key: K,
    value: V,
    seat: Seat,
}

/// The weight and each time take one of these after the entry.
type Extra = AtomicU64;

const MOST_EXTRAS: usize = 1 + Seat::MOST_TIMES;

/// How many an entry has. As an index it needs no check, and it leaves values free for an enum's tag.
#[derive(Clone, Copy)]
#[repr(u32)]
enum Extras {
    None,
    One,
    Two,
    Three,
    Four,
}

impl Extras {
    #[inline(always)]
    fn of(times: usize, is_weighed: bool) -> Self {
        match times + usize::from(is_weighed) {
            0 => Self::None,
            1 => Self::One,
            2 => Self::Two,
            3 => Self::Three,
            _ => Self::Four,
        }
    }
}

/// What the layers above attach to an entry. It pays only for what it has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    pub(crate) weight: u64,
    pub(crate) times: Times,
}

/// The first values of an entry's times.
#[derive(Clone, Copy, Default)]
pub(crate) struct Times {
    values: [u64; Seat::MOST_TIMES],
    len: usize,
}

impl Times {
    #[inline]
    pub(crate) fn push(&mut self, time: u64) {
        self.values[self.len] = time;
        self.len += 1;
    }
}

#[inline(always)]
fn layout<K, V>(extras: usize) -> Layout {
    let size = size_of::<Entry<K, V>>() + extras * size_of::<Extra>();
    // The size is not rounded up to the alignment, so a pair of `u64` still takes 24 bytes.
    Layout::from_size_align(size, align_of::<Entry<K, V>>().max(Word::ALIGNMENT))
        .expect("a type that exists leaves room for four words")
}

/// Emptied allocations, by their number of extras.
pub(crate) struct Spares<K, V>([Vec<*mut u8>; MOST_EXTRAS + 1], PhantomData<Entry<K, V>>);

impl<K, V> Spares<K, V> {
    /// About two batches. Without reuse, a sanitizer can see a late access to an entry.
    const ROOM: usize = match (32 << 10) / size_of::<Entry<K, V>>() {
        _ if cfg!(waycache_no_reuse) => 0,
        0 => 1,
        room @ ..=256 => room,
        _ => 256,
    };
}

impl<K, V> Default for Spares<K, V> {
    fn default() -> Self {
        Self(Default::default(), PhantomData)
    }
}

impl<K, V> Drop for Spares<K, V> {
    fn drop(&mut self) {
        for (extras, blocks) in self.0.iter().enumerate() {
            for block in blocks {
                // SAFETY: the spares own their blocks, which were allocated with this layout.
                unsafe { alloc::dealloc(*block, layout::<K, V>(extras)) };
            }
        }
    }
}

/// An entry that is borrowed for `'e`.
pub(crate) struct EntryRef<'e, K, V> {
    word: Word,
    borrows: PhantomData<&'e Entry<K, V>>,
}

impl<K, V> Clone for EntryRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for EntryRef<'_, K, V> {}

impl<'e, K, V> EntryRef<'e, K, V> {
    /// # Safety
    ///
    /// `word` points to an entry of these types that is neither reseated nor freed during `'e`.
    #[inline(always)]
    pub(super) unsafe fn new(word: Word) -> Self {
        debug_assert!(word.is_entry());
        Self {
            word,
            borrows: PhantomData,
        }
    }

    #[inline(always)]
    pub(super) fn word(self) -> Word {
        self.word
    }

    /// No other entry has it until this one is freed.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.word.address()
    }

    #[inline(always)]
    fn entry(self) -> &'e Entry<K, V> {
        trace::read(self.address());
        // SAFETY: the promise of `new`.
        unsafe { &*self.word.pointer().cast() }
    }

    #[inline(always)]
    pub(crate) fn key(self) -> &'e K {
        &self.entry().key
    }

    #[inline(always)]
    pub(crate) fn value(self) -> &'e V {
        &self.entry().value
    }

    #[inline(always)]
    pub(crate) fn seat(self) -> Seat {
        self.entry().seat
    }

    #[inline(always)]
    fn is_weighed(self) -> bool {
        self.word.has(Word::WEIGHED)
    }

    #[inline(always)]
    fn first_extra(self) -> *mut Extra {
        self.word
            .pointer()
            .cast::<Entry<K, V>>()
            .wrapping_add(1)
            .cast()
    }

    /// Answers 0 without touching the entry's memory.
    #[inline(always)]
    pub(crate) fn weight(self) -> u64 {
        if !self.is_weighed() {
            return 0;
        }
        let weight = self.first_extra().wrapping_add(self.seat().times());
        // SAFETY: the promise of `new`, and the flag says that `Fresh::new` wrote a weight here.
        unsafe { weight.cast::<u64>().read() }
    }

    /// The only part of an entry that can change.
    #[inline(always)]
    pub(crate) fn times(self) -> &'e [AtomicU64] {
        // SAFETY: the promise of `new`, and the seat says how many times `Fresh::new` wrote here.
        unsafe { slice::from_raw_parts(self.first_extra(), self.seat().times()) }
    }

    #[inline(always)]
    pub(crate) fn is_timed(self) -> bool {
        self.seat().has_times()
    }
}

/// An entry that no other thread has seen.
pub(crate) struct Fresh<K, V> {
    word: Word,
    owns: PhantomData<Entry<K, V>>,
}

impl<K, V> Fresh<K, V> {
    /// Runs no user code.
    #[inline(always)]
    pub(super) fn new(spares: Option<&mut Spares<K, V>>, key: K, value: V, terms: Terms) -> Self {
        let (is_weighed, times) = (terms.weight > 0, &terms.times.values[..terms.times.len]);
        let extras = usize::from(is_weighed) + times.len();
        let reused = spares.and_then(|spares| {
            let block = spares.0[extras].pop()?;
            if let Some(next) = spares.0[extras].last() {
                // Readers on other cores may still cache the block that the next write will fill.
                hints::for_write(*next);
            }
            Some(block)
        });
        let block = reused.unwrap_or_else(|| allocate(layout::<K, V>(extras)));
        let seat = Seat::unseated(times.len());
        // SAFETY: the block is ours alone, and has the room and alignment for these.
        unsafe {
            let entry = block.cast::<Entry<K, V>>();
            entry.write(Entry { key, value, seat });
            let extra = entry.add(1).cast::<Extra>();
            if is_weighed {
                extra.add(times.len()).cast::<u64>().write(terms.weight);
            }
            // A loop over `times` alone would become a call to `memcpy`.
            for index in 0..Seat::MOST_TIMES {
                if let Some(time) = times.get(index) {
                    extra.add(index).write(AtomicU64::new(*time));
                }
            }
        }
        trace::write(block.addr());
        Self {
            word: Word::for_entry(block, is_weighed),
            owns: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> EntryRef<'_, K, V> {
        // SAFETY: `self` owns the entry, and reseating or freeing it takes `&mut self`.
        unsafe { EntryRef::new(self.word) }
    }

    /// Gives the entry its seat, and returns the word that would publish it. If that word is
    /// published, the caller must forget `self`.
    #[inline(always)]
    pub(super) fn seated(&mut self, seat: Seat, parity: bool) -> Word {
        trace::write(self.word.address());
        // SAFETY: `self` is the only owner, and is borrowed exclusively.
        let own = unsafe { &mut (*self.word.pointer().cast::<Entry<K, V>>()).seat };
        *own = seat.with_times_of(*own);
        self.word.with_parity(parity)
    }

    pub(crate) fn into_pair(self) -> (K, V) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `self` owned the entry and is not dropped, so the contents move out once. The
        // block is released after that.
        unsafe {
            let unlinked = Unlinked::new(this.get(), 0);
            let Entry { key, value, .. } = this.word.pointer().cast::<Entry<K, V>>().read();
            unlinked.release(None);
            (key, value)
        }
    }
}

fn allocate(layout: Layout) -> *mut u8 {
    // SAFETY: an entry has a seat, so the size is not 0.
    let block = unsafe { alloc::alloc(layout) };
    if block.is_null() {
        alloc::handle_alloc_error(layout);
    }
    block
}

impl<K, V> Drop for Fresh<K, V> {
    #[cold]
    fn drop(&mut self) {
        // SAFETY: no other thread has seen the entry, and this is its only owner.
        let unlinked = unsafe { Unlinked::new(self.get(), 0) };
        HeldPanic::around(|panic| unlinked.dispose(None, panic));
    }
}

/// An entry that is in no table, and waits for its last readers.
pub(crate) struct Unlinked<K, V> {
    word: Word,
    position: u32,
    extras: Extras,
    owns: PhantomData<Entry<K, V>>,
}

impl<K, V> Unlinked<K, V> {
    /// # Safety
    ///
    /// The caller owns the entry, and disposes of the result only when no thread can read it.
    #[inline(always)]
    pub(super) unsafe fn new(entry: EntryRef<'_, K, V>, position: u32) -> Self {
        Self {
            word: entry.word,
            position,
            extras: Extras::of(entry.seat().times(), entry.is_weighed()),
            owns: PhantomData,
        }
    }

    pub(super) fn word(&self) -> Word {
        self.word
    }

    #[inline(always)]
    pub(super) fn whereabouts(&self) -> (usize, u32) {
        (self.word.address(), self.position)
    }

    #[inline(always)]
    pub(super) fn weight(&self) -> u64 {
        // SAFETY: `self` owns the entry.
        unsafe { EntryRef::<K, V>::new(self.word) }.weight()
    }

    #[inline(always)]
    pub(super) fn dispose(self, spares: Option<&mut Spares<K, V>>, panic: &mut HeldPanic) {
        let entry = self.word.pointer().cast::<Entry<K, V>>();
        // One at a time, because a second panic during the unwinding of the first would abort.
        // SAFETY: the promise of `new`; each field is dropped once.
        panic.catch(|| unsafe { ptr::drop_in_place(&raw mut (*entry).key) });
        // SAFETY: as above.
        panic.catch(|| unsafe { ptr::drop_in_place(&raw mut (*entry).value) });
        // SAFETY: both are gone, also if a destructor panicked.
        unsafe { self.release(spares) };
    }

    /// # Safety
    ///
    /// The key and the value have been dropped or moved out.
    #[inline(always)]
    unsafe fn release(self, spares: Option<&mut Spares<K, V>>) {
        let (block, extras) = (self.word.pointer(), self.extras as usize);
        trace::free(block.addr());
        match spares.map(|spares| &mut spares.0[extras]) {
            Some(blocks) if blocks.len() < Spares::<K, V>::ROOM => blocks.push(block),
            // SAFETY: `self` owns the block, it is empty, and it was allocated with this layout.
            _ => unsafe { alloc::dealloc(block, layout::<K, V>(extras)) },
        }
    }
}
