//! The flat allocation that holds every set of one stage of a table.
//!
//! ```text
//! | padding | stamps, last first | header | 32 tags | slots | further tags |   each set
//! | a due time for each set |
//! ```
//!
//! A header starts a cache line, and what a lookup needs lies at a fixed distance from it whatever
//! the number of ways. A lookup must wait for its tags, then its slot, then its entry, but not for
//! the stamp. Short stamps fill the line before the tags, which processors tend to fetch with them.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::{AtomicU16, AtomicU64 as StdAtomicU64, Ordering::Relaxed};

use super::due::Due;
use super::geometry::Geometry;
use super::hints;
use super::migration::Migration;
use super::tags::{GROUP_WAYS, Group};
use super::word::AtomicWord;
use crate::support::sync::{AtomicU64, AtomicUsize, trace};

const CACHE_LINE: usize = 64;
const ALIGNMENT: usize = 2 * CACHE_LINE;
const SLOTS_OFFSET: usize = size_of::<Header>() + size_of::<Group>();

#[derive(Default)]
#[repr(C)]
pub(super) struct Header {
    pub(super) control: AtomicWord,
    /// Admissions that a helper has closed, and whose owner may yet write a tag.
    pub(super) late: AtomicUsize,
    /// The high bits of the ticket of any open admission.
    pub(super) era: AtomicU64,
    pub(super) clock: StdAtomicU64,
}

pub(super) type Slot = AtomicWord;

/// How many bits a policy keeps for each way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StampWidth {
    Short = 2,
    Full = 8,
}

/// One stage of a table. `T` is what the layers above keep for each stage.
///
/// It owns no entries: the table knows which stage each is in.
pub(crate) struct Array<T> {
    geometry: Geometry,
    /// The first set's header.
    first: NonNull<u8>,
    stride: usize,
    stamp_width: StampWidth,
    /// Whether it is elastic and has short stamps, as by default. A hit then tests this alone.
    is_usual: bool,
    pub(super) migration: Migration,
    pub(crate) attachment: T,
    allocation: Allocation,
}

impl<T> Array<T> {
    /// Returns `None` if the memory cannot be had. `attach` is asked only once it has been.
    pub(super) fn new(
        geometry: Geometry,
        stamp_width: StampWidth,
        attach: impl FnOnce() -> Option<T>,
    ) -> Option<Box<Self>> {
        let stamps_size = geometry.ways() * stamp_width as usize;
        let further_tags = (geometry.ways() - 1) / GROUP_WAYS * size_of::<Group>();
        let stride =
            (stamps_size + SLOTS_OFFSET + geometry.ways() * size_of::<Slot>() + further_tags)
                .next_multiple_of(CACHE_LINE);
        let lead = stamps_size.next_multiple_of(CACHE_LINE);
        // Aligned by hand: only for small alignments does the allocator hand out zeroed pages
        // without touching them.
        let size = (stride + size_of::<Due>()).checked_mul(geometry.sets())?;
        let layout = Layout::from_size_align(size.checked_add(ALIGNMENT + lead)?, 8).ok()?;
        // SAFETY: the size is not 0.
        let allocation = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        trace::write(allocation.addr().get());
        let owner = Allocation(allocation, layout);
        let attachment = attach()?;
        hints::use_huge_pages(allocation.as_ptr(), size);
        let array = Box::new(Self {
            geometry,
            // SAFETY: the allocation has that many bytes more than the sets need.
            first: unsafe {
                allocation.add(allocation.addr().get().wrapping_neg() % ALIGNMENT + lead)
            },
            stride,
            stamp_width,
            is_usual: stamp_width == StampWidth::Short && !geometry.is_strict(),
            migration: Migration::default(),
            attachment,
            allocation: owner,
        });
        #[cfg(loom)]
        array.construct_atomics();
        Some(array)
    }

    /// All zeroes is an empty set, but not a valid loom atomic.
    #[cfg(loom)]
    fn construct_atomics(&self) {
        let sets = self.geometry.sets();
        for index in 0..sets {
            // SAFETY: these are the places that `Set` reads, and nothing shares them yet.
            unsafe {
                let start = self.first.add(index * self.stride);
                start.cast().write(Header::default());
                start
                    .add(size_of::<Header>())
                    .cast()
                    .write(Group::default());
                let slots = start.add(SLOTS_OFFSET).cast();
                assert!(self.geometry.ways() <= GROUP_WAYS);
                (0..self.geometry.ways()).for_each(|way| slots.add(way).write(Slot::default()));
                (self.first.add(sets * self.stride).cast().add(index)).write(Due::default());
            }
        }
    }

    #[inline(always)]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    pub(super) fn stamp_width(&self) -> StampWidth {
        self.stamp_width
    }

    /// They lie together, so that a search for sets with something due reads few lines.
    #[inline]
    pub(super) fn dues(&self) -> &[Due] {
        let sets = self.geometry.sets();
        // SAFETY: the allocation has a zeroed and aligned `Due` for each set after the last set.
        unsafe { slice::from_raw_parts(self.first.add(sets * self.stride).cast().as_ptr(), sets) }
    }

    /// `K` and `V` must be those of the table.
    #[inline(always)]
    pub(super) fn set<K, V>(&self, index: usize) -> Set<'_, K, V, T> {
        assert!(index < self.geometry.sets());
        trace::read(self.allocation.0.addr().get());
        Set {
            array: self,
            index,
            // SAFETY: the allocation holds `sets` strides after `first`.
            start: unsafe { self.first.add(index * self.stride) },
            entries: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn set_at<K, V>(&self, position: u64) -> Set<'_, K, V, T> {
        self.set(self.geometry.set_at(position))
    }
}

struct Allocation(NonNull<u8>, Layout);

impl Drop for Allocation {
    fn drop(&mut self) {
        trace::free(self.0.addr().get());
        // SAFETY: allocated in `Array::new` with this layout, and owned by `self`.
        unsafe { alloc::dealloc(self.0.as_ptr(), self.1) };
    }
}

/// One set, whose array is alive for `'g`. Its parts are atomics that were zeroed, at offsets that
/// are multiples of 8. Reading an entry takes a shield as well.
pub(crate) struct Set<'g, K, V, T> {
    pub(super) array: &'g Array<T>,
    index: usize,
    start: NonNull<u8>,
    entries: PhantomData<&'g (K, V)>,
}

impl<K, V, T> Clone for Set<'_, K, V, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, T> Copy for Set<'_, K, V, T> {}

impl<K, V, T> PartialEq for Set<'_, K, V, T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.start == other.start
    }
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.index
    }

    #[inline(always)]
    pub(crate) fn stage(self) -> &'g Array<T> {
        self.array
    }

    #[inline(always)]
    pub(crate) fn geometry(self) -> &'g Geometry {
        &self.array.geometry
    }

    #[inline(always)]
    pub(crate) fn attachment(self) -> &'g T {
        &self.array.attachment
    }

    #[inline(always)]
    pub(crate) fn ways(self) -> usize {
        self.array.geometry.ways_of(self.index)
    }

    #[inline(always)]
    pub(super) fn header(self) -> &'g Header {
        // SAFETY: a set starts with its header.
        unsafe { self.start.cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn clock(self) -> &'g StdAtomicU64 {
        &self.header().clock
    }

    #[inline(always)]
    pub(super) fn first_group(self) -> &'g Group {
        // SAFETY: it follows the header.
        unsafe { self.start.add(size_of::<Header>()).cast().as_ref() }
    }

    /// The tags of the ways from `index` times [`GROUP_WAYS`] on, if there are any.
    #[inline(always)]
    pub(super) fn group(self, index: usize) -> Option<&'g Group> {
        if index == 0 {
            return Some(self.first_group());
        }
        let ways = self.array.geometry.ways();
        // SAFETY: the stride leaves room for all groups but the first after the slots.
        (index <= (ways - 1) / GROUP_WAYS).then(|| unsafe {
            let further = self.start.add(SLOTS_OFFSET + ways * size_of::<Slot>());
            further.cast::<Group>().add(index - 1).as_ref()
        })
    }

    /// The slots that this set uses.
    #[inline(always)]
    pub(super) fn slots(self) -> &'g [Slot] {
        // SAFETY: there is room for `geometry.ways()` slots at this offset, and no set uses more.
        unsafe {
            let first = self.start.add(SLOTS_OFFSET);
            slice::from_raw_parts(first.cast().as_ptr(), self.ways())
        }
    }

    #[inline]
    pub(crate) fn way(self, way: usize) -> Way<'g, K, V, T> {
        assert!(way < self.ways());
        Way { set: self, way }
    }

    /// # Safety
    ///
    /// `way` is below [`Self::ways`].
    #[inline(always)]
    pub(super) unsafe fn way_unchecked(self, way: usize) -> Way<'g, K, V, T> {
        debug_assert!(way < self.ways());
        Way { set: self, way }
    }
}

/// One way of a set, occupied or not.
pub(crate) struct Way<'g, K, V, T> {
    set: Set<'g, K, V, T>,
    way: usize,
}

impl<K, V, T> Clone for Way<'_, K, V, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, T> Copy for Way<'_, K, V, T> {}

impl<'g, K, V, T> Way<'g, K, V, T> {
    #[inline(always)]
    pub(crate) fn set(self) -> Set<'g, K, V, T> {
        self.set
    }

    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.way
    }

    #[inline(always)]
    pub(super) fn slot(self) -> &'g Slot {
        // SAFETY: as in `Set::slots`, and a `Way` is in range.
        unsafe {
            self.set
                .start
                .add(SLOTS_OFFSET)
                .cast()
                .add(self.way)
                .as_ref()
        }
    }

    /// The group that has its tag, and its place there.
    #[inline(always)]
    pub(super) fn tag_place(self) -> (&'g Group, usize) {
        let group = self.set.group(self.way / GROUP_WAYS);
        (group.expect("each way has a tag"), self.way % GROUP_WAYS)
    }

    /// # Safety
    ///
    /// `A` is the atomic of the array's stamp width.
    #[inline(always)]
    unsafe fn stamp_as<A>(self) -> &'g A {
        // SAFETY: the caller's promise. A stamp for each way precedes the header.
        unsafe { self.set.start.cast::<A>().sub(self.way + 1).as_ref() }
    }

    #[inline(always)]
    pub(crate) fn stamp_cell(self) -> StampCell<'g> {
        // SAFETY: it is the array's width.
        unsafe { self.stamp_of_width(self.set.array.stamp_width) }
    }

    /// The same, if the table is elastic and its stamps are short.
    #[inline(always)]
    pub(crate) fn usual_stamp_cell(self) -> Option<StampCell<'g>> {
        // SAFETY: the flag says that stamps are short.
        (self.set.array.is_usual).then(|| unsafe { self.stamp_of_width(StampWidth::Short) })
    }

    #[inline(always)]
    pub(crate) fn stamp(self) -> u64 {
        self.stamp_cell().get()
    }

    #[inline(always)]
    pub(crate) fn set_stamp(self, stamp: u64) {
        self.stamp_cell().set(stamp);
    }

    /// # Safety
    ///
    /// `width` is the array's.
    #[inline(always)]
    pub(super) unsafe fn stamp_of_width(self, width: StampWidth) -> StampCell<'g> {
        // SAFETY: the caller's promise.
        unsafe {
            match width {
                StampWidth::Short => StampCell::Short(self.stamp_as()),
                StampWidth::Full => StampCell::Full(self.stamp_as()),
            }
        }
    }
}

/// Where a way's stamp is. Relaxed: a stamp only steers evictions.
#[derive(Clone, Copy)]
pub(crate) enum StampCell<'g> {
    Short(&'g AtomicU16),
    Full(&'g StdAtomicU64),
}

impl StampCell<'_> {
    #[inline(always)]
    pub(crate) fn get(self) -> u64 {
        match self {
            Self::Short(stamp) => stamp.load(Relaxed).into(),
            Self::Full(stamp) => stamp.load(Relaxed),
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(self) {
        match self {
            Self::Short(stamp) => hints::for_read(stamp),
            Self::Full(stamp) => hints::for_read(stamp),
        }
    }

    /// A short stamp keeps the low bits.
    #[inline(always)]
    pub(crate) fn set(self, new: u64) {
        match self {
            Self::Short(stamp) => stamp.store(new as u16, Relaxed),
            Self::Full(stamp) => stamp.store(new, Relaxed),
        }
    }
}
