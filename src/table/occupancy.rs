//! Which ways of a set are taken, found without a branch for each and without reading entries.
//!
//! The slots have the truth, in four cache lines. The default policy also keeps the short stamp of a
//! vacant way at 0, so one line gives a hint that is nearly always right.

use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

use super::set::{Set, Span, Way};
use super::tags::GROUP_WAYS;
use super::word::{Slot, Word};

/// Which of a set's entries an eviction may take.
#[derive(Clone, Copy, Default)]
pub(crate) struct Eligible {
    pub(crate) only_weighed: bool,
    /// The way of the entry that the eviction makes room for.
    pub(crate) spared: Option<usize>,
}

/// A bit for each of up to [`GROUP_WAYS`] slots that has `FLAG`.
#[inline]
fn flagged<const FLAG: u64>(slots: &[Slot]) -> u32 {
    #[cfg(all(
        target_arch = "x86_64",
        target_feature = "sse2",
        not(any(waycache_shim, miri))
    ))]
    if slots.len() % 8 == 0 {
        let eights = slots.rchunks_exact(8).filter_map(<[Slot]>::first_chunk);
        return eights.fold(0, |bits, eight| {
            bits << 8 | flagged_with_sse2::<FLAG>(eight)
        });
    }
    slots
        .iter()
        .rev()
        .fold(0, |bits, slot| bits << 1 | u32::from(slot.load().has(FLAG)))
}

#[cfg(all(
    target_arch = "x86_64",
    target_feature = "sse2",
    not(any(waycache_shim, miri))
))]
#[inline]
fn flagged_with_sse2<const FLAG: u64>(slots: &[Slot; 8]) -> u32 {
    let bits: u32;
    // SAFETY: the `cfg` requires SSE2, and the assembly reads only `slots`. x86-64 orders these
    // loads as it does `SeqCst` ones, and one bit of each slot is used, which cannot tear.
    unsafe {
        std::arch::asm!(
            "movups {a}, [{slots}]",
            "movups {c}, [{slots} + 16]",
            // This gathers the low halves of four slots.
            "shufps {a}, {c}, 0x88",
            "movups {b}, [{slots} + 32]",
            "movups {c}, [{slots} + 48]",
            "shufps {b}, {c}, 0x88",
            // The flag becomes the sign, which packing keeps.
            "pslld {a}, {shift}",
            "pslld {b}, {shift}",
            "packssdw {a}, {b}",
            "packsswb {a}, {a}",
            "pmovmskb {bits:e}, {a}",
            slots = in(reg) slots.as_ptr(),
            shift = const 31 - FLAG.trailing_zeros(),
            a = out(xmm_reg) _,
            b = out(xmm_reg) _,
            c = out(xmm_reg) _,
            bits = lateout(reg) bits,
            options(nostack, preserves_flags)
        );
    }
    bits & 0xff
}

/// A bit for each way of `span` whose stamp is not 0. Stamps lie last first, so the first way's is the top bit.
///
/// # Safety
///
/// The span's stamps are short.
#[inline]
unsafe fn stamped(span: Span<'_>) -> u32 {
    #[cfg(all(
        target_arch = "x86_64",
        target_feature = "sse2",
        not(any(waycache_shim, miri))
    ))]
    return stamped_with_sse2(span.block) & !(u64::from(u32::MAX) >> span.lanes) as u32;
    // SAFETY: the caller's promise.
    #[allow(unreachable_code)]
    unsafe {
        stamped_portably(span)
    }
}

/// # Safety
///
/// As for [`stamped`].
#[inline]
unsafe fn stamped_portably(span: Span<'_>) -> u32 {
    // SAFETY: the caller's promise, and the span has these lanes.
    let stamps = unsafe { span.block.short_stamps(span.lanes) }.iter();
    stamps.fold(0, |bits, stamp| {
        bits >> 1 | u32::from(stamp.load(Relaxed) != 0) << (u32::BITS - 1)
    })
}

/// The bits of ways that the block does not have mean nothing.
#[cfg(all(
    target_arch = "x86_64",
    target_feature = "sse2",
    not(any(waycache_shim, miri))
))]
#[inline]
fn stamped_with_sse2(block: super::block::Block<'_>) -> u32 {
    let (low, high): (u32, u32);
    // SAFETY: the `cfg` requires SSE2. The line before a header is part of the same allocation, and holds
    // only atomics. Rust has no atomic load into a vector register. A stamp is aligned, so it cannot tear.
    unsafe {
        std::arch::asm!(
            "movdqa {a}, [{header} - 64]",
            "packsswb {a}, [{header} - 48]",
            "pcmpeqb {a}, {zero}",
            "pmovmskb {low:e}, {a}",
            "movdqa {a}, [{header} - 32]",
            "packsswb {a}, [{header} - 16]",
            "pcmpeqb {a}, {zero}",
            "pmovmskb {high:e}, {a}",
            header = in(reg) block.as_ptr(),
            zero = in(xmm_reg) std::arch::x86_64::_mm_setzero_si128(),
            a = out(xmm_reg) _,
            low = out(reg) low,
            high = lateout(reg) high,
            options(nostack, preserves_flags, readonly)
        );
    }
    !(low | high << 16)
}

/// Some occupied ways of a set, in order.
#[derive(Clone)]
pub(crate) struct Occupied<'g> {
    set: Set<'g>,
    eligible: Eligible,
    span: Span<'g>,
    /// A bit for each way of the span that is still to come.
    bits: u32,
}

impl<'g> Occupied<'g> {
    #[inline(never)]
    fn new(set: Set<'g>, eligible: Eligible, span: Span<'g>) -> Self {
        let mut bits = match eligible.only_weighed {
            true => flagged::<{ Word::WEIGHED }>(span.slots()),
            false => flagged::<{ Word::ENTRY }>(span.slots()),
        };
        if let Some(lane @ ..GROUP_WAYS) = eligible.spared.map(|way| way.wrapping_sub(span.start)) {
            bits &= !(1 << lane);
        }
        Self {
            set,
            eligible,
            span,
            bits,
        }
    }

    #[inline]
    fn following(&self) -> Option<Self> {
        Some(Self::new(
            self.set,
            self.eligible,
            self.set.next_span(self.span)?,
        ))
    }

    /// The way of this index, if it is still to come.
    pub(crate) fn get(&self, index: usize) -> Option<Way<'g>> {
        let mut spans = std::iter::successors(Some(self.clone()), Self::following);
        let Self { span, bits, .. } =
            spans.find(|ways| ways.span.start == index - index % GROUP_WAYS)?;
        (bits & 1 << (index % GROUP_WAYS) != 0).then(|| span.way(index % GROUP_WAYS))
    }

    /// How many are still to come.
    pub(crate) fn len(&self) -> usize {
        let spans = std::iter::successors(Some(self.clone()), Self::following);
        spans.map(|ways| ways.bits.count_ones() as usize).sum()
    }
}

impl<'g> Iterator for Occupied<'g> {
    type Item = Way<'g>;

    #[inline]
    fn next(&mut self) -> Option<Way<'g>> {
        while self.bits == 0 {
            *self = self.following()?;
        }
        let lane = self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        // SAFETY: `flagged` sets bits only for the span's slots.
        Some(unsafe { Way::new(self.span.block, self.span.start + lane) })
    }

    /// The same in a loop that keeps all it needs in registers.
    #[inline]
    fn fold<B, F: FnMut(B, Way<'g>) -> B>(self, mut folded: B, mut fold: F) -> B {
        for ways in std::iter::successors(Some(self), Self::following) {
            let (Span { block, start, .. }, mut bits) = (ways.span, ways.bits);
            while bits != 0 {
                // SAFETY: as in `next`.
                folded = fold(folded, unsafe {
                    Way::new(block, start + bits.trailing_zeros() as usize)
                });
                bits &= bits - 1;
            }
        }
        folded
    }
}

/// The ways of one block whose short stamps are not 0, with those stamps.
pub(crate) struct StampedWays<'g> {
    span: Span<'g>,
    /// As [`stamped`] gives them.
    bits: u32,
    weight_classes: &'g [AtomicU8],
}

impl<'g> StampedWays<'g> {
    /// The bookmark of the start of a set.
    pub(crate) const START: (usize, u32) = (0, u32::MAX);

    #[inline]
    fn new(set: Set<'g>, span: Span<'g>, among: u32) -> Self {
        assert!(set.has_short_stamps());
        // SAFETY: the width has been checked.
        let bits = unsafe { stamped(span) } & among;
        // SAFETY: all blocks of a stage have its layout.
        let weight_classes = unsafe { span.block.weight_classes(&set.stage().layout) };
        Self {
            span,
            bits,
            weight_classes,
        }
    }

    /// Goes on to the first way that `judge` accepts by its stamp and, with `WEIGHS`, its weight class.
    #[inline]
    pub(crate) fn find_map_stamp<const WEIGHS: bool, R>(
        &mut self,
        mut judge: impl FnMut(u16, u8) -> Option<R>,
    ) -> Option<(Way<'g>, R)> {
        let (
            Span {
                block,
                start,
                lanes,
            },
            mut bits,
        ) = (self.span, self.bits);
        assert!(!WEIGHS || self.weight_classes.len() >= lanes);
        while bits != 0 {
            let lane = GROUP_WAYS - 1 - bits.trailing_zeros() as usize;
            bits &= bits - 1;
            // SAFETY: `stamped` sets bits only for the span's ways, and `new` has checked the width.
            let (stamp, class) = unsafe {
                let class = WEIGHS.then(|| self.weight_classes.get_unchecked(lane).load(Relaxed));
                (
                    block.stamp::<AtomicU16>(lane).load(Relaxed),
                    class.unwrap_or(0),
                )
            };
            if let Some(verdict) = judge(stamp, class) {
                self.bits = bits;
                // SAFETY: the same.
                return Some((unsafe { Way::new(block, start + lane) }, verdict));
            }
        }
        self.bits = 0;
        None
    }

    /// What [`Set::stamped_ways`] needs to go on from here.
    #[inline]
    pub(crate) fn bookmark(&self) -> (usize, u32) {
        (self.span.start, self.bits)
    }

    /// Those of the set's next block.
    #[inline]
    pub(crate) fn following(&self, set: Set<'g>) -> Option<Self> {
        Some(Self::new(set, set.next_span(self.span)?, u32::MAX))
    }
}

impl<'g> Iterator for StampedWays<'g> {
    type Item = (Way<'g>, u16);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.find_map_stamp::<false, _>(|stamp, _| Some(stamp))
    }
}

impl<'g> Set<'g> {
    #[inline]
    pub(crate) fn occupied(self, eligible: Eligible) -> Occupied<'g> {
        Occupied::new(self, eligible, self.first_span())
    }

    /// Goes on from a [bookmark](StampedWays::bookmark).
    #[inline]
    pub(crate) fn stamped_ways(self, (start, among): (usize, u32)) -> StampedWays<'g> {
        StampedWays::new(
            self,
            self.span_of(start).unwrap_or(self.first_span()),
            among,
        )
    }

    /// A way of the first block whose short stamp is 0, and which is therefore likely to be vacant.
    #[inline]
    pub(crate) fn unstamped_way(self) -> Option<Way<'g>> {
        let span = self.first_span();
        let StampedWays { bits, .. } = StampedWays::new(self, span, u32::MAX);
        let lane = bits.leading_ones() as usize;
        (lane < span.lanes).then(|| span.way(lane))
    }

    pub(crate) fn vacant_way(self) -> Option<Way<'g>> {
        self.spans().find_map(|span| {
            let lane = flagged::<{ Word::ENTRY }>(span.slots()).trailing_ones() as usize;
            (lane < span.lanes).then(|| span.way(lane))
        })
    }

    /// The same for a set that is likely to be nearly empty. It reads no more lines than it must.
    #[inline]
    pub(super) fn first_vacant_way(self) -> Option<Way<'g>> {
        let span = self.first_span();
        let lane = span.slots().iter().position(|slot| !slot.load().is_entry());
        lane.map(|lane| span.way(lane))
            .or_else(|| self.stage().set(self.index()).vacant_way())
    }

    /// Notes that it has no entry with a weight, if that is so.
    #[cold]
    pub(crate) fn note_weightless(self) {
        self.stage().weighed().remove(self.index());
        if self
            .occupied(Eligible {
                only_weighed: true,
                spared: None,
            })
            .next()
            .is_some()
        {
            self.note_weighed();
        }
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::super::{Format, Geometry, Stage, StampWidth};
    use super::*;

    #[test]
    fn a_whole_group_gives_the_same_bits_as_its_parts() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..1_000 {
            let slots: [Slot; GROUP_WAYS] = Default::default();
            for slot in &slots {
                let block = std::ptr::without_provenance_mut(rng.random::<u32>() as usize & !15);
                let entry = Word::for_entry(block, rng.random());
                slot.replace(
                    Word::PRISTINE,
                    if rng.random() {
                        entry
                    } else {
                        Word::vacancy(rng.random())
                    },
                );
            }
            let (low, high) = slots.split_at(15);
            for flagged in [flagged::<{ Word::ENTRY }>, flagged::<{ Word::WEIGHED }>] {
                assert_eq!(flagged(&slots), flagged(low) | flagged(high) << 15);
            }
        }
    }

    #[test]
    fn both_readings_of_the_stamps_agree_for_any_number_of_ways() {
        let mut rng = StdRng::seed_from_u64(1);
        let format = Format {
            stamp_width: StampWidth::Short,
            has_weight_classes: false,
            may_use_huge_pages: false,
        };
        for ways in 1..=GROUP_WAYS {
            let stage = Stage::new(
                Geometry::elastic(3, ways),
                format,
                Default::default(),
                &mut |_| Some(None),
            )
            .unwrap();
            for set in (0..30).map(|set| stage.set(set % 3)) {
                for way in (0..ways).map(|way| set.way(way).unwrap()) {
                    let choices = [0, 0, 1, 0x100, 0x8000, 0xffff];
                    set.set_stamp(way, choices[rng.random_range(0..choices.len())]);
                    // In a narrow set, the last slots share a line with the next set's stamps.
                    way.slot()
                        .replace(way.slot().load(), Word::vacancy(rng.random()));
                }
                // SAFETY: the stamps are short.
                unsafe {
                    assert_eq!(
                        stamped(set.first_span()),
                        stamped_portably(set.first_span())
                    )
                };
            }
        }
    }
}
