//! Hazard pointers: how a call announces the entries that it is reading.
//!
//! Announcing is `SeqCst`, for the argument in the [parent module](super). Withdrawing is a `Release`
//! store, which hands the reader's accesses to the loads in [`Hazards::read`].

use std::cell::Cell;
use std::marker::PhantomData;

use crate::support::sync::{AtomicU64, AtomicUsize, Ordering};

/// A write holds at most four entries at once: its own, the best victim so far, another that it is
/// judging, and one for a change that it finishes on behalf of another thread.
pub(super) const HAZARDS: usize = 4;

/// The positions in the table from `first` to `last`. Announcing one covers every entry there.
#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub(crate) first: u32,
    pub(crate) last: u32,
}

impl Region {
    /// The last position is inverted, so that no region but the whole, which is never used, is 0.
    fn pack(self) -> u64 {
        u64::from(self.first) << u32::BITS | u64::from(!self.last)
    }

    fn unpack(word: u64) -> Option<Self> {
        let (first, last) = ((word >> u32::BITS) as u32, !(word as u32));
        (word != 0).then_some(Self { first, last })
    }

    pub(super) fn contains(self, position: u32) -> bool {
        (self.first..=self.last).contains(&position)
    }
}

/// The hazard pointers and the region of one record.
#[derive(Default)]
pub(super) struct Hazards {
    region: AtomicU64,
    addresses: [AtomicUsize; HAZARDS],
}

impl Hazards {
    pub(super) fn read(&self) -> (Option<Region>, [usize; HAZARDS]) {
        // In this order: a reader that narrows its region to one entry names the entry first.
        let region = Region::unpack(self.region.load(Ordering::SeqCst));
        let load = |address: &AtomicUsize| address.load(Ordering::SeqCst);
        (region, self.addresses.each_ref().map(load))
    }
}

/// One hazard pointer, as the code that protects an entry needs it.
#[derive(Clone, Copy)]
pub(crate) struct HazardCell<'g> {
    hazards: &'g Hazards,
    address: &'g AtomicUsize,
}

impl<'g> HazardCell<'g> {
    /// The caller must then check that the entry is still linked.
    #[inline]
    pub(crate) fn announce(self, address: usize) {
        // SeqCst: pairs with the loads in `Hazards::read`.
        self.address.swap(address, Ordering::SeqCst);
    }

    /// For an entry that something else keeps alive for now. Whatever ends that, such as the CAS that
    /// links a new entry, publishes this too.
    #[inline]
    pub(crate) fn announce_held(self, address: usize) {
        self.address.store(address, Ordering::Release);
    }

    /// The region of the same call.
    #[inline]
    pub(crate) fn region(self) -> RegionGuard<'g> {
        RegionGuard::new(self.hazards)
    }
}

/// A region that is announced on first need, and withdrawn when this is dropped.
pub(crate) struct RegionGuard<'g> {
    hazards: &'g Hazards,
    is_announced: Cell<bool>,
}

impl<'g> RegionGuard<'g> {
    #[inline]
    pub(super) fn new(hazards: &'g Hazards) -> Self {
        let is_announced = Cell::new(false);
        Self {
            hazards,
            is_announced,
        }
    }

    /// Covers all that is linked in `region` from now on. Later calls must name the same region.
    #[inline]
    pub(crate) fn announce(&self, region: impl FnOnce() -> Region) {
        if !self.is_announced.get() {
            // SeqCst: pairs with the load in `Hazards::read`.
            let earlier = self.hazards.region.swap(region().pack(), Ordering::SeqCst);
            assert_eq!(earlier, 0, "a call announces one region at a time");
            self.is_announced.set(true);
        }
    }
}

impl Drop for RegionGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_announced.get() {
            self.hazards.region.store(0, Ordering::Release);
        }
    }
}

/// What keeps one entry alive for whoever reads it.
///
/// # Safety
///
/// If `cell` is `None`, nothing that is linked while `self` lives is freed before `self` goes.
/// Otherwise the cell belongs to a claimed record, and nothing else writes it while `self` lives.
pub(crate) unsafe trait Shield {
    fn cell(&self) -> Option<HazardCell<'_>>;
}

/// The shield of a lookup: the first hazard pointer of its record, or a view.
///
/// It is never withdrawn, so what it covers last stays alive throughout `'g`.
pub(crate) struct Reader<'g>(Option<&'g Hazards>, PhantomData<&'g mut ()>);

impl<'g> Reader<'g> {
    /// # Safety
    ///
    /// With hazards, their record is claimed throughout `'g`, and nothing else uses its first hazard
    /// pointer meanwhile. Without, a view lives throughout `'g`.
    #[inline]
    pub(super) unsafe fn new(hazards: Option<&'g Hazards>) -> Self {
        Self(hazards, PhantomData)
    }
}

// SAFETY: the promises of `new`.
unsafe impl Shield for Reader<'_> {
    #[inline]
    fn cell(&self) -> Option<HazardCell<'_>> {
        self.0.map(|hazards| HazardCell {
            hazards,
            address: &hazards.addresses[0],
        })
    }
}

/// One of a write's hazard pointers.
pub(crate) struct Hazard<'g> {
    pool: &'g HazardPool,
    index: usize,
}

/// The hazard pointers of a record, and which of them a write has in use.
#[derive(Default)]
pub(super) struct HazardPool {
    pub(super) hazards: Hazards,
    /// Only the call that has claimed the record touches it.
    in_use: [Cell<bool>; HAZARDS],
}

impl<'g> Hazard<'g> {
    /// # Safety
    ///
    /// The pool's record is claimed by this thread throughout `'g`, and has no [`Reader`].
    #[inline]
    pub(super) unsafe fn take(pool: &'g HazardPool) -> Self {
        let free = pool.in_use.iter().position(|in_use| !in_use.get());
        // SAFETY: the caller's promise.
        unsafe { Self::take_at(pool, free.expect("a write holds few entries at once")) }
    }

    /// # Safety
    ///
    /// As for [`Self::take`].
    #[inline]
    pub(super) unsafe fn take_at(pool: &'g HazardPool, index: usize) -> Self {
        assert!(!pool.in_use[index].get(), "the hazard pointer is in use");
        pool.in_use[index].set(true);
        Self { pool, index }
    }

    #[inline]
    pub(crate) fn get(&self) -> HazardCell<'_> {
        let hazards = &self.pool.hazards;
        HazardCell {
            hazards,
            address: &hazards.addresses[self.index % HAZARDS],
        }
    }
}

// SAFETY: the cell is marked as in use for as long as this lives.
unsafe impl Shield for Hazard<'_> {
    #[inline]
    fn cell(&self) -> Option<HazardCell<'_>> {
        Some(self.get())
    }
}

impl Drop for Hazard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.get().announce_held(0);
        self.pool.in_use[self.index % HAZARDS].set(false);
    }
}
