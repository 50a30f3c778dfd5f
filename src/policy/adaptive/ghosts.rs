//! Ghost entries: what the cache, or each set of a strict one, remembers of the keys that have left it.
//!
//! Ghosts let a key that returns carry on in its class, and let the policy see the reuses that it
//! evicted too early for. A word holds three, the newest lowest, and a key's hash names one
//! word. So no operation searches, and a new ghost usually shifts the word's oldest out.

use std::sync::atomic::{AtomicU64, Ordering};

use super::stamp::{BURST, CLASS_BITS, Class, OLDEST, TURN, Usage};
use crate::support::hash::SPREAD;
use crate::table::{Geometry, kept_bits, system};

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
    fn new(Usage { class, age }: Usage, fingerprint: u64, now: u64) -> Self {
        let time = now.wrapping_sub(age) / TIME_UNIT % (1 << TIME_BITS);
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

/// The ghosts of a cache or a set. Words are read and written with relaxed ordering: a race loses or repeats
/// a ghost, no more.
#[derive(Clone, Copy)]
pub(super) struct Ghosts<'a>(pub(super) &'a [AtomicU64]);

impl<'a> Ghosts<'a> {
    /// About two ghosts for each entry.
    #[inline]
    pub(super) fn words_per_set(sets: usize, entries_per_set: usize, is_strict: bool) -> usize {
        // Narrow sets already pay more per entry for their headers, so they get fewer ghosts.
        let bytes_per_entry = if is_strict && sets > 1 && entries_per_set < 32 {
            3
        } else {
            5
        };
        (entries_per_set * bytes_per_entry / size_of::<u64>()).max(1)
    }

    /// One set's part of these.
    #[inline]
    pub(super) fn of_set(self, geometry: &Geometry, set: usize) -> Self {
        let each = Self::words_per_set(
            geometry.sets(),
            geometry.entries_per_set(),
            geometry.is_strict(),
        );
        Self(self.0.get(set * each..(set + 1) * each).unwrap_or_default())
    }

    /// The word and the fingerprint of a key.
    #[inline]
    fn locate(self, hash: u64) -> Option<(&'a AtomicU64, u64)> {
        // The keys of a set share most of the bits that entries keep, so the rest are spread.
        let scaled =
            u128::from(kept_bits(hash).rotate_left(28).wrapping_mul(SPREAD)) * self.0.len() as u128;
        let fingerprint = scaled as u64 >> (u64::BITS - FINGERPRINT_BITS);
        Some((
            self.0.get((scaled >> u64::BITS) as usize)?,
            fingerprint.max(1),
        ))
    }

    #[inline]
    pub(super) fn prefetch(self, hash: u64) {
        self.locate(hash)
            .inspect(|(word, _)| system::prefetch_for_write(*word));
    }

    /// Remembers the key with this hash.
    #[inline(always)]
    pub(super) fn add(self, hash: u64, usage: Usage, now: u64) {
        let Some((word, fingerprint)) = self.locate(hash) else {
            return;
        };
        let ghosts = word.load(Ordering::Relaxed);
        let is_full = Ghost::at(ghosts, GHOSTS_PER_WORD - 1).fingerprint() != 0;
        // Otherwise four new keys of one word that evict each other in turn would never be recognized.
        let spares_oldest = usage.class == Class::NEW
            && usage.age < BURST
            && is_full
            && (ghosts ^ now).wrapping_mul(SPREAD) < u64::MAX / 16 * 7;
        let older = if spares_oldest {
            ghosts >> GHOST_BITS << GHOST_BITS
        } else {
            ghosts << GHOST_BITS
        };
        word.store(
            older | Ghost::new(usage, fingerprint, now).0,
            Ordering::Relaxed,
        );
    }

    /// Forgets the key with this hash, and returns its past if it had a ghost.
    #[inline]
    pub(super) fn take(self, hash: u64, now: u64) -> Option<Usage> {
        let (word, fingerprint) = self.locate(hash)?;
        let ghosts = word.load(Ordering::Relaxed) % (1 << (GHOSTS_PER_WORD * GHOST_BITS));
        // Most new keys have no ghost. A fingerprint that is equal leaves no difference to carry out of its
        // field, so one addition compares all three.
        const LOWEST: u64 =
            (1 | 1 << GHOST_BITS | 1 << (2 * GHOST_BITS)) << (TIME_BITS + CLASS_BITS);
        const FIELDS: u64 = LOWEST * ((1 << FINGERPRINT_BITS) - 1);
        let differences = (ghosts ^ (fingerprint * LOWEST)) & FIELDS;
        if !(differences + FIELDS) & LOWEST << FINGERPRINT_BITS == 0 {
            return None;
        }
        let place = (0..GHOSTS_PER_WORD)
            .find(|&place| Ghost::at(ghosts, place).fingerprint() == fingerprint)?;
        let newer = (1 << (place * GHOST_BITS)) - 1;
        let rest = ghosts & newer | (ghosts >> GHOST_BITS) & !newer;
        word.store(rest, Ordering::Relaxed);
        Some(Ghost::at(ghosts, place).usage(now))
    }

    pub(super) fn iter(self, now: u64) -> impl Iterator<Item = Usage> {
        (self.0.iter().map(|word| word.load(Ordering::Relaxed)))
            .flat_map(|word| (0..GHOSTS_PER_WORD).map(move |place| Ghost::at(word, place)))
            .filter(|ghost| ghost.fingerprint() != 0)
            .map(move |ghost| ghost.usage(now))
    }
}
