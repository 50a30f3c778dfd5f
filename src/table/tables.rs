//! The owner of a cache's entries, its flights, and their garbage.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;

use super::block::{Format, StampWidth};
use super::entry::EntryRef;
use super::erased::Erased;
use super::flight::Flight;
use super::geometry::Geometry;
use super::kind::Kind;
use super::occupancy::Eligible;
use super::owned::Unlinked;
use super::search::Cover;
use super::set::Set;
use super::spares::{Spares, release};
use super::stage::Stage;
use super::word::{Control, Packed, Slot, Word};
use crate::reclaim::{self, Client, Garbage, OnceBox, Reader, Reclaimer, Size};
use crate::support::sync::{AtomicPtr, AtomicU64, Ordering};
use crate::support::unwind::HeldPanic;

/// What the layers above keep in the table's structures.
pub(crate) trait Layers {
    /// In each record, for any thread to read.
    type Public: Default + Send + Sync;
    /// In each record that is used for writes, for its call alone.
    type Private: Send;
    /// In each flight.
    type Details: Send + Sync;

    fn new_private(seed: u64) -> Self::Private;
}

/// The change that a record's open commit makes. See [`commit`](super::commit).
#[derive(Default)]
pub(crate) struct Intent {
    pub(super) slot: AtomicPtr<Slot>,
    pub(super) old: AtomicU64,
    pub(super) new: AtomicU64,
}

/// Joins the table and the layers above it to the reclaimer.
pub(crate) struct Wiring<L>(PhantomData<L>);

impl<L: Layers> Client for Wiring<L> {
    type Garbage = Retired<L::Details>;
    type Public = (Intent, L::Public);
    type Private = L::Private;

    fn new_private(seed: u64) -> L::Private {
        L::new_private(seed)
    }
}

/// One running call. It keeps alive every stage that it sees, but entries need a shield each.
pub(crate) type Guard<'t, L> = reclaim::Guard<'t, Wiring<L>>;
pub(crate) type Writer<'t, L> = reclaim::Writer<'t, Wiring<L>>;

/// What waits for its last readers: an entry's word, or else the address of a flight or stage.
pub(crate) struct Retired<D>(u64, PhantomData<D>);

impl<D> Clone for Retired<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Retired<D> {}

impl<D> Retired<D> {
    const FLIGHT: u64 = 2;

    pub(super) fn flight(word: Word, has_key: bool) -> Self {
        let ended = if has_key { 0 } else { Word::ENDED_FLIGHT };
        Self(word.address() as u64 | Self::FLIGHT | ended, PhantomData)
    }

    /// `stage` is a leaked `Box`, all of whose entries have moved on.
    pub(super) fn stage(stage: *mut Stage) -> Self {
        Self(stage.expose_provenance() as u64, PhantomData)
    }

    #[inline]
    fn word(&self) -> Word {
        Word::from_bits(self.0)
    }
}

impl<D> Garbage for Retired<D> {
    type Spares = Spares;

    #[inline]
    fn address(&self) -> Option<usize> {
        (self.0 & (Word::ENTRY | Self::FLIGHT) != 0).then(|| self.word().address())
    }

    #[inline]
    unsafe fn dispose_each(
        all: impl Iterator<Item = Self> + Clone,
        spares: &mut Spares,
        total: &mut Size,
        panic: &mut HeldPanic,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            let (count, freed) = spares.put_while_alike(all.clone().map(|retired| retired.word()));
            let mut size = *total;
            size.subtract(freed);
            all.skip(count)
                .for_each(|retired| size.subtract(retired.dispose(spares, panic)));
            *total = size;
        }
    }
}

impl<D> Retired<D> {
    /// # Safety
    ///
    /// As for [`Garbage::dispose_each`].
    #[inline(always)]
    unsafe fn dispose(self, spares: &mut Spares, panic: &mut HeldPanic) -> Size {
        let (word, kind) = (self.word(), spares.kind);
        // SAFETY: `self` owns what it points to, and nobody can see that.
        unsafe {
            if word.is_entry() {
                let size = size_of_entry(kind, EntryRef::new(word));
                release(word, true, kind, Some(spares), panic);
                return size;
            } else if self.0 & Self::FLIGHT != 0 {
                return Flight::<D>::dispose(word, spares, panic);
            }
            drop_stage(ptr::with_exposed_provenance_mut(self.0 as usize), panic);
        }
        Size::default()
    }
}

/// # Safety
///
/// `stage` is a leaked `Box` that nobody can reach.
#[cold]
unsafe fn drop_stage(stage: *mut Stage, panic: &mut HeldPanic) {
    // SAFETY: the caller's promise.
    panic.catch(|| drop(unsafe { Box::from_raw(stage) }));
}

#[inline]
fn size_of_entry(kind: &Kind, entry: EntryRef<'_>) -> Size {
    Size {
        values: 1,
        weight: kind.weight(entry),
    }
}

/// The stages of one table. Its sets hold either entries or flights.
pub(crate) struct Table {
    /// A leaked `Box`. It may be moving to one further stage.
    pub(super) current: AtomicPtr<Stage>,
}

impl Table {
    fn new(stage: Box<Stage>) -> Self {
        Self {
            current: AtomicPtr::new(Box::into_raw(stage)),
        }
    }

    /// # Safety
    ///
    /// A guard or view that exists already outlives the reference.
    #[inline]
    unsafe fn current(&self) -> &Stage {
        // SAFETY: the caller's promise. SeqCst: pairs with the CAS in `advance_migration`.
        unsafe { &*self.current.load(Ordering::SeqCst) }
    }

    /// The stage that a lookup starts in.
    #[inline]
    pub(crate) fn stage_for<'g>(&'g self, _reader: &Reader<'g>) -> &'g Stage {
        // SAFETY: a reader borrows a guard or a view for `'g`.
        unsafe { self.current() }
    }

    /// Only in this stage may a write pick a victim's set by its index. In the next one, a set can show entries
    /// whose move has yet to take effect.
    #[inline]
    pub(crate) fn stage<'g, L: Layers>(&'g self, _guard: &'g Guard<'_, L>) -> &'g Stage {
        // SAFETY: the guard is borrowed for as long.
        unsafe { self.current() }
    }

    /// Frees its stages, after showing `dispose` all that they hold.
    ///
    /// # Safety
    ///
    /// No call is in progress, and the table is not used again.
    unsafe fn destroy(&self, dispose: &mut dyn FnMut(Word, &mut HeldPanic), panic: &mut HeldPanic) {
        let mut next = self.current.swap(ptr::null_mut(), Ordering::Relaxed);
        // SAFETY: the caller's promise, and the table owns its stages.
        while let Some(stage) = unsafe { next.as_ref() } {
            // Looking only at sets that were used spares most pages of a large, empty table.
            let sets = (0..stage.geometry().sets()).map(|index| stage.set(index));
            for set in sets.filter(|set| set.control() != Control::PRISTINE) {
                // No commit is open and each frozen set has moved, so an entry is unfrozen in one slot.
                let words = set
                    .occupied(Eligible::default())
                    .map(|way| way.slot().load());
                words
                    .filter(|word| !word.is_frozen())
                    .for_each(|word| dispose(word, panic));
            }
            let done = std::mem::replace(&mut next, stage.next.load(Ordering::Relaxed));
            // SAFETY: the same.
            unsafe { drop_stage(done, panic) };
        }
    }
}

/// A table that was used has been destroyed by now. This is for the one that loses the race to be a
/// cache's table of flights, and so has one empty stage.
impl Drop for Table {
    fn drop(&mut self) {
        let stage = self.current.load(Ordering::Relaxed);
        if !stage.is_null() {
            // SAFETY: it is the leaked `Box` of `new`, and `&mut self` rules out every call.
            drop(unsafe { Box::from_raw(stage) });
        }
    }
}

/// The table of a cache's entries, the table of its loads in flight, and the reclaimer of both.
pub(crate) struct Tables<L: Layers> {
    pub(crate) entries: Table,
    pub(crate) kind: &'static Kind,
    /// A cache that never loads has none.
    flights: OnceBox<Table>,
    pub(crate) reclaimer: Reclaimer<Wiring<L>>,
}

// SAFETY: its own parts are atomics, or belong to the call that has claimed their record. It also has
// the user's keys, values and states, for which the `Owner` that `Owner::with_tables` gives with it has the
// bounds.
unsafe impl<L: Layers> Send for Tables<L> {}
// SAFETY: as for `Send`.
unsafe impl<L: Layers> Sync for Tables<L> {}

impl<L: Layers> Tables<L> {
    /// Returns `None` if the memory cannot be had.
    pub(super) fn new(
        kind: &'static Kind,
        geometry: Geometry,
        format: Format,
        states: &mut dyn FnMut(&Geometry) -> Option<Option<Erased>>,
    ) -> Option<Self> {
        Some(Self {
            entries: Table::new(Stage::new(geometry, format, Arc::default(), states)?),
            kind,
            flights: OnceBox::new(),
            reclaimer: Reclaimer::new(Self::no_spares(kind)),
        })
    }

    fn no_spares(kind: &'static Kind) -> Spares {
        Spares::new(kind, Layout::new::<Flight<L::Details>>())
    }

    #[inline]
    pub(crate) fn flights(&self) -> Option<&Table> {
        self.flights.get()
    }

    #[inline]
    pub(crate) fn flights_or_init(&self, geometry: impl FnOnce() -> Geometry) -> &Table {
        self.flights.get_or_init(|| {
            let (stamp_width, has_weight_classes, may_use_huge_pages) =
                (StampWidth::Short, false, false);
            let format = Format {
                stamp_width,
                has_weight_classes,
                may_use_huge_pages,
            };
            let stage = Stage::new(geometry(), format, Arc::default(), &mut |_| Some(None));
            Table::new(stage.expect("a table of a few kilobytes can be allocated"))
        })
    }
}

impl<L: Layers> Drop for Tables<L> {
    fn drop(&mut self) {
        let (kind, mut spares) = (self.kind, Self::no_spares(self.kind));
        // SAFETY: `&mut self` rules out every call, and the tables own what their slots point to.
        HeldPanic::around(|panic| unsafe {
            self.entries.destroy(
                &mut |word, panic| release(word, true, kind, None, panic),
                panic,
            );
            if let Some(flights) = self.flights.get() {
                flights.destroy(
                    &mut |word, panic| _ = Flight::<L::Details>::dispose(word, &mut spares, panic),
                    panic,
                );
            }
        });
    }
}

impl<L: Layers> Guard<'_, L> {
    #[inline]
    pub(crate) fn local(&self) -> &L::Public {
        &self.public().1
    }
}

impl<L: Layers> Writer<'_, L> {
    #[inline]
    pub(crate) fn cover<'g>(&'g self, set: Set<'g>) -> Cover<'g> {
        Cover {
            set,
            region: Some(self.region()),
        }
    }

    /// The same as [`Self::retire_entry`], for a caller who knows the entry's weight.
    #[inline]
    pub(crate) fn retire_weighing(&self, unlinked: Unlinked, weight: u64) {
        debug_assert_eq!(unlinked.get().is_weighed(), weight > 0);
        self.retire(
            Retired(unlinked.word.bits(), PhantomData),
            Size { values: 1, weight },
            unlinked.position,
        );
    }

    /// Drops the entry once no thread can be reading it.
    pub(crate) fn retire_entry(&self, kind: &Kind, unlinked: Unlinked) {
        let garbage = Retired(unlinked.word.bits(), PhantomData);
        self.retire(
            garbage,
            size_of_entry(kind, unlinked.get()),
            unlinked.position,
        );
    }
}
