//! An entry's allocation, and the steps of its life.
//!
//! ```text
//! | header | key and value | up to four times | weight, unless it is 0 |
//!
//! Reserved ──gets its value──▶ Fresh ──is linked──▶ EntryRef ──is unlinked──▶ Unlinked ──▶ freed
//! ```
//!
//! Only a load starts with a [`Reserved`] entry. Nothing here is generic: a [`Kind`] describes the key
//! and value types.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU64 as StdAtomicU64, Ordering};
use std::{ptr, slice};

use super::flight::is_ended_flight;
use super::system;
use super::word::{Header, Word, kept_bits};
use crate::reclaim::Size;
use crate::support::sync::{AtomicU64, trace};
use crate::support::unwind::HeldPanic;

/// The weight and each time take one of these after the value.
type Extra = AtomicU64;

const MOST_TIMES: usize = 4;

/// Entries differ in size by their extras. The last class is for flights.
const SIZE_CLASSES: usize = MOST_TIMES + 3;
pub(super) const FLIGHT_CLASS: usize = SIZE_CLASSES - 1;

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

    fn layout_with(&self, extras: usize) -> Layout {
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
        // SAFETY: the entry is alive, and its header says how many times `write_terms` has put there.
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
        // SAFETY: the entry is alive, and the flag says that `write_terms` has put a weight there.
        unsafe { weight.cast::<u64>().read() }
    }

    /// # Safety
    ///
    /// The caller may write the entry's extras, and it has the shape of `terms`.
    #[inline]
    pub(super) unsafe fn write_terms(&self, word: Word, terms: &Terms) {
        let first = self.first_extra(word);
        // SAFETY: the caller's promise.
        unsafe {
            if terms.weight > 0 {
                first.add(terms.len).cast::<u64>().write(terms.weight);
            }
            for (index, time) in terms.times.iter().enumerate().take(terms.len) {
                // With plain writes the loop would become a call to `memcpy`.
                first.add(index).write_volatile(AtomicU64::new(*time));
            }
        }
    }
}

/// Which extras an entry has.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) times: usize,
    pub(crate) is_weighed: bool,
}

impl Shape {
    #[inline]
    fn extras(self) -> usize {
        self.times + usize::from(self.is_weighed)
    }
}

/// What the layers above attach to an entry. It pays only for what it has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    pub(crate) weight: u64,
    times: [u64; MOST_TIMES],
    len: usize,
}

impl Terms {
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

/// Emptied allocations of one size, each of which starts with a pointer to the next.
#[derive(Clone, Copy)]
struct FreeList {
    head: *mut u8,
    room: usize,
}

impl FreeList {
    /// # Safety
    ///
    /// The list has room, and the caller owns `block`, which is empty and of its size.
    #[inline]
    unsafe fn push(&mut self, block: *mut u8) {
        trace::free(block.addr());
        // SAFETY: the caller's promise. Every block has room and alignment for a pointer.
        unsafe { block.cast::<*mut u8>().write(self.head) };
        (self.head, self.room) = (block, self.room - 1);
    }
}

/// Emptied allocations, which spare most writes the allocator.
pub(crate) struct Spares {
    lists: [FreeList; SIZE_CLASSES],
    pub(super) kind: &'static Kind,

    flight: Layout,
}

impl Spares {
    pub(super) fn new(kind: &'static Kind, flight: Layout) -> Self {
        // About two batches. Without reuse, a sanitizer can see a late access to an entry.
        let room = if cfg!(waycache_no_reuse) {
            0
        } else {
            ((32 << 10) / kind.size()).clamp(1, 256)
        };
        let mut lists = [FreeList {
            head: ptr::null_mut(),
            room,
        }; SIZE_CLASSES];
        lists[FLIGHT_CLASS].room = if room == 0 { 0 } else { 128 };
        Self {
            lists,
            kind,

            flight,
        }
    }

    fn layout(&self, class: usize) -> Layout {
        if class == FLIGHT_CLASS {
            self.flight
        } else {
            self.kind.layout_with(class)
        }
    }

    #[inline]
    pub(super) fn take(&mut self, class: usize) -> *mut u8 {
        let list = &mut self.lists[class];
        let block = list.head;
        if block.is_null() {
            crate::support::cold_path();
            return self.allocate(class);
        }
        // SAFETY: the list owns the block, and `put` has written this pointer.
        list.head = unsafe { block.cast::<*mut u8>().read() };
        list.room += 1;
        // Readers on other cores may still cache the block that the next write will fill.
        system::prefetch_for_write(list.head);
        block
    }

    #[inline(never)]
    fn allocate(&self, class: usize) -> *mut u8 {
        // SAFETY: an entry has a header, so the size is not 0.
        let block = unsafe { alloc::alloc(self.layout(class)) };
        if block.is_null() {
            alloc::handle_alloc_error(self.layout(class));
        }
        block
    }

    /// # Safety
    ///
    /// The caller owns `block`, which is empty and of this class.
    #[inline]
    pub(super) unsafe fn put(&mut self, block: *mut u8, class: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            match &mut self.lists[class] {
                FreeList { room: 0, .. } => {
                    trace::free(block.addr());
                    alloc::dealloc(block, self.layout(class));
                }
                list => list.push(block),
            }
        }
    }

    /// A short cut for [`release`], for as long as the words are flights that have ended, or entries with nothing
    /// to drop, no other owner and one shape. Returns how many words it has freed, and the size of the entries.
    ///
    /// # Safety
    ///
    /// As for [`release`], for each that is an entry or a flight.
    #[inline(never)]
    pub(super) unsafe fn put_while_alike(
        &mut self,
        mut words: impl Iterator<Item = Word> + Clone,
    ) -> (usize, Size) {
        let first = words.clone().find(|word| word.is_entry());
        let (Some(first), false) = (first, self.kind.owns_something()) else {
            return Default::default();
        };
        // SAFETY: the caller's promise.
        let shape = unsafe { EntryRef::new(first) }.shape();
        let (mut entries, mut flights) = (self.lists[shape.extras()], self.lists[FLIGHT_CLASS]);
        let (weight_offset, mut weight) =
            (self.kind.size() + shape.times * size_of::<Extra>(), 0_u64);
        // SAFETY: the caller's promise. An ended flight owns nothing, and the shape says where a weight is.
        let mut put = |word: Word, is_weighed: bool| unsafe {
            if !word.is_entry_that_weighs(is_weighed) {
                return (is_ended_flight(word) && flights.room > 0)
                    .then(|| flights.push(word.pointer()))
                    .is_some();
            }
            // Acquire: as in `release`.
            let header = Header(EntryRef::new(word).header_cell().load(Ordering::Acquire));
            if entries.room == 0 || !header.is_unshared_with(shape.times) {
                return false;
            }
            trace::hand_over(word.address());
            if is_weighed {
                weight =
                    weight.saturating_add(word.pointer().add(weight_offset).cast::<u64>().read());
            }
            entries.push(word.pointer());
            true
        };
        // The loop is compiled twice, so that a cache without weights does not test for them.
        _ = match shape.is_weighed {
            true => words.all(|word| put(word, true)),
            false => words.all(|word| put(word, false)),
        };
        let mut put_back = |class: usize, new: FreeList| {
            std::mem::replace(&mut self.lists[class], new).room - new.room
        };
        let values = put_back(shape.extras(), entries);
        (
            values + put_back(FLIGHT_CLASS, flights),
            Size {
                values: values as u64,
                weight,
            },
        )
    }

    /// An allocation for an entry of this shape, of which only the header is written.
    #[inline]
    pub(super) fn take_entry(&mut self, shape: Shape) -> Word {
        let block = self.take(shape.extras());
        let header = StdAtomicU64::new(Header::with_times(shape.times).0);
        // SAFETY: the block is ours alone, starts with the header, and is aligned for a word's flags.
        unsafe {
            std::hint::assert_unchecked(block.addr() % Word::ALIGNMENT == 0);
            block.cast::<StdAtomicU64>().write(header);
        }
        trace::write(block.addr());
        Word::for_entry(block, shape.is_weighed)
    }
}

/// A clone has no blocks.
impl Clone for Spares {
    fn clone(&self) -> Self {
        Self::new(self.kind, self.flight)
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        for class in 0..SIZE_CLASSES {
            while !self.lists[class].head.is_null() {
                // SAFETY: the list owned the block, which was allocated with this layout.
                unsafe { alloc::dealloc(self.take(class), self.layout(class)) };
            }
        }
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

/// Gives up one owner's claim to an entry. The last owner drops the key, the value if `has_value`, and
/// frees the block.
///
/// # Safety
///
/// The caller owns the entry or a share of it, and no thread can reach it through that owner.
#[inline(always)]
pub(super) unsafe fn release(
    word: Word,
    has_value: bool,
    kind: &Kind,
    spares: Option<&mut Spares>,
    panic: &mut HeldPanic,
) {
    // SAFETY: the caller's promise.
    let cell = unsafe { EntryRef::new(word) }.header_cell();
    // Acquire, and AcqRel below: the other owner's release hands its accesses to the last one.
    let header = Header(cell.load(Ordering::Acquire));
    trace::hand_over(word.address());
    if header.0 & Header::SHARED != 0
        && cell.fetch_and(!Header::SHARED, Ordering::AcqRel) & Header::SHARED != 0
    {
        return;
    }
    let block = word.pointer();
    // One at a time, because a second panic during the unwinding of the first would abort.
    if let Some(drop_key) = kind.drop_key {
        // SAFETY: this is the last owner, so the key is dropped once.
        panic.catch(|| unsafe { drop_key(block) });
    }
    if let Some(drop_value) = kind.drop_value.filter(|_| has_value) {
        // SAFETY: as for the key.
        panic.catch(|| unsafe { drop_value(block) });
    }
    let class = header.times() + usize::from(word.has(Word::WEIGHED));
    // SAFETY: the block is empty, also if a destructor has panicked, and is of this class.
    unsafe {
        match spares {
            Some(spares) => spares.put(block, class),
            None => {
                trace::free(block.addr());
                alloc::dealloc(block, kind.layout_with(class));
            }
        }
    }
}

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
