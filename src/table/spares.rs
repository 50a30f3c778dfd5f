//! Allocating and freeing entries, through free lists that each record keeps for itself.

use std::alloc::{self, Layout};
use std::ptr;
use std::sync::atomic::{AtomicU64 as StdAtomicU64, Ordering};

use super::entry::{EntryRef, Shape};
use super::kind::{Extra, Kind, MOST_TIMES};
use super::system;
use super::word::{Header, Word};
use crate::reclaim::Size;
use crate::support::sync::trace;
use crate::support::unwind::HeldPanic;

/// Entries differ in size by their extras. The last class is for flights.
const SIZE_CLASSES: usize = MOST_TIMES + 3;
pub(super) const FLIGHT_CLASS: usize = SIZE_CLASSES - 1;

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
                return (word.is_ended_flight() && flights.room > 0)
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
