//! What each set remembers of the keys that have left it.
//!
//! Ghosts let a key that returns carry on in its class, and let the policy see the reuses that it
//! evicted too early for. A word holds three, the newest lowest, and a key's signature names one
//! word of its set. So no operation searches, and a new ghost shifts the word's oldest out.

use std::collections::TryReserveError;
use std::sync::atomic::{AtomicU64, Ordering};

use super::stamp::{CLASS_BITS, Class, OLDEST, Signature, Stamp, TURN, Usage};
use crate::policy::state::defaults;

const FINGERPRINT_BITS: u32 = 10;
const TIME_BITS: u32 = 8;
const GHOST_BITS: u32 = FINGERPRINT_BITS + TIME_BITS + CLASS_BITS;
const GHOSTS_PER_WORD: u32 = u64::BITS / GHOST_BITS;

/// A ghost's time wraps after twice the oldest age that it is given.
const TIME_UNIT: u64 = TURN / 4;

/// From the top: a fingerprint, which is 0 for no ghost, the time of the last use, and the class.
#[derive(Clone, Copy)]
struct Ghost(u64);

impl Ghost {
    #[inline]
    fn new(stamp: Stamp, now: u64) -> Self {
        let Usage { class, age } = stamp.usage(now);
        let time = now.wrapping_sub(age) / TIME_UNIT % (1 << TIME_BITS);
        let fingerprint = fingerprint(stamp.signature());
        Self((fingerprint << TIME_BITS | time) << CLASS_BITS | class.index() as u64)
    }

    #[inline]
    fn at(word: u64, place: u32) -> Self {
        Self((word >> (place * GHOST_BITS)) % (1 << GHOST_BITS))
    }

    #[inline]
    fn fingerprint(self) -> u64 {
        self.0 >> (TIME_BITS + CLASS_BITS)
    }

    #[inline]
    fn usage(self, now: u64) -> Usage {
        let used = (self.0 >> CLASS_BITS) * TIME_UNIT;
        let age = now.wrapping_sub(used) % (TIME_UNIT << TIME_BITS);
        Usage {
            class: Class::from_low_bits(self.0),
            // The time was rounded down, by half a unit on average.
            age: age.saturating_sub(TIME_UNIT / 2).min(OLDEST),
        }
    }
}

#[inline]
fn fingerprint(signature: Signature) -> u64 {
    (signature.0 % (1 << FINGERPRINT_BITS)).max(1)
}

/// Words are read and written with relaxed ordering: a race loses or repeats a ghost, no more.
#[derive(Default)]
pub(super) struct Ghosts {
    words: Box<[AtomicU64]>,
    words_per_set: usize,
}

impl Ghosts {
    pub(super) fn new(sets: usize, ways: usize) -> Result<Self, TryReserveError> {
        // Narrow sets already pay more per entry for their headers, so they get fewer ghosts.
        let bytes_per_way = if sets > 1 && ways < 32 { 3 } else { 5 };
        let words_per_set = (ways * bytes_per_way / size_of::<u64>()).max(1);
        Ok(Self {
            words: defaults(sets.saturating_mul(words_per_set))?,
            words_per_set,
        })
    }

    #[inline]
    fn word(&self, set: usize, signature: Signature) -> &AtomicU64 {
        let index = (signature.0 * self.words_per_set as u64) >> Signature::BITS;
        &self.words[set * self.words_per_set + index as usize]
    }

    /// Remembers the key that had this stamp.
    #[inline]
    pub(super) fn add(&self, set: usize, now: u64, stamp: Stamp) {
        let word = self.word(set, stamp.signature());
        let older = word.load(Ordering::Relaxed) << GHOST_BITS;
        word.store(older | Ghost::new(stamp, now).0, Ordering::Relaxed);
    }

    /// Forgets the key with this hash, and returns its past if it had a ghost.
    #[inline]
    pub(super) fn take(&self, set: usize, now: u64, hash: u64) -> Option<Usage> {
        let signature = Signature::from_low_bits(hash);
        let word = self.word(set, signature);
        let ghosts = word.load(Ordering::Relaxed) % (1 << (GHOSTS_PER_WORD * GHOST_BITS));
        let place = (0..GHOSTS_PER_WORD)
            .find(|&place| Ghost::at(ghosts, place).fingerprint() == fingerprint(signature))?;
        let newer = (1 << (place * GHOST_BITS)) - 1;
        let rest = ghosts & newer | (ghosts >> GHOST_BITS) & !newer;
        word.store(rest, Ordering::Relaxed);
        Some(Ghost::at(ghosts, place).usage(now))
    }

    pub(super) fn of_set(&self, set: usize, now: u64) -> impl Iterator<Item = Usage> {
        let words = &self.words[set * self.words_per_set..][..self.words_per_set];
        (words.iter().map(|word| word.load(Ordering::Relaxed)))
            .flat_map(|word| (0..GHOSTS_PER_WORD).map(move |place| Ghost::at(word, place)))
            .filter(|ghost| ghost.fingerprint() != 0)
            .map(move |ghost| ghost.usage(now))
    }
}
