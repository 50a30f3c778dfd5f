//! A stage: the flat array of all sets, at one size.
//!
//! A strict table has one stage for life. A growing one links a stage to the next, moves its entries
//! there, and retires it. A stage owns no entries: the table knows which stage each is in.

use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{
    AtomicBool, AtomicU64 as StdAtomicU64, AtomicUsize as StdAtomicUsize, Ordering::Relaxed,
};

use super::block::{Block, BlockLayout, CACHE_LINE, Format, StampWidth};
use super::due::Due;
use super::erased::Erased;
use super::geometry::Geometry;
use super::system::Memory;
use super::tags::GROUP_WAYS;
use super::weighed::WeighedSets;
use crate::reclaim::OnceBox;
use crate::support::IS_MODEL;
use crate::support::sync::{AtomicPtr, AtomicUsize, Ordering, trace};
use crate::support::unwind::HeldPanic;

/// Processors tend to fetch lines in pairs, and so a set's short stamps with its tags.
const ALIGNMENT: usize = 2 * CACHE_LINE;

/// The ways of a standard set. The models' sets are smaller, and must reach the same short cuts.
pub(super) const STANDARD_WAYS: usize = if IS_MODEL { 2 } else { GROUP_WAYS };

pub(super) mod quirk {
    pub(in crate::table) const STRICT: u8 = 1;
    pub(in crate::table) const LONG_STAMPS: u8 = 1 << 1;
    pub(in crate::table) const ODD_SHAPE: u8 = 1 << 2;
}

/// What every call reads comes first, and what a migration writes comes last.
#[repr(C)]
pub(crate) struct Stage {
    /// The first set's header.
    first: NonNull<u8>,
    set_stride: usize,
    /// The bytes from a set's first block to its last, without overflow.
    pub(super) last_block: usize,
    /// How it differs from a [standard](super::Set::as_standard) one: a mix of the `quirk` flags.
    pub(super) quirks: u8,
    geometry: Geometry,
    pub(super) layout: BlockLayout,
    /// A leaked `Box`, once a migration has begun. SeqCst, in one order with the control words.
    pub(super) next: AtomicPtr<Stage>,
    /// They lie together, so that a search for sets with something due reads few lines.
    dues: OnceBox<Box<[Due]>>,
    weighed: OnceBox<WeighedSets>,
    /// The default policy's memory of departed keys, whose size goes with the stage's.
    pub(crate) history: OnceBox<Box<[StdAtomicU64]>>,
    pub(super) states: Option<Erased>,
    memory: Memory,
    /// All stages of a table share it, so it counts those that are not yet freed.
    pub(super) lineage: Arc<()>,

    /// The entries at which it asks for huge pages. Relaxed: asking twice does no harm.
    dense_at: StdAtomicUsize,
    /// Whether any set has overflowed. Relaxed: it is read only when the stage is dropped.
    pub(super) has_overflow: AtomicBool,
    /// The overflow blocks that inserts have added. Relaxed: it only prompts a migration.
    pub(super) overflows: StdAtomicUsize,
    /// Units of a migration below this have been handed to a mover, who may have stalled.
    pub(super) handed_out: AtomicUsize,
    /// Units below this have moved.
    pub(super) checked: AtomicUsize,
}

impl Stage {
    /// Returns `None` if the memory cannot be had. `states` is asked only once it has been, and may
    /// fail too.
    pub(super) fn new(
        geometry: Geometry,
        format: Format,
        lineage: Arc<()>,
        states: &mut dyn FnMut(&Geometry) -> Option<Option<Erased>>,
    ) -> Option<Box<Self>> {
        let layout = BlockLayout::new(geometry.ways(), format);
        let blocks = geometry.ways().div_ceil(GROUP_WAYS);
        let size = (layout.stride * blocks).checked_mul(geometry.sets())?;
        let memory = Memory::new(
            size.checked_add(ALIGNMENT + layout.lead)?,
            format.may_use_huge_pages,
        )?;
        let (start, states) = (memory.start(), states(&geometry)?);
        trace::write(start.addr().get());
        let stage = Box::new(Self {
            // SAFETY: the memory has that many bytes more than the sets need.
            first: unsafe {
                start.add(start.addr().get().wrapping_neg() % ALIGNMENT + layout.lead)
            },
            set_stride: layout.stride * blocks,
            last_block: (blocks - 1) * layout.stride,
            quirks: (u8::from(geometry.is_strict()) * quirk::STRICT)
                | (u8::from(format.stamp_width != StampWidth::Short) * quirk::LONG_STAMPS)
                | (u8::from(geometry.sets() == 1 || geometry.ways() != STANDARD_WAYS)
                    * quirk::ODD_SHAPE),
            geometry,
            layout,
            next: AtomicPtr::new(ptr::null_mut()),
            dues: OnceBox::new(),
            weighed: OnceBox::new(),
            history: OnceBox::new(),
            states,
            // With two entries to a page, most pages are resident anyway.
            dense_at: StdAtomicUsize::new(
                memory
                    .pages_if_mapped()
                    .map_or(usize::MAX, |pages| 2 * pages),
            ),
            memory,
            lineage,

            has_overflow: AtomicBool::new(false),
            overflows: StdAtomicUsize::new(0),
            handed_out: AtomicUsize::new(0),
            checked: AtomicUsize::new(0),
        });
        if cfg!(waycache_loom) {
            assert_eq!(blocks, 1);
            // SAFETY: nothing shares the stage yet.
            (0..geometry.sets())
                .for_each(|set| unsafe { stage.first_block(set).construct_atomics(&layout) });
        }
        Some(stage)
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    #[inline]
    pub(super) fn first_block(&self, set: usize) -> Block<'_> {
        assert!(set < self.geometry.sets());
        trace::read(self.memory.start().addr().get());
        // SAFETY: the memory holds a stride for each set after `first`.
        unsafe { Block::new(self.first.add(set * self.set_stride)) }
    }

    /// The stage that this one is moving to.
    #[inline]
    pub(super) fn next(&self) -> Option<&Self> {
        // SAFETY: a later stage is retired after this one, so whatever keeps this alive keeps that.
        unsafe { self.next.load(Ordering::SeqCst).as_ref() }
    }

    #[inline]
    pub(crate) fn is_moving(&self) -> bool {
        self.next().is_some()
    }

    /// Whether `len` entries are enough for huge pages, which it has yet to ask for.
    #[inline]
    pub(crate) fn is_newly_dense(&self, len: usize) -> bool {
        len >= self.dense_at.load(Relaxed)
    }

    /// Asks for huge pages once `len` entries have made the stage dense. In a sparse one, each entry
    /// would make a whole huge page resident.
    pub(crate) fn note_len(&self, len: usize) {
        if self.is_newly_dense(len) {
            self.dense_at.store(usize::MAX, Relaxed);
            self.memory.use_huge_pages();
        }
    }

    /// How many overflow blocks writes have added.
    pub(crate) fn overflows(&self) -> usize {
        self.overflows.load(Relaxed)
    }

    /// Whether so many sets have overflowed at some time that a fresh stage would be worth the move.
    /// It is not while a stalled call holds an earlier stage back, since that would hold this one too.
    pub(super) fn is_fragmented(&self) -> bool {
        self.overflows() > self.geometry.sets() / 8 + 1 && Arc::strong_count(&self.lineage) == 1
    }

    /// A due time for each set, or none at all if no entry has had a deadline.
    #[inline]
    pub(crate) fn dues(&self) -> &[Due] {
        self.dues.get().map_or(&[], |dues| dues)
    }

    #[inline]
    pub(super) fn due(&self, set: usize) -> &Due {
        &self
            .dues
            .get_or_init(|| (0..self.geometry.sets()).map(|_| Due::default()).collect())[set]
    }

    #[inline]
    pub(super) fn weighed(&self) -> &WeighedSets {
        self.weighed
            .get_or_init(|| WeighedSets::new(self.geometry.sets()))
    }

    /// The first set from `set` on, and round the end, that may have an entry with a weight.
    #[inline]
    pub(crate) fn next_weighed(&self, set: usize) -> Option<usize> {
        let weighed = self.weighed.get()?;
        weighed.next(set).or_else(|| weighed.next(0))
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        let mut panic = HeldPanic::default();
        // Looking would touch all pages of a large, empty table.
        let sets = if *self.has_overflow.get_mut() {
            self.geometry.sets()
        } else {
            0
        };
        for set in 0..sets {
            // SAFETY: this is the last of the set's own blocks.
            let last = unsafe { self.first_block(set).following(self.last_block) };
            let mut next = last.overflow();
            while let Some(block) = next {
                next = block.overflow();
                // SAFETY: the stage owns its overflow blocks, and `&mut self` rules out readers.
                panic.catch(|| drop(unsafe { block.free_overflow(&self.layout) }));
            }
        }
        trace::free(self.memory.start().addr().get());
        panic.catch(|| self.states = None);
        panic.resume();
    }
}
