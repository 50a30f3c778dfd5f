//! Reading one set.

use std::marker::PhantomData;

use super::array::{CACHE_LINE, SetMemory, Slot};
use super::entry::EntryRef;
use super::prefetch;
use super::tags::{GROUP_WAYS, tag_of};
use super::word::{Ticket, Word};
use crate::sync::{AtomicU64, Ordering};

const VACANCY_RUN: usize = 8;

/// One set, under a guard that lives for `'g`.
pub(crate) struct Set<'g, K, V, X> {
    pub(super) memory: SetMemory<'g>,
    entries: PhantomData<EntryRef<'g, K, V, X>>,
}

/// An entry and the way in which it was seen.
pub(crate) struct Tenant<'g, K, V, X> {
    pub(crate) entry: EntryRef<'g, K, V, X>,
    pub(super) way: usize,
    pub(super) stamp: &'g AtomicU64,
}

/// What one look at the tags shows. Only a hit is certain.
pub(crate) enum Guess<'g, K, V, X> {
    Hit(Tenant<'g, K, V, X>),
    NoTag,
    Unsure,
}

/// Proof of a miss: the key stays absent for as long as the control word stays the same.
#[derive(Clone, Copy)]
pub(crate) struct Absence {
    pub(super) control: Word,
}

impl<K, V, X> Clone for Set<'_, K, V, X> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, X> Copy for Set<'_, K, V, X> {}

impl<K, V, X> Clone for Tenant<'_, K, V, X> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, X> Copy for Tenant<'_, K, V, X> {}

impl<'g, K, V, X> Tenant<'g, K, V, X> {
    #[inline]
    pub(crate) fn way(self) -> usize {
        self.way
    }

    #[inline]
    pub(crate) fn stamp(self) -> &'g AtomicU64 {
        self.stamp
    }
}

impl<'g, K, V, X> Set<'g, K, V, X> {
    /// # Safety
    ///
    /// `memory` belongs to a `Table<K, V, X>` whose reclaimer is pinned throughout `'g`.
    #[inline]
    pub(super) unsafe fn new(memory: SetMemory<'g>) -> Self {
        Self {
            memory,
            entries: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.memory.index()
    }

    #[inline]
    pub(crate) fn ways(self) -> usize {
        self.memory.slots().len()
    }

    #[inline]
    pub(crate) fn clock(self) -> &'g AtomicU64 {
        &self.memory.header().clock
    }

    /// The entry behind a word that was loaded from this set during `'g`.
    #[inline]
    pub(super) fn entry(self, word: Word) -> Option<EntryRef<'g, K, V, X>> {
        // SAFETY: an entry is retired only after it has left its slot and the control word. The
        // guard was alive when it was loaded from one of them, and holds off its disposal.
        word.is_entry().then(|| unsafe { EntryRef::new(word) })
    }

    /// The entry in `way`, unless that is vacant or out of range.
    #[inline]
    pub(crate) fn tenant(self, way: usize) -> Option<Tenant<'g, K, V, X>> {
        let (slot, stamp) = self.memory.way(way)?;
        let entry = self.entry(slot.load())?;
        Some(Tenant { entry, way, stamp })
    }

    #[inline]
    pub(crate) fn tenants(self) -> impl Iterator<Item = Tenant<'g, K, V, X>> + Clone {
        let ways = self
            .memory
            .slots()
            .iter()
            .zip(self.memory.stamps())
            .enumerate();
        ways.filter_map(move |(way, (slot, stamp))| {
            let entry = self.entry(slot.load())?;
            Some(Tenant { entry, way, stamp })
        })
    }

    /// A short cut for most hits: a plain entry at the first matching tag.
    #[inline(always)]
    pub(crate) fn guess(
        self,
        hash: u64,
        will_write: bool,
        is_key: impl Fn(&K) -> bool,
    ) -> Guess<'g, K, V, X> {
        let Some(way) = self.first_match(tag_of(hash)) else {
            return Guess::NoTag;
        };
        // SAFETY: a key's tag is not 0, and only `admit` writes tags, for a way in use.
        let (slot, stamp) = unsafe { self.memory.way_unchecked(way) };
        if will_write {
            // One exchange with the other cores, where a load and then a CAS would take two.
            prefetch::for_write(slot);
        }
        let word = slot.load();
        if word.is_plain_entry() {
            // SAFETY: as in `Self::entry`.
            let entry = unsafe { EntryRef::<K, V, X>::new(word) };
            if is_key(entry.key()) {
                return Guess::Hit(Tenant { entry, way, stamp });
            }
        }
        Guess::Unsure
    }

    /// A short cut for most misses: the tags can be trusted, and none is the key's.
    #[inline(always)]
    pub(crate) fn surely_lacks(self, hash: u64) -> bool {
        let (_, tags_are_current) = self.begin_search();
        tags_are_current && self.first_match(tag_of(hash)).is_none()
    }

    /// The control word, and whether tags that are read from now on will show every key that stays.
    #[inline(always)]
    fn begin_search(self) -> (Word, bool) {
        let header = self.memory.header();
        // In this order: a helper raises `late` before it closes the control word.
        let control = header.control.load();
        // SeqCst: pairs with the decrement in `admit`, which follows the late owner's last tag.
        let late = header.late.load(Ordering::SeqCst);
        (control, !control.is_entry() && late == 0)
    }

    #[inline(always)]
    fn first_match(self, tag: u8) -> Option<usize> {
        let groups = self.memory.groups();
        let (mut first_way, mut matches) = (0, groups[0].matches(tag));
        while matches == 0 {
            std::hint::cold_path();
            first_way += GROUP_WAYS;
            matches = groups.get(first_way / GROUP_WAYS)?.matches(tag);
        }
        Some(first_way + matches.trailing_zeros() as usize)
    }

    /// Finds the key or proves it absent, without retrying and without writing.
    #[inline(always)]
    pub(crate) fn find(
        self,
        hash: u64,
        is_key: impl Fn(&K) -> bool,
    ) -> Result<Tenant<'g, K, V, X>, Absence> {
        let tag = tag_of(hash);
        let (control, tags_are_current) = self.begin_search();
        if !tags_are_current {
            std::hint::cold_path();
            // An admission is under way, so the tags may be behind the slots.
            let mut tenants = self.tenants();
            return tenants
                .find(|tenant| tenant.entry.seat().tag() == tag && is_key(tenant.entry.key()))
                .ok_or(Absence { control });
        }
        for (index, group) in self.memory.groups().iter().enumerate() {
            let mut matches = group.matches(tag);
            while matches != 0 {
                match self.tenant(index * GROUP_WAYS + matches.trailing_zeros() as usize) {
                    Some(tenant) if is_key(tenant.entry.key()) => return Ok(tenant),
                    _ => matches &= matches - 1,
                }
            }
        }
        Err(Absence { control })
    }

    /// The entry that `tenant`'s key has now, unless the key has left its way since.
    #[inline]
    pub(crate) fn reload(self, tenant: Tenant<'g, K, V, X>) -> Option<Tenant<'g, K, V, X>> {
        let now = self.tenant(tenant.way)?;
        (now.entry.word() == tenant.entry.word() || now.entry.seat() == tenant.entry.seat())
            .then_some(now)
    }

    pub(crate) fn still_lacks(self, absence: Absence) -> bool {
        self.memory.header().control.load() == absence.control
    }

    #[inline]
    pub(crate) fn vacant_way(self) -> Option<usize> {
        let slots = self.memory.slots();
        // Most sets are full, so skip ahead with one branch for several slots.
        let (runs, _) = slots.as_chunks::<VACANCY_RUN>();
        let is_full =
            |run: &&[Slot; VACANCY_RUN]| Word::are_all_entries(run.iter().map(|slot| slot.load()));
        let first = runs.iter().take_while(is_full).count() * VACANCY_RUN;
        (first..slots.len()).find(|way| !slots[*way].load().is_entry())
    }

    /// The ticket of the latest admission, finished or not.
    pub(crate) fn latest_ticket(self) -> Ticket {
        let control = self.memory.header().control.load();
        match self.entry(control) {
            Some(announced) => announced.seat().ticket(),
            None => control.ticket(),
        }
    }

    /// Whether `tenant`'s key entered the set after `ticket` was the latest.
    pub(crate) fn admitted_after(self, ticket: Ticket, tenant: Tenant<'g, K, V, X>) -> bool {
        (tenant.entry.seat().ticket()).is_between(ticket, self.latest_ticket())
    }

    /// Fetches the first two lines of slots while a lookup waits for the tags. Ways fill from the
    /// front, so with 32 they hold at least half of the keys. Fetching all four measured slower.
    #[inline]
    pub(crate) fn prefetch_front(self) {
        let first = self.memory.slots().as_ptr();
        prefetch::for_read(first);
        prefetch::for_read(first.wrapping_byte_add(CACHE_LINE));
    }

    /// Fetches the tags. With the next two, a lookup's three cache misses can overlap another's.
    #[inline]
    pub(crate) fn prefetch_tags(self) {
        prefetch::for_read(self.memory.header());
    }

    /// Fetches the slot that most likely holds the key, and returns its way.
    #[inline]
    pub(crate) fn prefetch_slot(self, hash: u64) -> Option<usize> {
        let way = self.first_match(tag_of(hash))?;
        prefetch::for_read(self.memory.slots().as_ptr().wrapping_add(way));
        Some(way)
    }

    /// Fetches the entry in `way`, and its stamp.
    #[inline]
    pub(crate) fn prefetch_entry(self, way: usize) {
        if let Some(tenant) = self.tenant(way) {
            prefetch::for_read(tenant.entry.word().pointer());
            prefetch::for_read(tenant.stamp);
        }
    }
}
