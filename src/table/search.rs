//! Reading one set, without retrying and without writing to it.
//!
//! A search reads the control word, compares the tags, and asks the caller about the entry in each way
//! whose tag matches. A hit needs no other proof. A miss is trusted only if no commit was open and no
//! tag was late. Otherwise the tags may be behind the slots, and every slot is read once instead. A key
//! that stays keeps its way, so a search cannot pass it by.
//!
//! An entry is read only after a hazard pointer has named it, and the slot was then seen to hold it
//! still. An entry in a frozen slot may have been removed from the next stage, so for that the search
//! also checks that the set has not yet moved.

use super::block::HAS_OVERFLOW;
use super::entry::EntryRef;
use super::set::{Set, Way};
use super::system;
use super::tags::{GROUP_WAYS, tag_of};
use super::word::{Control, Slot, Word, prefix};
use crate::reclaim::{HazardCell, Reader, RegionGuard, Shield, View};
use crate::support::sync::Ordering;
use crate::support::{IS_MODEL, cold_path};

/// How often a reader names an entry that is then replaced under it, before it announces the whole
/// set for a moment. That always works, but would hold back more if the reader stalled just then.
const ATTEMPTS: usize = if IS_MODEL { 0 } else { 8 };

/// Where a key belongs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub(crate) hash: u64,
    pub(crate) position: u64,
}

impl Place {
    /// In a table that grows.
    #[inline]
    pub(crate) fn by_hash(hash: u64) -> Self {
        Self {
            hash,
            position: prefix(hash),
        }
    }
}

/// An entry that was seen in a way, and the shield that keeps it alive.
pub(crate) struct Held<'g, S> {
    way: Way<'g>,
    pub(super) word: Word,
    shield: S,
}

impl<'g, S: Shield> Held<'g, S> {
    /// # Safety
    ///
    /// `word` is an entry that `shield` keeps alive.
    #[inline]
    pub(super) unsafe fn new(way: Way<'g>, word: Word, shield: S) -> Self {
        Self { way, word, shield }
    }

    #[inline]
    pub(crate) fn entry(&self) -> EntryRef<'_> {
        // SAFETY: the promise of `new`, and the shield is borrowed with `self`.
        unsafe { EntryRef::new(self.word) }
    }

    #[inline]
    pub(crate) fn way(&self) -> Way<'g> {
        self.way
    }

    #[inline]
    pub(crate) fn into_shield(self) -> S {
        self.shield
    }

    /// A cover for the rest of its set.
    #[inline]
    pub(crate) fn cover<'a>(&'a self, set: Set<'a>) -> Cover<'a> {
        Cover {
            set,
            region: self.shield.cell().map(HazardCell::region),
        }
    }

    /// The way of `set` that holds this entry, which may have moved there.
    pub(crate) fn way_in(&self, set: Set<'_>) -> Option<usize> {
        let holds = |slot: &Slot| {
            let word = slot.load();
            word.is_entry() && word.address() == self.word.address()
        };
        let mut spans = set.spans();
        spans.find_map(|span| {
            let lane = if span.block == self.way.block {
                Some(self.way.lane()).filter(|_| holds(self.way.slot()))
            } else if self.way.slot().load().is_frozen() {
                span.slots().iter().position(holds)
            } else {
                None
            };
            Some(span.start + lane?)
        })
    }

    /// Whether the entry is still in its way of `set`.
    pub(crate) fn is_linked(&self, set: Set<'_>) -> bool {
        let word = self.way.slot().load();
        word.is_entry()
            && word.address() == self.word.address()
            && !(word.is_frozen() && set.has_moved())
    }

    /// The entry for as long as `view` lives, unless it has left `set`.
    pub(crate) fn lend<'v>(&self, set: Set<'_>, _view: &'v View) -> Option<EntryRef<'v>> {
        // SAFETY: it was linked while the view was open.
        self.is_linked(set)
            .then(|| unsafe { EntryRef::new(self.word) })
    }
}

impl<'g> Held<'g, Reader<'g>> {
    #[inline]
    pub(crate) fn into_entry(self) -> EntryRef<'g> {
        // SAFETY: the promise of `new`. A reader that is given up covers the entry throughout `'g`.
        unsafe { EntryRef::new(self.word) }
    }
}

/// Lets a policy read any entry of one set. It announces nothing until one is read.
pub(crate) struct Cover<'g> {
    pub(super) set: Set<'g>,
    /// `None` under a view.
    pub(super) region: Option<RegionGuard<'g>>,
}

impl<'g> Cover<'g> {
    #[inline]
    pub(crate) fn set(&self) -> Set<'g> {
        self.set
    }

    /// The entry in a way of this set, unless that is vacant or frozen.
    #[inline]
    pub(crate) fn entry(&self, way: Way<'_>) -> Option<EntryRef<'_>> {
        if let Some(region) = &self.region {
            region.announce(|| self.set.region());
        }
        let word = way.slot().load();
        // SAFETY: it was linked while the region was announced, or the view open.
        word.is_unfrozen_entry()
            .then(|| unsafe { EntryRef::new(word) })
    }
}

/// What one pass over the matching tags shows.
pub(crate) enum Guess<'g, S> {
    Found(Held<'g, S>),
    /// The key stays absent for as long as the set keeps its control word, which is idle.
    Absent,
    Unsure(S),
}

pub(super) enum Search<'g> {
    /// The shield keeps this word's entry alive.
    Found(Way<'g>, Word),
    Absent,
    Moved,
}

impl<'g> Set<'g> {
    /// The control word, and `late`.
    #[inline]
    pub(super) fn begin_search(self) -> (Control, u64) {
        // In this order: a helper raises `late` before it closes the control word.
        let control = self.control();
        // SeqCst: pairs with the decrement in `finish_late`, which follows the late owner's last tag.
        (control, self.header().late.load(Ordering::SeqCst))
    }

    /// A short cut for [`Self::find`], which gives up where that would retry or scan.
    #[inline]
    pub(crate) fn guess<S: Shield>(
        self,
        hash: u64,
        shield: S,
        is_wanted: impl FnMut(EntryRef<'_>) -> bool,
    ) -> Guess<'g, S> {
        self.guess_after(self.begin_search(), hash, shield, is_wanted)
    }

    #[inline]
    pub(super) fn guess_after<S: Shield>(
        self,
        (control, late): (Control, u64),
        hash: u64,
        shield: S,
        mut is_wanted: impl FnMut(EntryRef<'_>) -> bool,
    ) -> Guess<'g, S> {
        let doubt = control.state() | late;
        let (mut block, mut number) = (self.first, 0);
        let mut matches = block.tags().matches(hash);
        loop {
            while matches != 0 {
                // SAFETY: a key's tag is not 0, and only ways in use are ever tagged.
                let way = unsafe {
                    Way::new(
                        block,
                        number * GROUP_WAYS + matches.trailing_zeros() as usize,
                    )
                };
                let word = way.slot().load();
                if word.is_unfrozen_entry() {
                    if shield
                        .cell()
                        .is_some_and(|cell| !try_protect(way.slot(), word, cell))
                    {
                        cold_path();
                        return Guess::Unsure(shield);
                    }
                    // SAFETY: it was linked after the shield covered it.
                    if is_wanted(unsafe { EntryRef::new(word) }) {
                        // SAFETY: the same.
                        return Guess::Found(unsafe { Held::new(way, word, shield) });
                    }
                } else if word.is_frozen() {
                    cold_path();
                    return Guess::Unsure(shield);
                }
                cold_path();
                matches &= matches - 1;
            }
            if (block.distance_from(self.first) ^ self.stage().last_block) as u64 | doubt == 0 {
                return Guess::Absent;
            }
            cold_path();

            // SAFETY: the walk began at this set's first block.
            let Some(next) = (unsafe { self.block_after(block) }) else {
                return if doubt & !HAS_OVERFLOW == 0 {
                    Guess::Absent
                } else {
                    Guess::Unsure(shield)
                };
            };
            (block, number) = (next, number + 1);
            matches = block.tags().matches(hash);
        }
    }

    /// Finds the entry that `is_wanted` picks among those with this tag, or among all. If there is none,
    /// the key stays absent for as long as the set keeps the control word that is returned.
    pub(super) fn search(
        self,
        tag: Option<u8>,
        cell: Option<HazardCell<'_>>,
        is_wanted: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) -> (Control, Search<'g>) {
        let (control, late) = self.begin_search();
        if control.is_frozen() && self.has_moved() {
            return (control, Search::Moved);
        }
        let trusted_tag = tag.filter(|_| control.is_idle() && late & !HAS_OVERFLOW == 0);
        for span in self.spans() {
            let every_lane = || ((1_u64 << span.lanes) - 1) as u32;
            let mut lanes =
                trusted_tag.map_or_else(every_lane, |tag| span.block.tags().matches(tag.into()));
            while lanes != 0 {
                let way = span.way(lanes.trailing_zeros() as usize);
                lanes &= lanes - 1;
                let word = self.protect(way.slot(), cell);
                if !word.is_entry() {
                    continue;
                }
                if word.is_frozen() && self.has_moved() {
                    return (control, Search::Moved);
                }
                // SAFETY: the shield covered it while it was linked: here, or in a frozen set that had
                // yet to move. The reference does not outlive the call.
                let entry = unsafe { EntryRef::new(word) };
                if tag.is_none_or(|tag| entry.header().tag() == tag) && is_wanted(entry) {
                    return (control, Search::Found(way, word));
                }
            }
        }
        (control, Search::Absent)
    }

    /// Finds an entry of `place`, whose set this is or was. It follows the set to later stages, and
    /// returns the last that it has searched.
    pub(crate) fn find<S: Shield>(
        mut self,
        place: Place,
        shield: S,
        is_wanted: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) -> Result<(Self, Held<'g, S>), S> {
        loop {
            match self
                .search(Some(tag_of(place.hash)), shield.cell(), is_wanted)
                .1
            {
                Search::Found(way, word) => {
                    // SAFETY: the promise of `Search::Found`.
                    return Ok((self, unsafe { Held::new(way, word, shield) }));
                }
                Search::Absent => return Err(shield),
                Search::Moved => self = self.next_stage().set_at(place.position),
            }
        }
    }

    /// Shows `visit` the entries of the set that `position` is in, and returns that set. If the set
    /// moves meanwhile it starts again, so an entry may be shown twice.
    pub(crate) fn survey(
        mut self,
        position: u64,
        shield: &mut impl Shield,
        visit: &mut dyn FnMut(Self, EntryRef<'_>),
    ) -> Self {
        loop {
            if !IS_MODEL {
                let slots = self.spans().flat_map(|span| span.slots());
                slots.for_each(|slot| system::prefetch(slot.load().pointer()));
            }
            let mut pass = |entry: EntryRef<'_>| {
                visit(self, entry);
                false
            };
            match self.search(None, shield.cell(), &mut pass).1 {
                Search::Moved => self = self.next_stage().set_at(position),
                Search::Found(..) | Search::Absent => return self,
            }
        }
    }

    /// Reads a slot of this set. If that gives an entry, `cell` now keeps it alive, unless it is frozen
    /// and the set has moved. It takes a bounded number of steps, whatever writers do.
    #[inline]
    pub(super) fn protect(self, slot: &Slot, cell: Option<HazardCell<'_>>) -> Word {
        let seen = slot.load();
        match cell {
            Some(cell) if seen.is_entry() && !try_protect(slot, seen, cell) => self
                .stage()
                .set(self.index())
                .protect_under_writes(slot, cell),
            _ => seen,
        }
    }

    #[cold]
    #[inline(never)]
    fn protect_under_writes(self, slot: &Slot, cell: HazardCell<'_>) -> Word {
        for _ in std::iter::repeat_n((), ATTEMPTS) {
            let seen = slot.load();
            if !seen.is_entry() || try_protect(slot, seen, cell) {
                return seen;
            }
        }
        let region = cell.region();
        region.announce(|| self.region());
        let seen = slot.load();
        // Whoever sees the region withdrawn, which follows, sees this.
        cell.announce_held(seen.address());
        seen
    }

    /// Fetches the tags. With the next, and [`Way::prefetch_entry`], a lookup's three cache misses can
    /// overlap another's.
    #[inline]
    pub(crate) fn prefetch_tags(self) {
        system::prefetch(self.header());
    }

    /// Fetches the slot and the stamp of the way that most likely holds the key.
    #[inline]
    pub(crate) fn prefetch_slot(self, hash: u64) -> Option<Way<'g>> {
        let way = self.way(self.first.tags().matches(hash).trailing_zeros() as usize)?;
        system::prefetch(way.slot());
        self.prefetch_stamp(way);
        Some(way)
    }
}

/// Names `seen`, and returns whether `slot` still held it after that.
#[inline]
fn try_protect(slot: &Slot, seen: Word, cell: HazardCell<'_>) -> bool {
    // The entry's line can come while the announcement is made.
    system::prefetch(seen.pointer());
    cell.announce(seen.address());
    slot.load() == seen
}
