//! What became of each sampled key that was seen lately.
//!
//! A miss cannot tell by itself why its key is absent, so the profile notes how each value left. The notes
//! are in a set-associative table of fixed size, in which a new one takes the place of its set's oldest.
//!
//! Only the most recently seen keys are *within reach*: as many as the largest size on the curve would
//! hold. A list in order of use would need a lock. Instead each note has the *period* in which its key was
//! last seen, and at the end of each period the *horizon* moves up to the oldest one that is still within
//! reach. Notes from before the horizon count as absent.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::SIZES;
use super::sample::KeyId;

const SETS: usize = 1024;
const WAYS: usize = 8;

/// With more keys than this within reach, full sets would push out too many of them.
pub(crate) const MOST_REACH: f64 = (SETS * WAYS * 5 / 8) as f64;

/// The horizon is estimated from enough sets to have about this many keys within reach. At a high rate
/// it takes more, or it would add to the error of a sample that has hardly any.
const KEYS_PER_ESTIMATE: f64 = 512.0;

const FATE_BITS: u32 = 3;
const PERIOD_BITS: u32 = u64::BITS - KeyId::BITS - FATE_BITS - SIZES as u32;
const PERIODS: u64 = 1 << PERIOD_BITS;

/// What became of a key's last value. None is 0, so that no note looks like an empty way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    /// It was stored. In a cache without deadlines it may have been evicted since.
    Held = 1,
    Evicted,
    Expired,
    Removed,
}

/// What is known of one key.
#[derive(Clone, Copy)]
pub(crate) struct Note {
    pub(crate) fate: Fate,
    /// A bit for each size that had the key when the cache last missed it. Those would not have loaded it,
    /// so the write that follows the miss is not for them.
    pub(crate) spared: u8,
    /// The lifetime that a held value was given, or the deadline that an evicted one had.
    pub(crate) time: u64,
}

/// From the top: the key, the period, the spared sizes and the fate.
#[derive(Clone, Copy)]
struct Word(u64);

impl Word {
    fn new(key: KeyId, period: u64, note: Note) -> Self {
        let upper = (key.0 << PERIOD_BITS) | (period % PERIODS);
        Self((((upper << SIZES) | u64::from(note.spared)) << FATE_BITS) | note.fate as u64)
    }

    fn key(self) -> KeyId {
        KeyId(self.0 >> (u64::BITS - KeyId::BITS))
    }

    /// The periods from `horizon` to its own, unless it is empty or out of reach. Periods wrap around.
    fn periods_after(self, horizon: u64) -> Option<u64> {
        let periods = (self.0 >> (SIZES as u32 + FATE_BITS)).wrapping_sub(horizon) % PERIODS;
        (self.0 != 0 && periods < PERIODS / 2).then_some(periods)
    }

    fn note(self, time: u64) -> Note {
        Note {
            fate: match self.0 % (1 << FATE_BITS) {
                1 => Fate::Held,
                2 => Fate::Evicted,
                3 => Fate::Expired,
                _ => Fate::Removed,
            },
            spared: ((self.0 >> FATE_BITS) % (1 << SIZES)) as u8,
            time,
        }
    }
}

#[derive(Default)]
#[repr(align(64))]
struct Set {
    words: [AtomicU64; WAYS],
    times: [AtomicU64; WAYS],
}

/// Where a key's note is, and what it said.
pub(crate) struct Found<'h> {
    word: &'h AtomicU64,
    time: &'h AtomicU64,
    seen: Word,
    pub(crate) note: Note,
}

impl Found<'_> {
    /// Changes the note, but not when its key was last seen.
    pub(crate) fn amend(&self, note: Note) {
        self.replace(self.seen.0 >> (SIZES as u32 + FATE_BITS), note);
    }

    /// It yields to any thread that has changed the note meanwhile. Most hits change nothing, and so write
    /// nothing.
    fn replace(&self, period: u64, note: Note) {
        let new = Word::new(self.seen.key(), period, note).0;
        let is_ours = new == self.seen.0
            || (self.word)
                .compare_exchange(self.seen.0, new, Relaxed, Relaxed)
                .is_ok();
        if is_ours && note.time != self.note.time {
            self.time.store(note.time, Relaxed);
        }
    }
}

pub(crate) struct History {
    sets: Box<[Set]>,
    period: AtomicU64,
    horizon: AtomicU64,
}

impl History {
    pub(crate) fn new() -> Self {
        Self {
            sets: (0..SETS).map(|_| Set::default()).collect(),
            period: AtomicU64::new(0),
            horizon: AtomicU64::new(0),
        }
    }

    #[inline]
    fn set_of(&self, key: KeyId) -> &Set {
        &self.sets[key.hash() as usize % SETS]
    }

    /// The key's note, if it is within reach.
    #[inline]
    pub(crate) fn find(&self, key: KeyId) -> Option<Found<'_>> {
        let (set, horizon) = (self.set_of(key), self.horizon.load(Relaxed));
        set.words.iter().zip(&set.times).find_map(|(word, time)| {
            let seen = Word(word.load(Relaxed));
            (seen.key() == key && seen.periods_after(horizon).is_some()).then(|| Found {
                word,
                time,
                seen,
                note: seen.note(time.load(Relaxed)),
            })
        })
    }

    /// Notes that the key has just been seen. `found` is what [`find`](Self::find) gave for it.
    #[inline]
    pub(crate) fn see(&self, key: KeyId, found: Option<&Found<'_>>, note: Note) {
        match found {
            Some(found) => found.replace(self.period.load(Relaxed), note),
            None => self.add(key, note),
        }
    }

    fn add(&self, key: KeyId, note: Note) {
        let (set, horizon) = (self.set_of(key), self.horizon.load(Relaxed));
        let recency = |way: &usize| Word(set.words[*way].load(Relaxed)).periods_after(horizon);
        let way = (0..WAYS).min_by_key(recency).unwrap_or(0);
        set.times[way].store(note.time, Relaxed);
        set.words[way].store(Word::new(key, self.period.load(Relaxed), note).0, Relaxed);
    }

    /// Gives each key within reach the fate that `judge` returns, or forgets it.
    pub(crate) fn revise(&self, judge: impl Fn(KeyId, Fate) -> Option<Fate>) {
        let horizon = self.horizon.load(Relaxed);
        for word in self.sets.iter().flat_map(|set| &set.words) {
            let seen = Word(word.load(Relaxed));
            if seen.periods_after(horizon).is_some() {
                let rest = seen.0 >> FATE_BITS << FATE_BITS;
                let fate = judge(seen.key(), seen.note(0).fate);
                let new = fate.map_or(0, |fate| rest | fate as u64);
                if new != seen.0 {
                    _ = word.compare_exchange(seen.0, new, Relaxed, Relaxed);
                }
            }
        }
    }

    /// Ends a period, and leaves about `reach` keys within reach. Returns about how many there were.
    /// `rate` is the sample's.
    pub(crate) fn end_period(&self, reach: f64, rate: f64) -> f64 {
        let (period, horizon) = (
            self.period.fetch_add(1, Relaxed),
            self.horizon.load(Relaxed),
        );
        let sets =
            ((SETS as f64 * (KEYS_PER_ESTIMATE / reach).max(rate.sqrt())) as usize).clamp(1, SETS);
        let share = sets as f64 / SETS as f64;
        let mut periods = Vec::with_capacity(sets * WAYS);
        for set in &self.sets[..sets] {
            for word in &set.words {
                if let Some(period) = Word(word.load(Relaxed)).periods_after(horizon) {
                    periods.push(period as u32);
                }
            }
        }
        let excess = periods
            .len()
            .saturating_sub(((reach * share) as usize).max(1));
        let step = match excess {
            0 => 0,
            _ => *periods.select_nth_unstable(excess).1,
        };
        // A horizon that fell too far behind would look as if it lay ahead.
        let next = (horizon + u64::from(step)).max(period.saturating_sub(PERIODS / 4));
        if next != horizon {
            _ = (self.horizon).compare_exchange(horizon, next, Relaxed, Relaxed);
        }
        periods.len() as f64 / share
    }
}
