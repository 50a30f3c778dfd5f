//! One byte of each way's hash, compared a group at a time.

use crate::support::sync::{AtomicU64, Ordering};

pub(super) const GROUP_WAYS: usize = 32;
const WORD_WAYS: usize = size_of::<u64>();

/// A key's tag. It is never 0, the tag of a way that was never filled.
#[inline]
pub(super) fn tag_of(hash: u64) -> u8 {
    (hash as u8).max(1)
}

/// The tags of [`GROUP_WAYS`] ways.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct Group([AtomicU64; GROUP_WAYS / WORD_WAYS]);

impl Group {
    /// A bit for each way that has the tag of `hash`.
    #[inline]
    pub(super) fn matches(&self, hash: u64) -> u32 {
        // A checker must see each load, and assembly would hide them.
        #[cfg(all(
            target_arch = "x86_64",
            target_feature = "sse2",
            not(any(waycache_shim, miri))
        ))]
        return self.matches_with_sse2(hash as u8);
        #[cfg(all(
            target_arch = "aarch64",
            target_feature = "neon",
            target_endian = "little",
            not(miri)
        ))]
        return self.matches_with_neon(tag_of(hash));
        #[allow(unreachable_code)]
        self.matches_portably(tag_of(hash))
    }

    #[cfg(all(
        target_arch = "x86_64",
        target_feature = "sse2",
        not(any(waycache_shim, miri))
    ))]
    #[inline]
    fn matches_with_sse2(&self, low_byte: u8) -> u32 {
        let (low, high): (u32, u32);
        // SAFETY: the `cfg` requires SSE2, and the assembly reads only `self`. x86-64 orders these
        // loads as it does `SeqCst` ones, and each tag is a byte, which cannot tear.
        unsafe {
            // Rust has no atomic load into a vector register. The comparison is here too, since in a
            // loop LLVM may take the mask of the intrinsics apart bit by bit.
            std::arch::asm!(
                // This is `tag_of`, in fewer instructions.
                "pmaxub {tag}, {bytes}",
                "movdqu {tags}, [{header} + 32]",
                "pcmpeqb {tags}, {tag}",
                "pmovmskb {low:e}, {tags}",
                "movdqu {tags}, [{header} + 48]",
                "pcmpeqb {tags}, {tag}",
                "pmovmskb {high:e}, {tags}",
                // The caller has this address at hand already.
                header = in(reg) self.0.as_ptr().wrapping_byte_sub(32),
                bytes = in(xmm_reg) std::arch::x86_64::_mm_set1_epi8(low_byte as i8),
                tag = inout(xmm_reg) std::arch::x86_64::_mm_set1_epi8(1) => _,
                tags = out(xmm_reg) _,
                low = out(reg) low,
                high = lateout(reg) high,
                options(nostack, preserves_flags)
            );
        }
        low | high << 16
    }

    #[cfg(all(
        target_arch = "aarch64",
        target_feature = "neon",
        target_endian = "little",
        not(miri)
    ))]
    #[inline]
    fn matches_with_neon(&self, tag: u8) -> u32 {
        use std::arch::aarch64 as neon;

        const BIT_OF_EACH_BYTE: u64 = 0x8040_2010_0804_0201;

        // SeqCst: as in `matches_portably`. A vector load would have a weaker order here.
        let [a, b, c, d] = self.0.each_ref().map(|word| word.load(Ordering::SeqCst));
        // SAFETY: the `cfg` requires NEON, and these touch no memory.
        unsafe {
            let vector =
                |low, high| neon::vcombine_u8(neon::vcreate_u8(low), neon::vcreate_u8(high));
            let bits = vector(BIT_OF_EACH_BYTE, BIT_OF_EACH_BYTE);
            let matches = |tags| neon::vandq_u8(neon::vceqq_u8(tags, neon::vdupq_n_u8(tag)), bits);
            // Three rounds of pairwise sums gather the bits of each word into one byte.
            let pairs = neon::vpaddq_u8(matches(vector(a, b)), matches(vector(c, d)));
            let fours = neon::vpaddq_u8(pairs, pairs);
            let eights = neon::vpaddq_u8(fours, fours);
            neon::vgetq_lane_u32::<0>(neon::vreinterpretq_u32_u8(eights))
        }
    }

    #[inline]
    fn matches_portably(&self, tag: u8) -> u32 {
        const LOW_SEVEN: u64 = u64::from_ne_bytes([0x7f; WORD_WAYS]);
        /// Multiplying by it gathers bit 0 of each byte into the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;

        self.0.iter().rev().fold(0, |matches, word| {
            // SeqCst: pairs with `set` and `set_before_cas`, within the protocol's single order.
            let difference = word.load(Ordering::SeqCst) ^ u64::from_ne_bytes([tag; WORD_WAYS]);
            // No carry crosses a byte, so there are no false matches.
            let equal = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
            matches << WORD_WAYS | ((equal >> 7).wrapping_mul(GATHER) >> 56) as u32
        })
    }

    #[inline]
    pub(super) fn set(&self, way: usize, tag: u8) {
        let shift = way % WORD_WAYS * u8::BITS as usize;
        let with_tag = |word: u64| Some(word & !(0xff << shift) | u64::from(tag) << shift);
        // SeqCst: pairs with itself and `set_before_cas`. Of two threads that tag one way, the later
        // then sees the entry that the earlier was tagging.
        let _ = self.0[way / WORD_WAYS].fetch_update(Ordering::SeqCst, Ordering::SeqCst, with_tag);
    }

    /// The same, for a caller whose next access to the table is a CAS.
    #[inline]
    pub(super) fn set_before_cas(&self, way: usize, tag: u8) {
        #[cfg(all(
            target_arch = "x86_64",
            target_feature = "sse2",
            not(any(waycache_shim, miri))
        ))]
        // SAFETY: it writes one byte of `self`, and all other accesses are atomic for that byte.
        // On x86-64 a store that is followed by a CAS, even one that fails, is a `SeqCst` store.
        // Rust does not let a byte race with a word, and a CAS on the word would be locked too.
        return unsafe {
            std::arch::asm!(
                "mov byte ptr [{words} + {way}], {tag}",
                words = in(reg) self.0.as_ptr(),
                way = in(reg) way % GROUP_WAYS,
                tag = in(reg_byte) tag,
                options(nostack, preserves_flags)
            );
        };
        #[allow(unreachable_code)]
        self.set(way, tag);
    }

    /// Gives a new set its first tags. No word returns to 0, so a late caller changes nothing.
    pub(super) fn fill(&self, tags: &[u8]) {
        for (word, tags) in self.0.iter().zip(tags.chunks(WORD_WAYS)) {
            let tags = (tags.iter().rev()).fold(0, |word, tag| word << u8::BITS | u64::from(*tag));
            // SeqCst: as in `set`.
            let _ = word.compare_exchange(0, tags, Ordering::SeqCst, Ordering::SeqCst);
        }
    }
}

#[cfg(all(test, not(waycache_shim)))]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn both_matchers_find_exactly_the_equal_tags() {
        let mut rng = StdRng::seed_from_u64(1);
        for low_byte in 0..=u8::MAX {
            let tag = tag_of(low_byte.into());
            // Neighbours of the tag provoke the borrows and carries that fool word arithmetic.
            let near = [tag, tag ^ 1, tag ^ 0x80, tag.wrapping_add(1), 0, 0xff];
            for _ in 0..200 {
                let group = Group::default();
                let mut expected = 0;
                for way in 0..GROUP_WAYS {
                    let stored = near[rng.random_range(0..near.len())];
                    group.set(way, rng.random());
                    group.set_before_cas(way, stored);
                    expected |= u32::from(stored == tag) << way;
                }
                assert_eq!(group.matches(low_byte.into()), expected);
                assert_eq!(group.matches_portably(tag), expected);
            }
        }
    }
}
