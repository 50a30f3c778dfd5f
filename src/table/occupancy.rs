//! Which ways of a set are taken, found without a branch for each and without reading entries.

use super::array::{Set, Slot, StampWidth, Way};
use super::tags::GROUP_WAYS;
use super::word::Word;

/// Which of a set's entries an eviction may take.
#[derive(Clone, Copy, Default)]
pub(crate) struct Eligible {
    pub(crate) only_weighed: bool,
    /// The way of the entry that the eviction makes room for.
    pub(crate) spared: Option<usize>,
}

/// A bit for each of up to [`GROUP_WAYS`] slots that has `FLAG`.
#[inline(always)]
fn flagged<const FLAG: u64>(slots: &[Slot]) -> u32 {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2", not(any(shim, miri))))]
    if let Some(group) = slots.first_chunk() {
        return flagged_with_sse2::<FLAG>(group);
    }
    let slots = slots.iter().take(GROUP_WAYS).rev();
    slots.fold(0, |bits, slot| bits << 1 | u32::from(slot.load().has(FLAG)))
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2", not(any(shim, miri))))]
#[inline(always)]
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

/// Some occupied ways of a set, in order.
pub(crate) struct Occupied<'g, K, V, T> {
    set: Set<'g, K, V, T>,
    eligible: Eligible,
    /// The group's first way, and a bit for each of its ways that is still to come.
    first: usize,
    bits: u32,
}

impl<K, V, T> Clone for Occupied<'_, K, V, T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<'g, K, V, T> Occupied<'g, K, V, T> {
    #[inline(always)]
    fn load(&mut self) {
        let slots = &self.set.slots()[self.first..];
        self.bits = match self.eligible.only_weighed {
            true => flagged::<{ Word::WEIGHED }>(slots),
            false => flagged::<{ Word::ENTRY }>(slots),
        };
        let spared = self.eligible.spared.map(|way| way.wrapping_sub(self.first));
        if let Some(bit @ ..GROUP_WAYS) = spared {
            self.bits &= !(1 << bit);
        }
    }

    /// Moves on to the next group, if there is one.
    #[inline(never)]
    fn load_next(mut self) -> Option<Self> {
        self.first += GROUP_WAYS;
        (self.first < self.set.ways()).then(|| {
            self.load();
            self
        })
    }

    #[inline(always)]
    fn has_more_groups(&self) -> bool {
        self.set.geometry().ways() > self.first + GROUP_WAYS
    }

    #[inline(always)]
    fn pop(&mut self) -> Way<'g, K, V, T> {
        let way = self.first + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        // SAFETY: `flagged` sets bits only for the set's slots.
        unsafe { self.set.way_unchecked(way) }
    }

    /// Shows `visit` the index and the stamp of each.
    #[inline(always)]
    pub(crate) fn for_each_stamp(mut self, mut visit: impl FnMut(usize, u64)) {
        loop {
            let pass = |way: Way<'g, K, V, T>, stamp| {
                visit(way.index(), stamp);
                false
            };
            // SAFETY: as in `pop`.
            unsafe { any_stamp(self.set, self.first, &mut self.bits, pass) };
            match self.has_more_groups().then(|| self.load_next()).flatten() {
                Some(next) => self = next,
                None => return,
            }
        }
    }

    /// How many are still to come.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        if self.has_more_groups() {
            self.clone().count()
        } else {
            self.bits.count_ones() as usize
        }
    }

    /// The way of this index, if it is still to come.
    #[inline(always)]
    pub(crate) fn get(&self, way: usize) -> Option<Way<'g, K, V, T>> {
        match way.wrapping_sub(self.first) {
            bit @ ..GROUP_WAYS => (self.bits & 1 << bit != 0).then(|| self.set.way(way)),
            _ => self.clone().find(|other| other.index() == way),
        }
    }
}

impl<'g, K, V, T> Iterator for Occupied<'g, K, V, T> {
    type Item = Way<'g, K, V, T>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while self.bits == 0 {
            *self = self.has_more_groups().then(|| self.clone().load_next())??;
        }
        Some(self.pop())
    }
}

/// Some of a set's first [`GROUP_WAYS`] ways, in order.
pub(crate) struct Bits<'g, K, V, T> {
    set: Set<'g, K, V, T>,
    bits: u32,
}

impl<'g, K, V, T> Bits<'g, K, V, T> {
    /// One for each way that is still to come.
    #[inline(always)]
    pub(crate) fn bits(&self) -> u32 {
        self.bits
    }

    /// Shows `stops` each way with its stamp, and returns whether it said yes to one.
    #[inline(always)]
    pub(crate) fn any_stamp(&mut self, stops: impl FnMut(Way<'g, K, V, T>, u64) -> bool) -> bool {
        // SAFETY: `flagged` and `among` leave bits only for the set's slots.
        unsafe { any_stamp(self.set, 0, &mut self.bits, stops) }
    }
}

/// Takes the ways from `first` on out of `bits`, until `stops` says yes to one and its stamp.
///
/// # Safety
///
/// The set has all those ways.
#[inline(always)]
unsafe fn any_stamp<'g, K, V, T>(
    set: Set<'g, K, V, T>,
    first: usize,
    bits: &mut u32,
    mut stops: impl FnMut(Way<'g, K, V, T>, u64) -> bool,
) -> bool {
    let mut scan = |width: StampWidth| {
        while *bits != 0 {
            // SAFETY: the caller's promise.
            let way = unsafe { set.way_unchecked(first + bits.trailing_zeros() as usize) };
            *bits &= *bits - 1;
            // SAFETY: it is the array's width.
            if stops(way, unsafe { way.stamp_of_width(width) }.get()) {
                return true;
            }
        }
        false
    };
    // A loop for each width, so that neither tests it.
    match set.array.stamp_width() {
        StampWidth::Short => scan(StampWidth::Short),
        StampWidth::Full => scan(StampWidth::Full),
    }
}

impl<K, V, T> Way<'_, K, V, T> {
    #[inline(always)]
    pub(crate) fn is_occupied(self) -> bool {
        self.slot().load().is_entry()
    }
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    #[inline(always)]
    pub(crate) fn occupied(self, eligible: Eligible) -> Occupied<'g, K, V, T> {
        let mut ways = Occupied {
            set: self,
            eligible,
            first: 0,
            bits: 0,
        };
        ways.load();
        ways
    }

    /// The occupied ones among its first [`GROUP_WAYS`] ways.
    #[inline(always)]
    pub(crate) fn first_occupied(self) -> Bits<'g, K, V, T> {
        let bits = flagged::<{ Word::ENTRY }>(self.slots());
        Bits { set: self, bits }
    }

    /// The ways with these [bits](Bits::bits), as far as it has them.
    #[inline(always)]
    pub(crate) fn among(self, bits: u32) -> Bits<'g, K, V, T> {
        let bits = bits & ((1_u64 << self.ways().min(GROUP_WAYS)) - 1) as u32;
        Bits { set: self, bits }
    }

    #[inline(always)]
    pub(crate) fn occupied_way(self, way: usize) -> Option<Way<'g, K, V, T>> {
        (way < self.ways())
            .then(|| self.way(way))
            .filter(|way| way.is_occupied())
    }

    #[inline]
    pub(crate) fn vacant_way(self) -> Option<usize> {
        let (mut first, mut slots) = (0, self.slots());
        loop {
            let way = flagged::<{ Word::ENTRY }>(slots).trailing_ones() as usize;
            if way < slots.len().min(GROUP_WAYS) {
                return Some(first + way);
            }
            (first, slots) = (
                first + GROUP_WAYS,
                slots.get(GROUP_WAYS..).filter(|rest| !rest.is_empty())?,
            );
        }
    }
}

#[cfg(all(test, not(shim)))]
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
                let entry = Word::for_entry(block, rng.random()).with_parity(rng.random());
                slot.replace(
                    Word::PRISTINE,
                    if rng.random() {
                        entry
                    } else {
                        Word::PRISTINE.moved()
                    },
                );
            }
            let (low, high) = slots.split_at(16);
            for flagged in [flagged::<{ Word::ENTRY }>, flagged::<{ Word::WEIGHED }>] {
                assert_eq!(flagged(&slots), flagged(low) | flagged(high) << 16);
            }
        }
    }
}
