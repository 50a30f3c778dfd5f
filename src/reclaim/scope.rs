//! What a call announces of its reach.
//!
//! A reader announces first, and then checks that its target is still linked. A reclaimer unlinks
//! first, and then reads the announcements. All four steps are `SeqCst`, so either the reclaimer
//! sees the announcement, or the reader sees that its target has gone. Withdrawing is a `Release`,
//! which hands the reader's accesses to the loads in [`Announcement::report`].

use std::cell::Cell;
use std::marker::PhantomData;
use std::{array, ptr};

use super::bag::{Call, Census};
use super::views::View;
use crate::support::sync::{AtomicU64, AtomicUsize, Ordering};

/// The first is a lookup's. A write needs at most five at once.
const HAZARDS: usize = 6;

const CLAIMED: u64 = 1;

/// The positions from `first` to `last`.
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

/// The part of a record that other calls read.
#[derive(Default)]
#[repr(C)]
pub(super) struct Announcement {
    /// Odd while a call has the record. Each call has an epoch of its own.
    epoch: AtomicU64,
    region: AtomicU64,
    /// The addresses of the entries in the call's hands.
    hazards: [AtomicUsize; HAZARDS],
    /// Only the record's owner touches it.
    unused: Unused,
}

/// A list of the hazards that are not in use. Each element names the next, and the first, which is
/// a lookup's, heads the list and ends it.
struct Unused([Cell<u8>; HAZARDS]);

impl Default for Unused {
    fn default() -> Self {
        Self(array::from_fn(|index| {
            Cell::new(((index + 1) % HAZARDS) as u8)
        }))
    }
}

impl Announcement {
    #[inline(always)]
    pub(super) fn try_claim(&self) -> bool {
        // SeqCst: announces the epoch, and acquires the record from `release`.
        self.epoch.fetch_or(CLAIMED, Ordering::SeqCst) & CLAIMED == 0
    }

    #[inline(always)]
    pub(super) fn release(&self) {
        // Relaxed: others only set a bit that is set already.
        let epoch = self.epoch.load(Ordering::Relaxed);
        // Release: pairs with `try_claim` and `report`.
        self.epoch.store(epoch + 1, Ordering::Release);
    }

    /// Adds what this record holds back to `census`.
    #[inline]
    pub(super) fn report(&self, record: usize, census: &mut Census) {
        let epoch = self.epoch.load(Ordering::SeqCst);
        if epoch & CLAIMED != 0 {
            // In this order: a reader that narrows its region to an entry names the entry first.
            let region = Region::unpack(self.region.load(Ordering::SeqCst));
            census.add_call(Call { record, epoch }, region);
            for hazard in &self.hazards {
                census.add_address(hazard.load(Ordering::SeqCst));
            }
        }
    }

    pub(super) fn writer_holds(&self, address: usize) -> bool {
        (self.hazards[1..].iter()).any(|hazard| hazard.load(Ordering::SeqCst) == address)
    }
}

/// The announcement of the running call.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'g>(&'g Announcement);

impl<'g> Scope<'g> {
    /// # Safety
    ///
    /// The calling thread has claimed the record throughout `'g`.
    #[inline(always)]
    pub(super) unsafe fn new(announcement: &'g Announcement) -> Self {
        Self(announcement)
    }

    /// A number that no other running call has. It is even, and not 0.
    pub(crate) fn token(self) -> u64 {
        ptr::from_ref(self.0).addr() as u64
    }

    /// How many calls have had this record before.
    #[inline(always)]
    pub(crate) fn calls(self) -> u64 {
        // Relaxed: as in `release`.
        self.0.epoch.load(Ordering::Relaxed) / 2
    }

    #[inline(always)]
    pub(crate) fn hazard(self) -> Hazard<'g> {
        let head = &self.0.unused.0[0];
        let index = usize::from(head.get());
        assert!(index != 0, "a write holds too many entries");
        let hazard = Hazard { scope: self, index };
        head.set(hazard.link().get());
        hazard
    }

    #[inline(always)]
    pub(crate) fn wide(self) -> Wide<'g> {
        Wide {
            scope: self,
            is_announced: Cell::new(false),
        }
    }
}

/// A region that is announced on first need, and withdrawn when this is dropped.
pub(crate) struct Wide<'g> {
    scope: Scope<'g>,
    is_announced: Cell<bool>,
}

impl Wide<'_> {
    /// Covers all that is linked in `region` from now on. Later calls name the same region.
    #[inline]
    pub(crate) fn announce(&self, region: impl FnOnce() -> Region) {
        if !self.is_announced.get() {
            let earlier = self.scope.0.region.swap(region().pack(), Ordering::SeqCst);
            assert_eq!(earlier, 0, "a call announces one region at a time");
            self.is_announced.set(true);
        }
    }
}

impl Drop for Wide<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_announced.get() {
            self.scope.0.region.store(0, Ordering::Release);
        }
    }
}

/// What keeps one entry alive for a reader.
///
/// # Safety
///
/// If `hazard` is `None`, nothing that is linked while `self` lives is freed before it goes.
/// Otherwise the cell is a hazard of that scope, which nothing else writes while `self` lives.
pub(crate) unsafe trait Shield {
    fn hazard(&self) -> Option<(Scope<'_>, &AtomicUsize)>;
}

/// A shield that is never lowered.
///
/// # Safety
///
/// What it keeps alive when it is dropped stays alive throughout `'g`.
pub(crate) unsafe trait Lasting<'g>: Shield {}

// SAFETY: nothing writes its cell before the next lookout, which comes after `'g`.
unsafe impl<'g> Lasting<'g> for Lookout<'g> {}
// SAFETY: the view lives throughout `'g`.
unsafe impl<'g> Lasting<'g> for &'g View {}

/// One of a write's hazards.
pub(crate) struct Hazard<'g> {
    scope: Scope<'g>,
    index: usize,
}

impl Hazard<'_> {
    #[inline(always)]
    fn cell(&self) -> &AtomicUsize {
        // SAFETY: the list of unused hazards holds only indices of hazards.
        unsafe { self.scope.0.hazards.get_unchecked(self.index) }
    }

    #[inline(always)]
    fn link(&self) -> &Cell<u8> {
        // SAFETY: as in `cell`.
        unsafe { self.scope.0.unused.0.get_unchecked(self.index) }
    }

    /// Covers an entry that is not yet linked. The CAS that links it publishes this too.
    #[inline(always)]
    pub(crate) fn cover_unpublished(&mut self, address: usize) {
        self.cell().store(address, Ordering::Release);
    }
}

// SAFETY: the cell is off the list of unused ones for as long as this lives.
unsafe impl Shield for Hazard<'_> {
    #[inline(always)]
    fn hazard(&self) -> Option<(Scope<'_>, &AtomicUsize)> {
        Some((self.scope, self.cell()))
    }
}

impl Drop for Hazard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.cell().store(0, Ordering::Release);
        let head = &self.scope.0.unused.0[0];
        self.link().set(head.replace(self.index as u8));
    }
}

/// A lookup's hazard. It is not withdrawn: the end of the epoch does that.
pub(crate) struct Lookout<'g>(Scope<'g>, PhantomData<&'g mut ()>);

impl<'g> Lookout<'g> {
    /// # Safety
    ///
    /// The scope has no other lookout during `'g`.
    #[inline(always)]
    pub(crate) unsafe fn new(scope: Scope<'g>) -> Self {
        Self(scope, PhantomData)
    }
}

// SAFETY: `Scope::hazard` never hands out the first cell, and there is one lookout at a time.
unsafe impl Shield for Lookout<'_> {
    #[inline(always)]
    fn hazard(&self) -> Option<(Scope<'_>, &AtomicUsize)> {
        Some((self.0, &self.0.0.hazards[0]))
    }
}

// SAFETY: a view holds back all that is unlinked while it lives.
unsafe impl Shield for &View {
    #[inline(always)]
    fn hazard(&self) -> Option<(Scope<'_>, &AtomicUsize)> {
        None
    }
}
