//! Making sure that each set of a smaller stage will have room, a few sets at a time.
//!
//! The mean does not show that. `retain`, and a caller who removes what an iteration yields, empty
//! the sets in order, and leave the last ones as full as ever in a table that seems sparse.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::array::Array;
use super::geometry::Geometry;
use super::occupancy::Eligible;

/// How many sets of the smaller stage one step looks at.
const SETS_PER_STEP: usize = 8;

/// The first set of the proposed stage that is not known to have room. Relaxed: it publishes nothing.
#[derive(Default)]
pub(super) struct Survey(AtomicUsize);

pub(super) enum Finding {
    Fits,
    Unfinished,
    /// The survey goes on from this set when it has thinned out.
    Crowded,
}

impl Survey {
    pub(super) fn restart(&self) {
        self.0.store(0, Relaxed);
    }

    pub(super) fn advance<T>(&self, stage: &Array<T>, next: &Geometry) -> Finding {
        let first = self.0.load(Relaxed);
        let end = next.sets().min(first + SETS_PER_STEP);
        let crowded = (first..end).find(|set| !has_room(stage, next, *set));
        let reached = crowded.unwrap_or(end);
        if reached > first {
            let _ = self.0.compare_exchange(first, reached, Relaxed, Relaxed);
        }
        match crowded {
            Some(_) => Finding::Crowded,
            None if end < next.sets() => Finding::Unfinished,
            None => Finding::Fits,
        }
    }
}

/// It leaves an eighth of the ways for keys that come before the move does.
fn has_room<T>(stage: &Array<T>, next: &Geometry, set: usize) -> bool {
    let source_at = |position| stage.geometry().set_at(position);
    let sources = source_at(next.start_of(set))..=source_at(next.start_of(set + 1) - 1);
    let entries = sources.map(|source| {
        stage
            .set::<(), ()>(source)
            .occupied(Eligible::default())
            .len()
    });
    entries.sum::<usize>() <= next.ways() - next.ways() / 8
}
