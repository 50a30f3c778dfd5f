//! The capacities at which a trace is replayed.

use std::collections::HashSet;
use std::num::NonZeroUsize;

use crate::trace::Trace;

/// The 24 cells of `docs/hit-ratio.md`.
const STANDARD: &[(&str, &[usize])] = &[
    ("gli", &[256, 1024]),
    ("loop", &[256]),
    ("multi2", &[256, 512, 2048]),
    ("oltp", &[4096, 16_384, 65_536]),
    ("orm-busy", &[1024, 8192, 16_384]),
    ("p3", &[16_384, 65_536, 262_144]),
    ("scarab-recs", &[4096, 32_768, 65_536]),
    ("sprite", &[256, 512, 2048]),
    ("web07", &[512, 2048, 8192]),
];

/// Those asked for, or the standard ones, or three that are well below the number of keys.
pub fn capacities(trace: &Trace, asked: &[NonZeroUsize]) -> Vec<usize> {
    if !asked.is_empty() {
        return asked.iter().map(|capacity| capacity.get()).collect();
    }
    if let Some((_, standard)) = STANDARD.iter().find(|(name, _)| *name == trace.name) {
        return standard.to_vec();
    }
    let distinct = trace.keys.iter().collect::<HashSet<_>>().len();
    // Powers of two, because scc rounds any other capacity up to one.
    let mut capacities = [64, 16, 4]
        .map(|share| (distinct / share).next_power_of_two())
        .to_vec();
    capacities.dedup();
    capacities
}
