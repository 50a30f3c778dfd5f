//! What waycache must hold to on 64 cores.

use waycache_many_cores::rows::{ROWS, Setup};

use crate::measure::Measurement;

/// The targets hold for this many cores. On fewer, each core has a larger share of the handovers.
pub const CORES: usize = 64;

/// The transfers that a row with 1,000 entries may have, over quick_cache's.
const SMALL_ALLOWANCE: f64 = 1.25;

/// The counted requests may have this much more than their share of one key.
const SAMPLING_ALLOWANCE: f64 = 1.03;

const MOST_HANDOVERS: f64 = 0.07;
const MOST_HANDOVERS_OF_SESSIONS: f64 = 0.02;

/// A sentence for each target that waycache missed.
pub fn missed(measurement: &Measurement) -> Vec<String> {
    let row = measurement.row;
    let [Some(ours), Some(quick_cache), ..] = measurement.counts[..] else {
        return vec![format!(
            "{}: waycache or quick_cache has no count",
            row.name
        )];
    };
    let most_transfers = if row.name == ROWS[0].name {
        0.0
    } else if row.is_small() {
        SMALL_ALLOWANCE * quick_cache.transfers
    } else {
        quick_cache.transfers
    };
    let most_handovers = match row.setup {
        Setup::Sessions => MOST_HANDOVERS_OF_SESSIONS,
        // Each hit clones its value, so in any cache the count of the most popular `Arc` changes hands this
        // often. The same rows with numbers show the cache's own hottest line.
        Setup::LoadsArcs => MOST_HANDOVERS.max(SAMPLING_ALLOWANCE * row.traffic.top_share()),
        _ => MOST_HANDOVERS,
    };
    let targets = [
        ("transfers", ours.transfers, most_transfers),
        (
            "handovers of the hottest line",
            ours.hottest,
            most_handovers,
        ),
    ];
    (targets.into_iter())
        .filter(|(_, count, most)| count > most)
        .map(|(what, count, most)| format!("{}: {count:.5} {what}, over {most:.3}", row.name))
        .collect()
}
