//! Taking a snapshot: one [iteration](super::iterate), which keeps the best entries that it meets.
//!
//! It collects a quarter more than the limit, then cuts back to the limit, and from then on clones only
//! what beats the best entry that it has dropped. So memory follows the limit, and time the cache.

use std::cmp::Reverse;

use super::{Cursor, Engine, Parts, Raw};
use crate::policy::adaptive::{Appraiser, TURN};
use crate::policy::worth::Standing;
use crate::policy::{Policy, Scene};
use crate::services::budget::NO_LIMIT;
use crate::services::expiry::{Instant, Spans};
use crate::services::snapshot::{Contents, Saved};
use crate::table::{EntryRef, Way};

/// Asks a policy other than the default one about an entry.
type Ask<'a> = &'a dyn Fn(&Scene<'_>, Way<'_>, EntryRef<'_>) -> Standing;

impl Parts {
    /// How many admissions fill the cache, if these entries with this total weight are typical.
    pub(super) fn turnover(&self, entries: usize, weight: u64) -> u64 {
        let share = self.budget.share_of(weight.div_ceil(entries.max(1) as u64));
        match self.strictness {
            Some((_, capacity)) => capacity as u64,
            None => TURN / share.max(1),
        }
    }
}

/// The part of taking a snapshot that needs no types.
struct Survey<'c> {
    raw: Raw<'c>,
    cursor: Cursor,
    start: Instant,
    appraiser: Option<Appraiser<'c>>,
    is_short_of_weight: bool,
}

impl<'c> Survey<'c> {
    fn new(raw: Raw<'c>) -> Self {
        let parts = raw.parts;
        let turnover = parts.turnover(parts.len(), parts.weight());
        Self {
            raw,
            cursor: Cursor::default(),
            start: parts.expiry.instant(),
            appraiser: raw.native.map(|native| Appraiser::new(native, turnover)),
            is_short_of_weight: parts.budget.weight.target() != NO_LIMIT,
        }
    }

    /// Shows `visit` the next entry. Returns `None` at the end.
    fn step(
        &mut self,
        ask: Ask<'_>,
        visit: &mut dyn FnMut(EntryRef<'_>, Standing, Spans),
    ) -> Option<()> {
        let (expiry, kind) = (&self.raw.parts.expiry, self.raw.parts.kind());
        self.raw.next_entry(&mut self.cursor, &mut |set, held| {
            let (way, entry) = (held.way(), held.entry());
            let standing = match &self.appraiser {
                Some(appraiser) => appraiser.standing(
                    set,
                    way,
                    self.is_short_of_weight.then(|| kind.weight(entry)),
                ),
                None => ask(&Scene::new(held.cover(set), kind, None), way, entry),
            };
            visit(entry, standing, expiry.spans(kind.times(entry), self.start));
        })
    }
}

impl<K: Clone, V: Clone, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn snapshot(&self, limit: usize) -> Contents<K, V> {
        let (typed, mut survey) = (self.typed(), Survey::new(self.raw()));
        let ask: Ask<'_> = &|scene, way, entry| {
            self.hooks
                .policy
                .standing(self.hooks.types().way(scene, way, entry))
        };
        let most = limit.saturating_add(limit / 4 + 1);
        let mut best = Vec::with_capacity(most.min(self.parts.len()));
        let mut bar = None;
        loop {
            let keep = &mut |entry: EntryRef<'_>, standing: Standing, spans| {
                if Some(standing.order()) > bar {
                    let (key, value) = (typed.key(entry.key()).clone(), typed.value(entry).clone());
                    best.push((
                        standing.order(),
                        Saved {
                            key,
                            value,
                            worth: standing.worth,
                            spans,
                        },
                    ));
                }
            };
            if limit == 0 || survey.step(ask, keep).is_none() {
                break;
            }
            if best.len() >= most {
                bar = Some(
                    best.select_nth_unstable_by_key(limit, |(order, _)| Reverse(*order))
                        .1
                        .0,
                );
                best.truncate(limit);
            }
        }
        best.sort_unstable_by_key(|(order, _)| Reverse(*order));
        best.truncate(limit);
        let mut entries: Vec<_> = best.into_iter().map(|(_, saved)| saved).collect();
        entries.shrink_to_fit();
        if survey.appraiser.is_none() {
            // Other policies count no admissions. An entry's place stands in, as it does in an LRU list.
            (entries.iter_mut().zip(0..)).for_each(|(saved, place)| saved.worth.unused_for = place);
        }
        Contents {
            taken_at: survey.start.wall,

            entries,
        }
    }
}
