//! One byte of each way's hash, compared a group at a time.

use crate::sync::{AtomicU64, Ordering};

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
    /// A bit for each way whose tag is `tag`.
    #[inline]
    pub(super) fn matches(&self, tag: u8) -> u32 {
        // SeqCst: pairs with the update in `set`, within the protocol's single order.
        let word = |index: usize| self.0[index].load(Ordering::SeqCst);
        match_words([word(0), word(1), word(2), word(3)], tag)
    }

    #[inline]
    pub(super) fn set(&self, way: usize, tag: u8) {
        let shift = way % WORD_WAYS * u8::BITS as usize;
        let with_tag = |word: u64| Some(word & !(0xff << shift) | u64::from(tag) << shift);
        // SeqCst: pairs with itself. Of two threads that tag one way, the later then sees the
        // entry that the earlier was tagging.
        let _ = self.0[way / WORD_WAYS].fetch_update(Ordering::SeqCst, Ordering::SeqCst, with_tag);
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline]
fn match_words(words: [u64; 4], tag: u8) -> u32 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set_epi64x, _mm_set1_epi8};

    let half = |low: u64, high: u64| {
        // SAFETY: these need only SSE2, which the `cfg` above requires.
        unsafe {
            let tags = _mm_set_epi64x(high as i64, low as i64);
            _mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8(tag as i8))) as u32
        }
    };
    half(words[0], words[1]) | half(words[2], words[3]) << 16
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
use match_words_portably as match_words;

#[cfg_attr(all(target_arch = "x86_64", target_feature = "sse2"), allow(dead_code))]
#[inline]
fn match_words_portably(words: [u64; 4], tag: u8) -> u32 {
    const LOW_SEVEN: u64 = u64::from_ne_bytes([0x7f; WORD_WAYS]);
    /// Multiplying by it gathers bit 0 of each byte into the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;

    words.iter().rev().fold(0, |matches, word| {
        let difference = word ^ u64::from_ne_bytes([tag; WORD_WAYS]);
        // No carry crosses a byte, so there are no false matches.
        let equal = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
        matches << WORD_WAYS | ((equal >> 7).wrapping_mul(GATHER) >> 56) as u32
    })
}

#[cfg(all(test, not(shim)))]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn both_matchers_find_exactly_the_equal_tags() {
        let mut rng = StdRng::seed_from_u64(1);
        for tag in 0..=u8::MAX {
            // Neighbours of the tag provoke the borrows and carries that fool word arithmetic.
            let near = [tag, tag ^ 1, tag ^ 0x80, tag.wrapping_add(1), 0, 0xff];
            for _ in 0..200 {
                let group = Group::default();
                let mut expected = 0;
                for way in 0..GROUP_WAYS {
                    let stored = near[rng.random_range(0..near.len())];
                    group.set(way, rng.random());
                    group.set(way, stored);
                    expected |= u32::from(stored == tag) << way;
                }
                assert_eq!(group.matches(tag), expected);
                let words = group.0.map(AtomicU64::into_inner);
                assert_eq!(match_words_portably(words, tag), expected);
            }
        }
    }
}
