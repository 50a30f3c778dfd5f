//! What an entry is worth: the hits per turn that keeping it can be expected to earn.

use std::array;
use std::sync::atomic::{AtomicU16, Ordering};

use super::stamp::{BANDS, CELLS, CLASSES, Class, Moment, Stamp, band_turns};
use super::statistics::{Observations, Table};

/// Each cell starts as if it had been watched for this many turns, at one of the rates below. They
/// are hopeful, so that ages which no key has reached yet get tried.
const ASSUMED_TURNS: f32 = 0.25;
const ASSUMED_RATE_OF_NEW: f32 = 0.25;
const ASSUMED_RATE_OF_REUSED: f32 = 4.0;

/// Added to the rate of every key that was ever reused. During a scan all measured rates fall to
/// zero, and this is what keeps the hot set.
const CREDIT_OF_REUSED: f32 = 1.0 / 16.0;

/// Ranks are read and written with relaxed ordering: any mix of old and new ones is usable.
///
/// There is room for any cell that a byte can name, so that a scan checks no bounds.
pub(super) struct Ranks([AtomicU16; (1 << u8::BITS) + CLASSES]);

impl Ranks {
    pub(super) fn new() -> Self {
        Self(array::from_fn(|_| AtomicU16::new(0)))
    }

    /// In an eviction for weight, a light entry ranks higher, since it frees little.
    #[inline]
    pub(super) fn of(&self, stamp: Stamp, now: Moment, is_for_weight: bool) -> u32 {
        let rank = u32::from(self.0[stamp.cell(now)].load(Ordering::Relaxed));
        if is_for_weight {
            rank + stamp.lightness()
        } else {
            rank
        }
    }

    pub(super) fn update(&self, seen: &Observations) {
        let mut yields = best_yields(&reuse_rates(seen));
        for (band, ranks) in self.0[..CELLS].chunks_exact(CLASSES).enumerate() {
            make_ascending(&mut yields[band], &seen.waited[band]);
            for (class, rank) in ranks.iter().enumerate() {
                // The top bits of a positive float keep its order. The class breaks ties.
                let bits = (yields[band][class].to_bits() >> u16::BITS) as u16;
                let new = bits + class as u16;
                // Each store makes every other core fetch the line again.
                if rank.load(Ordering::Relaxed) != new {
                    rank.store(new, Ordering::Relaxed);
                }
            }
        }
    }
}

/// Reuses per turn of waiting.
fn reuse_rates(seen: &Observations) -> Table {
    array::from_fn(|band| {
        array::from_fn(|class| {
            let (assumed_rate, credit) = if class == Class::NEW.index() {
                (ASSUMED_RATE_OF_NEW, 0.0)
            } else {
                (ASSUMED_RATE_OF_REUSED, CREDIT_OF_REUSED)
            };
            let reuses = seen.reuses[band][class] + assumed_rate * ASSUMED_TURNS;
            reuses / (seen.waited[band][class] + ASSUMED_TURNS) + credit
        })
    })
}

/// For each cell, the hits per turn from keeping an entry until it is reused or reaches the best
/// age to give up at. Looking ahead is what values a key in a loop, whose reuse is still far off.
fn best_yields(rates: &Table) -> Table {
    // For a key that enters a band: the turns that it spends there, unless it is reused first.
    let stays: Table = array::from_fn(|band| {
        let width = band_turns(band);
        rates[band].map(|rate| width / (1.0 + rate * width))
    });
    array::from_fn(|start| {
        let [mut hits, mut turns, mut best] = [[0.0_f32; CLASSES]; 3];
        for band in start..BANDS {
            for class in 0..CLASSES {
                let stay = (1.0 - hits[class]) * stays[band][class];
                turns[class] += stay;
                hits[class] += stay * rates[band][class];
                best[class] = best[class].max(hits[class] / turns[class]);
            }
        }
        best
    })
}

/// Replaces each run of values that descends by its weighted mean (isotonic regression).
///
/// At equal age, more use should not make a key worth less. Where it seems to, a class is too
/// young to have seen its reuses, as in the second pass of a loop, and it borrows from the others.
fn make_ascending(values: &mut [f32; CLASSES], weights: &[f32; CLASSES]) {
    #[derive(Clone, Copy, Default)]
    struct Run {
        start: usize,
        mean: f32,
        weight: f32,
    }
    /// Lets classes that were never seen be averaged too.
    const LEAST_WEIGHT: f32 = 0.01;

    let mut runs = [Run::default(); CLASSES];
    let mut count = 0;
    for class in 0..CLASSES {
        let mut run = Run {
            start: class,
            mean: values[class],
            weight: weights[class] + LEAST_WEIGHT,
        };
        while let Some(&before) = runs[..count].last().filter(|before| before.mean > run.mean) {
            let weight = before.weight + run.weight;
            let mean = (before.mean * before.weight + run.mean * run.weight) / weight;
            run = Run {
                mean,
                weight,
                ..before
            };
            count -= 1;
        }
        values[run.start..=class].fill(run.mean);
        runs[count] = run;
        count += 1;
    }
}
