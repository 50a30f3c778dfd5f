//! Going through the entries, with no guard between one and the next.
//!
//! An iteration cuts the positions into ranges, one for each set that the table has when it begins. No
//! migration changes a key's position, so each key belongs to one range throughout. The ranges are taken
//! in a scattered order. Keys that came in the order of their hashes would otherwise crowd a few sets of
//! any table that they were copied to.
//!
//! On entering a set the cursor lists its entries' identities, and then looks each up in turn. A key that
//! stays keeps its identity, so it is found. One that leaves and returns has another, so it is not
//! yielded twice. For two stays to share an identity, they would need the same 36 bits of hash, and a
//! multiple of 16 million commits to their set between their admissions.

use std::ops::Range;

use super::lookup::Finding;
use super::{Access, Engine, Parts, Raw};
use crate::policy::Policy;
use crate::reclaim::{Reader, View};
use crate::support::IS_MODEL;
use crate::table::{EntryRef, Geometry, Held, Place, Set, greatest_common_divisor, prefix};

/// The positions that an iteration has yet to visit.
pub(super) struct Ranges {
    geometry: Geometry,
    /// The last range, the step to the next, and how many are left.
    index: usize,
    stride: usize,
    left: usize,
    rest: Range<u64>,
}

impl Ranges {
    pub(super) fn new(geometry: Geometry) -> Self {
        // Steps of the golden ratio leave the most even gaps. A strict table has no use for them.
        let sets = geometry.sets();
        let golden = if geometry.is_strict() || IS_MODEL {
            1
        } else {
            (sets as f64 * 0.618) as usize
        };
        let stride = (golden..)
            .find(|stride| greatest_common_divisor(*stride, sets) == 1)
            .unwrap_or(1);
        Self {
            geometry,
            index: sets - stride.min(sets),
            stride,
            left: sets,
            rest: 0..0,
        }
    }

    /// The positions to go on with. They stay the same until some have been [passed](Self::pass).
    pub(super) fn next(&mut self) -> Option<Range<u64>> {
        if self.rest.is_empty() {
            self.left = self.left.checked_sub(1)?;
            self.index = (self.index + self.stride) % self.geometry.sets();
            self.rest = self.geometry.start_of(self.index)..self.geometry.start_of(self.index + 1);
        }
        Some(self.rest.clone())
    }

    pub(super) fn pass(&mut self, set: Set<'_>) {
        self.rest.start = set.end();
    }
}

/// The position of an entry that is in `set`.
pub(super) fn position_of(entry: EntryRef<'_>, set: Set<'_>) -> u64 {
    if set.geometry().is_strict() {
        set.index() as u64
    } else {
        prefix(entry.hash())
    }
}

/// How far an iteration has come.
#[derive(Default)]
pub(crate) struct Cursor {
    ranges: Option<Ranges>,
    /// Each hash is the identity of an entry.
    listed: Vec<Place>,
}

impl Parts {
    /// Looks up one listed entry, or else lists one set. Returns `None` at the end.
    fn advance<'g>(
        &'g self,
        cursor: &mut Cursor,
        mut reader: Reader<'g>,
    ) -> Option<Option<(Set<'g>, Held<'g, Reader<'g>>)>> {
        let Cursor { ranges, listed } = cursor;
        if let Some(place) = listed.pop() {
            return Some(
                match self.find_live(reader, place, Access::Peek, &mut |entry| {
                    entry.identity() == place.hash
                }) {
                    Finding::Live(set, held, _) => Some((set, held)),
                    Finding::Expired | Finding::Absent => None,
                },
            );
        }
        let stage = self.tables.entries.stage_for(&reader);
        let ranges = ranges.get_or_insert_with(|| Ranges::new(*stage.geometry()));
        let (range, mut listed_set) = (ranges.next()?, None);
        let set = stage
            .set_at(range.start)
            .survey(range.start, &mut reader, &mut |set, entry| {
                // If the set moves meanwhile, the survey starts again.
                if listed_set.replace(set) != Some(set) {
                    listed.clear();
                }
                listed.push(Place {
                    hash: entry.identity(),
                    position: position_of(entry, set),
                });
            });
        listed.retain(|place| range.contains(&place.position) && place.position < set.end());
        ranges.pass(set);
        Some(None)
    }

    fn next_in_view<'v>(&'v self, view: &'v View, cursor: &mut Cursor) -> Option<EntryRef<'v>> {
        loop {
            if let Some((_, held)) = self.advance(cursor, self.tables.reclaimer.reader_in(view))? {
                return Some(held.into_entry());
            }
        }
    }
}

impl Raw<'_> {
    pub(super) fn next_entry(
        self,
        cursor: &mut Cursor,
        reader: &mut dyn FnMut(Set<'_>, &Held<'_, Reader<'_>>),
    ) -> Option<()> {
        self.keep_up_in_lookup();
        loop {
            let mut guard = self.parts.tables.reclaimer.enter();
            if let Some((set, held)) = self.parts.advance(cursor, guard.with_reader().1)? {
                reader(set, &held);
                return Some(());
            }
        }
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn clone_next_entry(&self, cursor: &mut Cursor) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let (typed, mut pair) = (self.typed(), None);
        self.raw().next_entry(cursor, &mut |_, held| {
            let entry = held.entry();
            pair = Some((typed.key(entry.key()).clone(), typed.value(entry).clone()));
        });
        pair
    }

    pub(crate) fn borrow_next_entry<'v>(
        &'v self,
        view: &'v View,
        cursor: &mut Cursor,
    ) -> Option<(&'v K, &'v V)> {
        let entry = self.parts.next_in_view(view, cursor)?;
        Some((self.typed().key(entry.key()), self.typed().value(entry)))
    }
}
