//! Reading one set, without retrying and without writing to it.

use super::array::{Array, Set, Way};
use super::entry::EntryRef;
use super::hints;
use super::tags::{GROUP_WAYS, tag_of};
use super::tenant::Tenant;
use super::word::Word;
use crate::reclaim::Shield;
use crate::support::cold_path;
use crate::support::sync::Ordering;

/// Where a key belongs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub(crate) hash: u64,
    pub(crate) position: u64,
}

/// Proof of a miss: the key stays absent for as long as the control word, which is idle, stays.
pub(crate) struct Absence<'g, K, V, T> {
    pub(crate) set: Set<'g, K, V, T>,
    pub(super) control: Word,
}

impl<K, V, T> Clone for Absence<'_, K, V, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, T> Copy for Absence<'_, K, V, T> {}

impl<K, V, T> Absence<'_, K, V, T> {
    pub(crate) fn still_holds(self) -> bool {
        self.set.header().control.load() == self.control
    }
}

/// What one pass over the matching tags shows.
pub(crate) enum Guess<'g, K, V, T, H> {
    Found(Tenant<'g, K, V, T, H>),
    Absent(Absence<'g, K, V, T>),
    Unsure,
}

pub(super) enum Search<'g, K, V, T> {
    /// The shield keeps this word's entry alive.
    Found(Way<'g, K, V, T>, Word),
    /// The key stays absent for as long as the set has this control word.
    Absent(Word),
    Moved,
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    /// A short cut for [`Self::search`], which gives up where that would retry or scan.
    #[inline(always)]
    pub(crate) fn guess<H: Shield>(
        self,
        hash: u64,
        will_write: bool,
        shield: impl FnOnce() -> H,
        mut is_wanted: impl FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Guess<'g, K, V, T, H> {
        let (control, doubt) = self.begin_search();
        let absent = || match doubt {
            0 => Guess::Absent(Absence { set: self, control }),
            _ => Guess::Unsure,
        };
        let Some(mut way) = self.first_match(hash) else {
            return absent();
        };
        let shield = shield();
        loop {
            if will_write {
                // One exchange with the other cores, where a load and then a CAS would take two.
                hints::for_write(way.slot());
            }
            let word = way.slot().load();
            if word.is_unfrozen_entry() {
                let is_covered = (shield.hazard()).is_none_or(|(_, hazard)| {
                    // The entry's line can come while the announcement is made.
                    hints::for_read(word.pointer());
                    Self::try_protect(way.slot(), word, hazard)
                });
                if !is_covered {
                    cold_path();
                    return Guess::Unsure;
                }
                // SAFETY: it was linked after the shield covered it.
                if is_wanted(unsafe { EntryRef::new(word) }) {
                    // SAFETY: the same.
                    return Guess::Found(unsafe { Tenant::new(way, word, shield) });
                }
            } else if word.is_frozen() {
                cold_path();
                return Guess::Unsure;
            }
            cold_path();
            match self.match_from(way.index() + 1, hash) {
                Some(next) => way = next,
                None => return absent(),
            }
        }
    }

    /// The control word, and 0 if tags that are read from now on will show every key that stays.
    #[inline(always)]
    fn begin_search(self) -> (Word, u64) {
        let header = self.header();
        // In this order: a helper raises `late` before it closes the control word.
        let control = header.control.load();
        // SeqCst: pairs with the decrement in `admit`, which follows the late owner's last tag.
        let late = header.late.load(Ordering::SeqCst);
        (control, control.unrest() | late as u64)
    }

    /// The first way that has the tag of `hash`.
    #[inline(always)]
    fn first_match(self, hash: u64) -> Option<Way<'g, K, V, T>> {
        match self.first_group().matches(tag_of(hash)) {
            0 if self.geometry().ways() <= GROUP_WAYS => None,
            0 => {
                cold_path();
                self.match_from(GROUP_WAYS, hash)
            }
            // SAFETY: a key's tag is not 0, and only ways in use are ever tagged.
            matches => Some(unsafe { self.way_unchecked(matches.trailing_zeros() as usize) }),
        }
    }

    /// The same from `way` on. Reading the tags again spares a hit the registers to keep them in.
    #[inline(always)]
    fn match_from(self, mut way: usize, hash: u64) -> Option<Way<'g, K, V, T>> {
        loop {
            match self.group(way / GROUP_WAYS)?.matches(tag_of(hash)) >> (way % GROUP_WAYS) {
                0 => way = (way + 1).next_multiple_of(GROUP_WAYS),
                matches => {
                    // SAFETY: as in `first_match`.
                    return Some(unsafe {
                        self.way_unchecked(way + matches.trailing_zeros() as usize)
                    });
                }
            }
            if way >= self.geometry().ways() {
                return None;
            }
        }
    }

    /// Finds the entry that `is_wanted` picks among those with this hash, or proves it absent.
    #[inline]
    pub(super) fn search(
        self,
        hash: u64,
        shield: &mut impl Shield,
        mut is_wanted: impl FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Search<'g, K, V, T> {
        let (control, doubt) = self.begin_search();
        if doubt != 0 {
            // An admission or a move is under way, so the tags may be behind the slots.
            let mut is_wanted =
                |entry: EntryRef<'_, K, V>| entry.seat().tag() == tag_of(hash) && is_wanted(entry);
            return self.search_every_way(control, shield, &mut is_wanted);
        }
        let mut next = self.first_match(hash);
        while let Some(way) = next {
            if let Some(outcome) = self.inspect(way, shield, &mut is_wanted) {
                return outcome;
            }
            next = self.match_from(way.index() + 1, hash);
        }
        Search::Absent(control)
    }

    #[cold]
    #[inline(never)]
    fn search_every_way(
        self,
        control: Word,
        shield: &mut impl Shield,
        is_wanted: &mut dyn FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Search<'g, K, V, T> {
        if control.is_frozen() && self.has_moved() {
            return Search::Moved;
        }
        let mut ways = (0..self.ways()).map(|way| self.way(way));
        let outcome = ways.find_map(|way| self.inspect(way, shield, &mut *is_wanted));
        outcome.unwrap_or(Search::Absent(control))
    }

    /// `None` means that the search goes on.
    #[inline]
    fn inspect(
        self,
        way: Way<'g, K, V, T>,
        shield: &mut impl Shield,
        is_wanted: impl FnOnce(EntryRef<'_, K, V>) -> bool,
    ) -> Option<Search<'g, K, V, T>> {
        let seen = Some(way.slot().load()).filter(|word| word.is_entry())?;
        let word = Some(self.protect(way.slot(), seen, shield)).filter(|word| word.is_entry())?;
        if word.is_frozen() && self.has_moved() {
            return Some(Search::Moved);
        }
        // SAFETY: the shield covered it while it was linked: here, or in a frozen set that had yet
        // to move. The reference does not outlive the call.
        is_wanted(unsafe { EntryRef::new(word) }).then_some(Search::Found(way, word))
    }

    /// Fetches the tags. With the next two, a lookup's three cache misses can overlap another's.
    #[inline]
    pub(crate) fn prefetch_tags(self) {
        hints::for_read(self.header());
    }

    /// Fetches the slot and the stamp of the way that most likely holds the key.
    #[inline]
    pub(crate) fn prefetch_slot(self, hash: u64) -> Option<Way<'g, K, V, T>> {
        let way = self.first_match(hash)?;
        hints::for_read(way.slot());
        way.stamp_cell().prefetch();
        Some(way)
    }
}

impl<K, V, T> Way<'_, K, V, T> {
    #[inline]
    pub(crate) fn prefetch_entry(self) {
        hints::for_read(self.slot().load().pointer());
    }
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    /// Finds an entry of `place`, whose set this is or was. It follows the set to later stages.
    #[inline]
    pub(crate) fn find<H: Shield>(
        mut self,
        place: Place,
        mut shield: H,
        mut is_wanted: impl FnMut(EntryRef<'_, K, V>) -> bool,
    ) -> Option<Tenant<'g, K, V, T, H>> {
        loop {
            match self.search(place.hash, &mut shield, &mut is_wanted) {
                // SAFETY: the promise of `Search::Found`.
                Search::Found(way, word) => return Some(unsafe { Tenant::new(way, word, shield) }),
                Search::Absent(_) => return None,
                Search::Moved => self = self.successor().set_at(place.position),
            }
        }
    }

    /// Shows `visit` the entries of the set that `position` is in, and returns that set. If the set
    /// moves meanwhile it starts again, so an entry may be shown twice.
    pub(crate) fn survey(
        mut self,
        position: u64,
        shield: &mut impl Shield,
        mut visit: impl FnMut(EntryRef<'_, K, V>),
    ) -> Self {
        let mut pass = |entry: EntryRef<'_, K, V>| {
            visit(entry);
            false
        };
        loop {
            (0..self.ways()).for_each(|way| self.way(way).prefetch_entry());
            match self.search_every_way(self.header().control.load(), shield, &mut pass) {
                Search::Moved => self = self.successor().set_at(position),
                Search::Found(..) | Search::Absent(_) => return self,
            }
        }
    }

    /// The stage that a frozen set moves to.
    pub(super) fn successor(self) -> &'g Array<T> {
        self.array.next().expect("a set is frozen only for a move")
    }
}
