//! Which sets may have an entry that weighs something.
//!
//! An eviction for weight has no use for the other sets, and there may be a million of them. This is a
//! bitmap with a summary above it. It is only a hint, so all accesses are relaxed: a search that finds
//! nothing by it goes through every set before it gives up.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const BITS: usize = u64::BITS as usize;

struct Bitmap(Box<[AtomicU64]>);

impl Bitmap {
    fn new(bits: usize) -> Self {
        Self(
            (0..bits.div_ceil(BITS))
                .map(|_| AtomicU64::new(0))
                .collect(),
        )
    }

    /// Returns whether the bit was clear. It writes only then.
    #[inline]
    fn set(&self, index: usize) -> bool {
        let (word, bit) = (&self.0[index / BITS], 1 << (index % BITS));
        word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0
    }

    fn clear(&self, index: usize) {
        self.0[index / BITS].fetch_and(!(1 << (index % BITS)), Relaxed);
    }

    /// The first bit from `index` on that is set in the same word.
    #[inline]
    fn next_in_word(&self, index: usize) -> Option<usize> {
        let bits = self.0.get(index / BITS)?.load(Relaxed) >> (index % BITS);
        (bits != 0).then(|| index + bits.trailing_zeros() as usize)
    }
}

pub(super) struct WeighedSets {
    sets: Bitmap,
    /// A bit for each word of `sets` that may not be 0.
    words: Bitmap,
}

impl WeighedSets {
    pub(super) fn new(sets: usize) -> Self {
        Self {
            sets: Bitmap::new(sets),
            words: Bitmap::new(sets.div_ceil(BITS)),
        }
    }

    #[inline]
    pub(super) fn insert(&self, set: usize) {
        if self.sets.set(set) {
            self.words.set(set / BITS);
        }
    }

    /// The caller then looks at the set once more, in case an entry came meanwhile.
    pub(super) fn remove(&self, set: usize) {
        let (word, start) = (set / BITS, set - set % BITS);
        self.sets.clear(set);
        if self.sets.next_in_word(start).is_none() {
            self.words.clear(word);
            if self.sets.next_in_word(start).is_some() {
                self.words.set(word);
            }
        }
    }

    /// The first set from `set` on.
    #[inline]
    pub(super) fn next(&self, set: usize) -> Option<usize> {
        self.sets
            .next_in_word(set)
            .or_else(|| self.first_from_word(set / BITS + 1))
    }

    fn first_from_word(&self, mut word: usize) -> Option<usize> {
        while word < self.sets.0.len() {
            word = match self.words.next_in_word(word) {
                Some(word) => match self.sets.next_in_word(word * BITS) {
                    None => word + 1,
                    set => return set,
                },
                None => (word + 1).next_multiple_of(BITS),
            };
        }
        None
    }
}
