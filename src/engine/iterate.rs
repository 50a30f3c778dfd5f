//! Going through the entries, with no guard between one and the next.
//!
//! Sets are visited in the order of their positions, which no move changes. On entering a set the
//! cursor lists its entries' seats, and then looks each up in turn. A key that stays keeps its seat,
//! so it is found. One that leaves and returns has another, so it is not yielded twice.

use super::{Access, Engine, Set, StatesOf};
use crate::policy::Policy;
use crate::reclaim::{Shield, View};
use crate::table::{EntryRef, Place, Tenant, prefix};

/// How far an iteration has come.
#[derive(Default)]
pub(crate) struct Cursor {
    /// The first position that has not been listed.
    unlisted: u64,
    /// Each hash is the identity of a seat.
    listed: Vec<Place>,
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn next_entry<R>(
        &self,
        cursor: &mut Cursor,
        reader: impl FnOnce(&K, &V) -> R,
    ) -> Option<R> {
        loop {
            let mut guard = self.table.enter();
            let (guard, lookout) = guard.with_lookout();
            if let Some(tenant) =
                self.advance(cursor, lookout, |position| guard.set_at(position))?
            {
                return Some(reader(tenant.entry().key(), tenant.entry().value()));
            }
        }
    }

    pub(crate) fn borrow_next_entry<'v>(
        &'v self,
        view: &'v View,
        cursor: &mut Cursor,
    ) -> Option<(&'v K, &'v V)> {
        loop {
            if let Some(tenant) =
                self.advance(cursor, view, |position| self.table.set_in(view, position))?
            {
                let entry = tenant.into_entry();
                return Some((entry.key(), entry.value()));
            }
        }
    }

    /// Looks up one listed entry, or else lists one set. Returns `None` at the end.
    #[allow(clippy::type_complexity)]
    fn advance<'g, H: Shield>(
        &self,
        cursor: &mut Cursor,
        mut shield: H,
        set_at: impl Fn(u64) -> Set<'g, K, V, P>,
    ) -> Option<Option<Tenant<'g, K, V, StatesOf<K, V, P>, H>>> {
        if let Some(place) = cursor.listed.pop() {
            let is_listed = |entry: EntryRef<'_, K, V>| entry.seat().identity() == place.hash;
            let live = self.find_live(
                set_at(place.position),
                shield,
                place,
                Access::Peek,
                is_listed,
            );
            return Some(live.map(|(tenant, _)| tenant));
        }
        let start = cursor.unlisted;
        if start == set_at(0).geometry().positions() {
            return None;
        }
        let set = set_at(start).survey(start, &mut shield, |entry| {
            let hash = entry.seat().identity();
            let position = if self.fixed_sets == 0 {
                prefix(hash)
            } else {
                start
            };
            cursor.listed.push(Place { hash, position });
        });
        cursor.unlisted = set.end();
        // After a move, the set may have been shown twice, and may reach further either way.
        cursor
            .listed
            .retain(|place| (start..cursor.unlisted).contains(&place.position));
        cursor.listed.sort_unstable_by_key(|place| place.hash);
        cursor.listed.dedup_by_key(|place| place.hash);
        Some(None)
    }
}
