//! A block: the memory of up to 32 ways.
//!
//! ```text
//! | stamps, last first | header | 32 tags | slots | weight classes, if the cache weighs |
//!                      ▲ a cache line starts here
//! ```
//!
//! A set is one block, or several in a row if it has more than 32 ways. What a lookup needs lies at a
//! fixed distance from the header, whatever the number of ways. A lookup must wait for its tags, then
//! its slot, then its entry, but not for the stamp.
//!
//! When a set of a growing table is full and the cache is not, an *overflow block* is chained to it.
//! Only that set's lookups pay for it. The block stays until the table next moves.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU64 as StdAtomicU64};

use super::erased::Erased;
use super::tags::{GROUP_WAYS, Group};
use super::word::{Atomic, Control, Slot};
use crate::reclaim::OnceBox;
use crate::support::sync::{AtomicPtr, AtomicU64, Ordering};

pub(super) const CACHE_LINE: usize = 64;
const SLOTS_OFFSET: usize = size_of::<BlockHeader>() + size_of::<Group>();

/// Only `next` is used in any but a set's first block.
#[derive(Default)]
#[repr(C)]
pub(super) struct BlockHeader {
    pub(super) control: Atomic<Control>,
    /// While it is not 0, a miss among this block's tags proves nothing. It counts the commits that a
    /// helper has closed and whose owner may yet write a tag, and has the flag [`HAS_OVERFLOW`].
    pub(super) late: AtomicU64,
    /// The overflow block that follows this one.
    next: AtomicPtr<u8>,
    pub(super) clock: StdAtomicU64,
}

pub(super) const HAS_OVERFLOW: u64 = 1 << 63;

/// How many bits a policy keeps for each way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StampWidth {
    Short = 2,
    Full = 8,
}

/// What the layers above choose about a table's memory.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub(crate) stamp_width: StampWidth,
    /// Whether each way has a byte for its entry's weight class, beside a short stamp.
    pub(crate) has_weight_classes: bool,
    pub(crate) may_use_huge_pages: bool,
}

/// The measures that all blocks of a stage share.
#[derive(Clone, Copy)]
pub(super) struct BlockLayout {
    pub(super) format: Format,
    /// The ways that a block has room for.
    pub(super) lanes: usize,
    /// As many, or none.
    weight_classes: usize,
    /// From one header to the next.
    pub(super) stride: usize,
    /// The whole lines that the stamps need before a header.
    pub(super) lead: usize,
}

impl BlockLayout {
    pub(super) fn new(ways: usize, format: Format) -> Self {
        let lanes = ways.min(GROUP_WAYS);
        let stamps = lanes * format.stamp_width as usize;
        let rest =
            SLOTS_OFFSET + lanes * (size_of::<Slot>() + usize::from(format.has_weight_classes));
        let stride = (stamps + rest).next_multiple_of(CACHE_LINE);
        Self {
            format,
            lanes,
            weight_classes: lanes * usize::from(format.has_weight_classes),
            stride,
            lead: stamps.next_multiple_of(CACHE_LINE),
        }
    }

    /// Where an overflow block keeps its policy's states, from its header.
    fn states_offset(&self) -> usize {
        (SLOTS_OFFSET + self.lanes * (size_of::<Slot>() + 1)).next_multiple_of(8)
    }

    fn of_overflow(&self) -> Layout {
        let size = self.lead + self.states_offset() + size_of::<OnceBox<Erased>>();
        Layout::from_size_align(size, CACHE_LINE).expect("a block is small")
    }
}

/// One block, whose stage is alive for `'g`. All its parts are atomics that start as zeroes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Block<'g>(NonNull<u8>, PhantomData<&'g BlockHeader>);

impl<'g> Block<'g> {
    /// # Safety
    ///
    /// `header` is that of a block which is not freed during `'g`.
    #[inline]
    pub(super) unsafe fn new(header: NonNull<u8>) -> Self {
        Self(header, PhantomData)
    }

    /// # Safety
    ///
    /// Another block of the same allocation starts `stride` bytes on.
    #[inline]
    pub(super) unsafe fn following(self, stride: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(self.0.add(stride)) }
    }

    #[inline]
    pub(super) fn distance_from(self, first: Self) -> usize {
        self.0.addr().get().wrapping_sub(first.0.addr().get())
    }

    /// All zeroes is an empty block, but not a valid loom atomic.
    ///
    /// # Safety
    ///
    /// Nothing else uses the block yet.
    pub(super) unsafe fn construct_atomics(self, layout: &BlockLayout) {
        if cfg!(waycache_loom) {
            // SAFETY: the caller's promise, and these are the places that the methods below read.
            unsafe {
                self.0.cast().write(BlockHeader::default());
                self.0
                    .add(size_of::<BlockHeader>())
                    .cast()
                    .write(Group::default());
                let slots = self.0.add(SLOTS_OFFSET).cast();
                (0..layout.lanes).for_each(|lane| slots.add(lane).write(Slot::default()));
            }
        }
    }

    /// The address of its header, which is that of a cache line.
    #[cfg(all(
        target_arch = "x86_64",
        target_feature = "sse2",
        not(any(waycache_shim, miri))
    ))]
    #[inline]
    pub(super) fn as_ptr(self) -> *const u8 {
        self.0.as_ptr()
    }

    #[inline]
    pub(super) fn header(self) -> &'g BlockHeader {
        // SAFETY: a block has its header here.
        unsafe { self.0.cast().as_ref() }
    }

    #[inline]
    pub(super) fn tags(self) -> &'g Group {
        // SAFETY: they follow the header.
        unsafe { self.0.add(size_of::<BlockHeader>()).cast().as_ref() }
    }

    /// # Safety
    ///
    /// The block has room for this many ways.
    #[inline]
    pub(super) unsafe fn slots(self, lanes: usize) -> &'g [Slot] {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts(self.0.add(SLOTS_OFFSET).cast().as_ptr(), lanes) }
    }

    /// # Safety
    ///
    /// The block has this lane.
    #[inline]
    pub(super) unsafe fn slot(self, lane: usize) -> &'g Slot {
        // SAFETY: the caller's promise.
        unsafe { self.0.add(SLOTS_OFFSET).cast().add(lane).as_ref() }
    }

    /// The stamps of the first `lanes` ways, last first.
    ///
    /// # Safety
    ///
    /// The block has room for this many ways, and its stamps are short.
    #[inline]
    pub(super) unsafe fn short_stamps(self, lanes: usize) -> &'g [AtomicU16] {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts(self.0.cast().sub(lanes).as_ptr(), lanes) }
    }

    /// # Safety
    ///
    /// The block has this lane, and `A` is the atomic of its stamps.
    #[inline]
    pub(super) unsafe fn stamp<A>(self, lane: usize) -> &'g A {
        // SAFETY: the caller's promise.
        unsafe { self.0.cast::<A>().sub(lane + 1).as_ref() }
    }

    /// # Safety
    ///
    /// The block has this layout.
    #[inline]
    pub(super) unsafe fn weight_classes(self, layout: &BlockLayout) -> &'g [AtomicU8] {
        // SAFETY: the caller's promise. If there are none, this is at most the end of the block.
        unsafe {
            let first = self.0.add(SLOTS_OFFSET + layout.lanes * size_of::<Slot>());
            slice::from_raw_parts(first.cast().as_ptr(), layout.weight_classes)
        }
    }

    #[inline]
    pub(super) fn overflow(self) -> Option<Self> {
        // SeqCst: pairs with the CAS in `extend`, in one order with the slots.
        let next = NonNull::new(self.header().next.load(Ordering::SeqCst))?;
        // SAFETY: an overflow block is freed with its stage.
        Some(unsafe { Self::new(next) })
    }

    /// Chains an overflow block to this one. Returns `false` if another thread has done so.
    #[cold]
    pub(super) fn extend(self, layout: &BlockLayout) -> bool {
        // SAFETY: the size is not 0.
        let Some(start) = NonNull::new(unsafe { alloc::alloc_zeroed(layout.of_overflow()) }) else {
            alloc::handle_alloc_error(layout.of_overflow());
        };
        // SAFETY: the allocation is ours alone, and has room for all this.
        let new = unsafe {
            let new = Self::new(start.add(layout.lead));
            new.construct_atomics(layout);
            new.0
                .add(layout.states_offset())
                .cast()
                .write(OnceBox::<Erased>::new());
            new
        };
        let (next, order) = (&self.header().next, Ordering::SeqCst);
        let is_ours = next
            .compare_exchange(ptr::null_mut(), new.0.as_ptr(), order, order)
            .is_ok();
        if !is_ours {
            // SAFETY: it was never shared.
            unsafe { new.free_overflow(layout) };
        }
        is_ours
    }

    /// # Safety
    ///
    /// This is an overflow block of that layout.
    pub(super) unsafe fn states(self, layout: &BlockLayout) -> &'g OnceBox<Erased> {
        // SAFETY: the caller's promise, and `extend` has written it.
        unsafe { self.0.add(layout.states_offset()).cast().as_ref() }
    }

    /// Returns its states, whose destructors are the user's code.
    ///
    /// # Safety
    ///
    /// This is an overflow block of that layout, which nobody will use again.
    pub(super) unsafe fn free_overflow(self, layout: &BlockLayout) -> OnceBox<Erased> {
        // SAFETY: the caller's promise.
        unsafe {
            let states = self.0.add(layout.states_offset()).cast().read();
            alloc::dealloc(self.0.sub(layout.lead).as_ptr(), layout.of_overflow());
            states
        }
    }
}
