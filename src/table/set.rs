//! Views of one set and of one way.

use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU64 as StdAtomicU64, Ordering::Relaxed};

use super::block::{Block, BlockHeader, HAS_OVERFLOW, StampWidth};
use super::due::Due;
use super::geometry::Geometry;
use super::growth::greatest_common_divisor;
use super::stage::{STANDARD_WAYS, Stage, quirk};
use super::system;
use super::tags::GROUP_WAYS;
use super::word::{Control, Slot};
use crate::reclaim::Region;

use crate::support::sync::Ordering;

/// One set, whose stage is alive for `'g`. Reading an entry takes a shield as well.
#[derive(Clone, Copy)]
pub(crate) struct Set<'g> {
    stage: &'g Stage,
    pub(super) first: Block<'g>,
    index: usize,
    /// Whether it is known to be [standard](Self::as_standard).
    is_standard: bool,
}

/// One way of a set, occupied or not.
#[derive(Clone, Copy)]
pub(crate) struct Way<'g> {
    pub(super) block: Block<'g>,
    /// Each block starts at a multiple of [`GROUP_WAYS`].
    index: usize,
}

/// One block of a set, and its ways.
#[derive(Clone, Copy)]
pub(super) struct Span<'g> {
    pub(super) block: Block<'g>,
    /// The index of its first way.
    pub(super) start: usize,
    /// How many ways the set uses in it.
    pub(super) lanes: usize,
}

impl<'g> Span<'g> {
    #[inline]
    pub(super) fn slots(self) -> &'g [Slot] {
        // SAFETY: a set uses no more lanes than its blocks have.
        unsafe { self.block.slots(self.lanes) }
    }

    #[inline]
    pub(super) fn way(self, lane: usize) -> Way<'g> {
        assert!(lane < self.lanes);
        Way {
            block: self.block,
            index: self.start + lane,
        }
    }
}

impl Stage {
    #[inline]
    pub(crate) fn set(&self, index: usize) -> Set<'_> {
        Set {
            stage: self,
            first: self.first_block(index),
            index,
            is_standard: false,
        }
    }

    #[inline]
    pub(crate) fn set_at(&self, position: u64) -> Set<'_> {
        self.set(self.geometry().set_at(position))
    }

    #[cold]
    fn further_way(&self, set: usize, way: usize) -> Option<Way<'_>> {
        self.set(set).way_in_any_block(way)
    }

    /// The number of units in the migration to `next`.
    pub(super) fn units(&self, next: &Self) -> usize {
        greatest_common_divisor(self.geometry().sets(), next.geometry().sets())
    }
}

impl PartialEq for Set<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.first == other.first
    }
}

impl<'g> Set<'g> {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.index
    }

    #[inline]
    pub(crate) fn stage(self) -> &'g Stage {
        self.stage
    }

    #[inline]
    pub(crate) fn geometry(self) -> &'g Geometry {
        self.stage.geometry()
    }

    /// The same set, if it is like those of any default cache that is not tiny: one of several that share
    /// a capacity, with one whole block and short stamps. Code that is inlined behind this test needs
    /// no further tests of the set's shape.
    #[inline]
    pub(crate) fn as_standard(self) -> Option<Self> {
        (self.stage.quirks == 0).then_some(Self {
            is_standard: true,
            ..self
        })
    }

    /// The set with this index in the same stage.
    #[inline]
    pub(crate) fn peer(self, index: usize) -> Option<Self> {
        (index < self.geometry().sets()).then(|| Self {
            is_standard: self.is_standard,
            ..self.stage.set(index)
        })
    }

    #[inline]
    pub(crate) fn is_strict(self) -> bool {
        !self.is_standard && self.geometry().is_strict()
    }

    /// Whether its table has other sets.
    #[inline]
    pub(crate) fn has_peers(self) -> bool {
        self.is_standard || self.geometry().sets() > 1
    }

    #[inline]
    pub(super) fn header(self) -> &'g BlockHeader {
        self.first.header()
    }

    #[inline]
    pub(super) fn control(self) -> Control {
        self.header().control.load()
    }

    #[inline]
    pub(crate) fn clock(self) -> &'g StdAtomicU64 {
        &self.header().clock
    }

    /// Its first position.
    pub(crate) fn start(self) -> u64 {
        self.geometry().start_of(self.index)
    }

    /// The position after its last.
    pub(crate) fn end(self) -> u64 {
        self.geometry().start_of(self.index + 1)
    }

    pub(super) fn region(self) -> Region {
        Region {
            first: self.start() as u32,
            last: (self.end() - 1) as u32,
        }
    }

    #[inline]
    pub(super) fn first_span(self) -> Span<'g> {
        let lanes = if self.is_standard {
            STANDARD_WAYS
        } else {
            self.geometry().ways_of(self.index).min(GROUP_WAYS)
        };
        Span {
            block: self.first,
            start: 0,
            lanes,
        }
    }

    /// Its next block, which may be an overflow block.
    ///
    /// # Safety
    ///
    /// `block` is one of this set's.
    #[inline]
    pub(super) unsafe fn block_after(self, block: Block<'g>) -> Option<Block<'g>> {
        // An overflow block is an allocation of its own, and so is never that near.
        match block.distance_from(self.first) < self.stage.last_block {
            // SAFETY: the set has a further block in the stage.
            true => Some(unsafe { block.following(self.stage.layout.stride) }),
            false => block.overflow(),
        }
    }

    #[inline]
    pub(super) fn next_span(self, span: Span<'g>) -> Option<Span<'g>> {
        // SAFETY: a span is a block of its set.
        let (block, start) = (
            unsafe { self.block_after(span.block) }?,
            span.start + GROUP_WAYS,
        );
        let lanes = match start < self.geometry().ways() {
            true => self
                .geometry()
                .ways_of(self.index)
                .saturating_sub(start)
                .min(GROUP_WAYS),
            false => self.stage.layout.lanes,
        };
        Some(Span {
            block,
            start,
            lanes,
        })
    }

    #[inline]
    pub(super) fn spans(self) -> impl Iterator<Item = Span<'g>> {
        std::iter::successors(Some(self.first_span()), move |span| self.next_span(*span))
    }

    /// The block of the way with this index.
    #[inline]
    pub(super) fn span_of(self, way: usize) -> Option<Span<'g>> {
        (0..way / GROUP_WAYS).try_fold(self.first_span(), |span, _| self.next_span(span))
    }

    /// One more than the index of its last way, overflow included.
    pub(crate) fn ways(self) -> usize {
        match self.geometry().is_strict() {
            true => self.geometry().ways_of(self.index),
            false => self
                .spans()
                .last()
                .map_or(0, |span| span.start + span.lanes),
        }
    }

    #[inline]
    pub(crate) fn way(self, index: usize) -> Option<Way<'g>> {
        if index < self.first_span().lanes {
            return Some(Way {
                block: self.first,
                index,
            });
        }
        self.stage.further_way(self.index, index)
    }

    #[inline]
    fn way_in_any_block(self, index: usize) -> Option<Way<'g>> {
        let (span, lane) = (self.span_of(index)?, index % GROUP_WAYS);
        (lane < span.lanes).then(|| span.way(lane))
    }

    /// Chains an overflow block to `last`, unless another thread has. Returns whether this one did.
    pub(super) fn extend(self, last: Span<'g>) -> bool {
        // SeqCst: pairs with the load in `begin_search`, and comes before any entry is put there.
        self.header().late.fetch_or(HAS_OVERFLOW, Ordering::SeqCst);
        self.stage.has_overflow.store(true, Relaxed);
        last.block.extend(&self.stage.layout)
    }

    #[inline]
    pub(crate) fn is_frozen(self) -> bool {
        self.control().is_frozen()
    }

    /// The stage that a frozen set moves to.
    pub(super) fn next_stage(self) -> &'g Stage {
        self.stage
            .next()
            .expect("a set is frozen only for a migration")
    }

    /// The sets in each unit of this frozen set's stage.
    pub(super) fn unit_size(self) -> usize {
        self.geometry().sets() / self.stage.units(self.next_stage())
    }

    /// Whether the entries of this frozen set now belong to the next stage.
    #[cold]
    pub(super) fn has_moved(self) -> bool {
        self.stage
            .set(self.index - self.index % self.unit_size())
            .control()
            .is_moved()
    }

    #[inline]
    pub(crate) fn due(self) -> &'g Due {
        self.stage.due(self.index)
    }

    #[inline]
    pub(crate) fn is_due(self, now: u64) -> bool {
        self.stage
            .dues()
            .get(self.index)
            .is_some_and(|due| due.time() <= now)
    }

    /// Notes that it has an entry with a weight.
    #[inline]
    pub(crate) fn note_weighed(self) {
        self.stage.weighed().insert(self.index);
    }

    #[inline]
    pub(crate) fn has_short_stamps(self) -> bool {
        self.is_standard || self.stage.layout.format.stamp_width == StampWidth::Short
    }

    /// The stamp of one of its ways, if stamps are short. Relaxed, here and below: stamps and weight
    /// classes only steer evictions.
    #[inline]
    pub(crate) fn short_stamp(self, way: Way<'g>) -> Option<&'g AtomicU16> {
        // SAFETY: a `Way` is in range, and the width has been checked.
        self.has_short_stamps()
            .then(|| unsafe { way.block.stamp(way.lane()) })
    }

    /// The same, in one test, unless the set is strict.
    #[inline]
    pub(crate) fn short_stamp_unless_strict(self, way: Way<'g>) -> Option<&'g AtomicU16> {
        let is_usual = self.stage.quirks & (quirk::LONG_STAMPS | quirk::STRICT) == 0;
        // SAFETY: as in `short_stamp`.
        is_usual.then(|| unsafe { way.block.stamp(way.lane()) })
    }

    #[inline]
    fn weight_class(self, way: Way<'g>) -> Option<&'g AtomicU8> {
        // SAFETY: all blocks of a stage have its layout.
        unsafe { way.block.weight_classes(&self.stage.layout) }.get(way.lane())
    }

    /// A short stamp has the way's weight class above its own 16 bits.
    #[inline]
    pub(crate) fn stamp(self, way: Way<'g>) -> u64 {
        match self.short_stamp(way) {
            Some(stamp) => {
                let class = self
                    .weight_class(way)
                    .map_or(0, |class| class.load(Relaxed));
                u64::from(class) << u16::BITS | u64::from(stamp.load(Relaxed))
            }
            // SAFETY: a `Way` is in range, and stamps that are not short have 64 bits.
            None => unsafe { way.block.stamp::<StdAtomicU64>(way.lane()) }.load(Relaxed),
        }
    }

    #[inline]
    pub(crate) fn set_stamp(self, way: Way<'g>, new: u64) {
        match self.short_stamp(way) {
            Some(stamp) => {
                stamp.store(new as u16, Relaxed);
                self.weight_class(way)
                    .inspect(|class| class.store((new >> u16::BITS) as u8, Relaxed));
            }
            // SAFETY: as in `stamp`.
            None => unsafe { way.block.stamp::<StdAtomicU64>(way.lane()) }.store(new, Relaxed),
        }
    }

    #[inline]
    pub(super) fn prefetch_stamp(self, way: Way<'g>) {
        let offset = (way.lane() + 1) * self.stage.layout.format.stamp_width as usize;
        system::prefetch(std::ptr::from_ref(way.block.header()).wrapping_byte_sub(offset));
    }
}

impl<'g> Way<'g> {
    /// # Safety
    ///
    /// The set uses this way, and it is in this block.
    #[inline]
    pub(super) unsafe fn new(block: Block<'g>, index: usize) -> Self {
        Self { block, index }
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.index
    }

    /// The same way, numbered from the start of its block.
    #[inline]
    pub(crate) fn in_its_block(self) -> Self {
        Self {
            index: self.lane(),
            ..self
        }
    }

    #[inline]
    pub(super) fn lane(self) -> usize {
        self.index % GROUP_WAYS
    }

    #[inline]
    pub(super) fn slot(self) -> &'g Slot {
        // SAFETY: a `Way` is in range.
        unsafe { self.block.slot(self.lane()) }
    }

    #[inline]
    pub(crate) fn is_occupied(self) -> bool {
        self.slot().load().is_entry()
    }

    #[inline]
    pub(crate) fn prefetch_entry(self) {
        system::prefetch(self.slot().load().pointer());
    }
}
