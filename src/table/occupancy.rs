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
    if let Some(group) = slots.first_chunk() {
        return flagged_with_sse2::<FLAG>(group);
    }
    let slots = slots.iter().take(GROUP_WAYS).rev();
    slots.fold(0, |bits, slot| bits << 1 | u32::from(slot.load().has(FLAG)))
}

#[cfg(all(
    target_arch = "x86_64",
    target_feature = "sse2",
    not(any(waycache_shim, miri))
))]
#[inline]
fn flagged_with_sse2<const FLAG: u64>(slots: &[Slot; GROUP_WAYS]) -> u32 {
    use std::arch::x86_64 as sse;

    /// The low halves of four slots.
    macro_rules! low_halves {
        ($first:expr) => {{
            let (low, high): (sse::__m128, sse::__m128);
            std::arch::asm!(
                "movups {low}, [{slots} + {offset}]",
                "movups {high}, [{slots} + {offset} + 16]",
                slots = in(reg) slots.as_ptr(),
                offset = const $first * size_of::<Slot>(),
                low = out(xmm_reg) low,
                high = out(xmm_reg) high,
                options(nostack, preserves_flags)
            );
            let halves = sse::_mm_castps_si128(sse::_mm_shuffle_ps::<0b1000_1000>(low, high));
            sse::_mm_and_si128(halves, sse::_mm_set1_epi32(FLAG as i32))
        }};
    }
    macro_rules! sixteen {
        ($first:expr) => {{
            let low = sse::_mm_packs_epi32(low_halves!($first), low_halves!($first + 4));
            let high = sse::_mm_packs_epi32(low_halves!($first + 8), low_halves!($first + 12));
            let flags = sse::_mm_packs_epi16(low, high);
            sse::_mm_movemask_epi8(sse::_mm_cmpgt_epi8(flags, sse::_mm_setzero_si128())) as u32
        }};
    }
    // SAFETY: the `cfg` requires SSE2, and the assembly reads only `slots`. x86-64 orders these
    // loads as it does `SeqCst` ones, and one bit of each slot is used, which cannot tear.
    unsafe { sixteen!(0) | sixteen!(16) << 16 }
}

/// A bit for each stamp that is not 0. Stamps lie last first, so the first way's is the top bit.
#[inline]
fn stamped(stamps: &[AtomicU16]) -> u32 {
    #[cfg(all(
        target_arch = "x86_64",
        target_feature = "sse2",
        not(any(waycache_shim, miri))
    ))]
    if let Some(line) = stamps.first_chunk() {
        return stamped_with_sse2(line);
    }
    stamps.iter().fold(0, |bits, stamp| {
        bits >> 1 | u32::from(stamp.load(Relaxed) != 0) << (u32::BITS - 1)
    })
}

#[cfg(all(
    target_arch = "x86_64",
    target_feature = "sse2",
    not(any(waycache_shim, miri))
))]
#[inline]
fn stamped_with_sse2(stamps: &[AtomicU16; GROUP_WAYS]) -> u32 {
    let (low, high): (u32, u32);
    // SAFETY: the `cfg` requires SSE2, and the assembly reads only `stamps`. Rust has no atomic load
    // into a vector register. A stamp is aligned, so it cannot tear.
    unsafe {
        std::arch::asm!(
            "movdqu {a}, [{stamps}]",
            "movdqu {b}, [{stamps} + 16]",
            "packsswb {a}, {b}",
            "pcmpeqb {a}, {zero}",
            "pmovmskb {low:e}, {a}",
            "movdqu {a}, [{stamps} + 32]",
            "movdqu {b}, [{stamps} + 48]",
            "packsswb {a}, {b}",
            "pcmpeqb {a}, {zero}",
            "pmovmskb {high:e}, {a}",
            stamps = in(reg) stamps.as_ptr(),
            zero = in(xmm_reg) std::arch::x86_64::_mm_setzero_si128(),
            a = out(xmm_reg) _,
            b = out(xmm_reg) _,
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
        // SAFETY: the span has these lanes, and the width has been checked.
        let bits = stamped(unsafe { span.block.short_stamps(span.lanes) }) & among;
        // SAFETY: all blocks of a stage have its layout.
        let weight_classes = unsafe { span.block.weight_classes(&set.stage().layout) };
        Self {
            span,
            bits,
            weight_classes,
        }
    }

    /// That of one of these ways, or 0 if the cache does not weigh.
    #[inline]
    pub(crate) fn weight_class(&self, way: Way<'_>) -> u8 {
        self.weight_classes
            .get(way.index().wrapping_sub(self.span.start))
            .map_or(0, |class| class.load(Relaxed))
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
        if self.bits == 0 {
            return None;
        }
        let lane = GROUP_WAYS - 1 - self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        let Span { block, start, .. } = self.span;
        // SAFETY: `stamped` sets bits only for the span's ways, and `new` has checked the width.
        unsafe {
            Some((
                Way::new(block, start + lane),
                block.stamp::<AtomicU16>(lane).load(Relaxed),
            ))
        }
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
    #[inline(always)]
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
            let (low, high) = slots.split_at(16);
            for flagged in [flagged::<{ Word::ENTRY }>, flagged::<{ Word::WEIGHED }>] {
                assert_eq!(flagged(&slots), flagged(low) | flagged(high) << 16);
            }
        }
    }

    #[test]
    fn a_whole_line_of_stamps_gives_the_same_bits_as_its_parts() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..1_000 {
            let choices = [0, 0, 1, 0x100, 0x8000, u16::MAX];
            let stamps: [AtomicU16; GROUP_WAYS] =
                std::array::from_fn(|_| choices[rng.random_range(0..choices.len())].into());
            let (high, low) = stamps.split_at(16);
            assert_eq!(stamped(&stamps), stamped(low) | stamped(high) >> 16);
        }
    }
}
