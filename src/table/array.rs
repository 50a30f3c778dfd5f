//! The flat allocation that holds every set.
//!
//! ```text
//! | header | tag groups | padding | slots | stamps |   one set: a whole number of cache lines
//! ```
//!
//! A lookup must wait for its tags, then its slot, then its entry, but not for the stamp. Keeping the
//! stamps apart makes the slots twice as dense, and so more often cached.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use super::tags::{GROUP_WAYS, Group};
use super::word::AtomicWord;
use crate::geometry::Geometry;
use crate::sync::{AtomicU64, AtomicUsize};

pub(super) const CACHE_LINE: usize = 64;

#[derive(Default)]
#[repr(C)]
pub(super) struct Header {
    pub(super) control: AtomicWord,
    /// Admissions that a helper has closed, and whose owner may yet write a tag.
    pub(super) late: AtomicUsize,
    pub(super) clock: AtomicU64,
}

pub(super) type Slot = AtomicWord;

pub(super) struct SetArray {
    geometry: Geometry,
    first: NonNull<u8>,
    stride: usize,
    groups: usize,
    slots_offset: usize,
    stamps_offset: usize,
    allocation: NonNull<u8>,
    layout: Layout,
}

impl SetArray {
    /// Returns `None` if the memory cannot be had.
    pub(super) fn new(geometry: Geometry) -> Option<Self> {
        let groups = geometry.ways().div_ceil(GROUP_WAYS);
        let slots_size = geometry.ways() * size_of::<Slot>();
        let stamps_size = geometry.ways() * size_of::<AtomicU64>();
        let stride = (size_of::<Header>() + groups * size_of::<Group>() + slots_size + stamps_size)
            .next_multiple_of(CACHE_LINE);
        // Aligned by hand: only for small alignments does the allocator hand out zeroed pages
        // without touching them.
        let size = stride
            .checked_mul(geometry.sets())?
            .checked_add(CACHE_LINE)?;
        let layout = Layout::from_size_align(size, align_of::<Header>()).ok()?;
        // SAFETY: the size is not 0.
        let allocation = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        let misalignment = allocation.addr().get().wrapping_neg() % CACHE_LINE;
        let array = Self {
            geometry,
            // SAFETY: the allocation has one line more than the sets need.
            first: unsafe { allocation.add(misalignment) },
            stride,
            groups,
            // The padding goes first, so that replacing a value leaves the header's line clean.
            slots_offset: stride - stamps_size - slots_size,
            stamps_offset: stride - stamps_size,
            allocation,
            layout,
        };
        #[cfg(loom)]
        array.construct_atomics();
        Some(array)
    }

    /// All zeroes is an empty set, but not a valid loom atomic.
    #[cfg(loom)]
    fn construct_atomics(&self) {
        for index in 0..self.geometry.sets() {
            // SAFETY: these are the places that `SetMemory` reads, and nothing shares them yet.
            unsafe {
                let start = self.first.add(index * self.stride);
                start.cast().write(Header::default());
                let groups = start.add(size_of::<Header>()).cast();
                (0..self.groups).for_each(|group| groups.add(group).write(Group::default()));
                let slots = start.add(self.slots_offset).cast();
                let stamps = start.add(self.stamps_offset).cast();
                for way in 0..self.geometry.ways() {
                    slots.add(way).write(Slot::default());
                    stamps.add(way).write(AtomicU64::default());
                }
            }
        }
    }

    #[inline]
    pub(super) fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    #[inline]
    pub(super) fn set(&self, index: usize) -> SetMemory<'_> {
        assert!(index < self.geometry.sets());
        SetMemory {
            array: self,
            index,
            // SAFETY: the allocation holds `sets` strides after `first`.
            start: unsafe { self.first.add(index * self.stride) },
        }
    }
}

impl Drop for SetArray {
    fn drop(&mut self) {
        // SAFETY: allocated in `new` with this layout.
        unsafe { alloc::dealloc(self.allocation.as_ptr(), self.layout) };
    }
}

/// The parts of one set. Each is made of atomics, was zeroed, and is aligned: all four types have
/// the same alignment, and the offsets are multiples of their sizes.
#[derive(Clone, Copy)]
pub(super) struct SetMemory<'a> {
    array: &'a SetArray,
    index: usize,
    start: NonNull<u8>,
}

impl<'a> SetMemory<'a> {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.index
    }

    #[inline]
    pub(super) fn is_in(self, array: &SetArray) -> bool {
        std::ptr::eq(self.array, array)
    }

    #[inline]
    pub(super) fn header(self) -> &'a Header {
        // SAFETY: a set starts with its header.
        unsafe { self.start.cast().as_ref() }
    }

    #[inline]
    pub(super) fn groups(self) -> &'a [Group] {
        // SAFETY: the stride leaves room for `groups` groups after the header, and there is at
        // least one way.
        unsafe {
            std::hint::assert_unchecked(self.array.groups > 0);
            let first = self.start.add(size_of::<Header>());
            slice::from_raw_parts(first.cast().as_ptr(), self.array.groups)
        }
    }

    /// The slots that this set uses.
    #[inline]
    pub(super) fn slots(self) -> &'a [Slot] {
        // SAFETY: there is room for `geometry.ways()` slots at this offset, and no set uses more.
        unsafe { self.per_way(self.array.slots_offset) }
    }

    /// A stamp for each of [`Self::slots`].
    #[inline]
    pub(super) fn stamps(self) -> &'a [AtomicU64] {
        // SAFETY: as for the slots.
        unsafe { self.per_way(self.array.stamps_offset) }
    }

    #[inline]
    pub(super) fn way(self, way: usize) -> Option<(&'a Slot, &'a AtomicU64)> {
        self.slots().get(way).zip(self.stamps().get(way))
    }

    /// # Safety
    ///
    /// `way` is an index into [`Self::slots`].
    #[inline]
    pub(super) unsafe fn way_unchecked(self, way: usize) -> (&'a Slot, &'a AtomicU64) {
        // SAFETY: the caller's promise. Going through the slices would compute their length.
        unsafe {
            let slot = self.start.add(self.array.slots_offset).cast().add(way);
            let stamp = self.start.add(self.array.stamps_offset).cast().add(way);
            (slot.as_ref(), stamp.as_ref())
        }
    }

    /// # Safety
    ///
    /// The set has a `T` for each of its ways at `offset`.
    #[inline]
    unsafe fn per_way<T>(self, offset: usize) -> &'a [T] {
        let ways = self.array.geometry.ways_of(self.index);
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts(self.start.add(offset).cast().as_ptr(), ways) }
    }
}
