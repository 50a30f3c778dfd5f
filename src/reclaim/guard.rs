//! The reclaimer, and the guards with which calls claim its records.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::ops::Deref;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::bag::{Bag, Garbage, Size};
use super::hazard::{Hazard, Reader, RegionGuard};
use super::record::{Client, FIRST_EPOCH, FLOOR, ID_BITS, IDLE, Record, Records, Workspace};
use super::views::{View, Views};
use crate::support::sync::{AtomicU64, Ordering};
use crate::support::unwind::HeldPanic;
use crate::support::{IS_MODEL, cold_path, thread_index};

type Spares<C> = <<C as Client>::Garbage as Garbage>::Spares;

/// Each scan writes both, so they have a cache line to themselves.
pub(super) struct Epochs {
    /// SeqCst: calls and garbage take their epochs from it, in one order with the table's slots.
    pub(super) current: AtomicU64,
    /// No call or view can see garbage from before this epoch.
    pub(super) safe: AtomicU64,
}

pub(crate) struct Reclaimer<C: Client> {
    pub(super) epochs: CachePadded<Epochs>,
    /// Writes use the records up to this number, so that few bags share a small allowance. Relaxed: any
    /// record works, and one above it may keep no garbage.
    pub(super) last_bag: AtomicUsize,
    /// Whether a bag has garbage that should have gone already. Relaxed: it only prompts a tidy.
    pub(super) has_leftovers: AtomicBool,
    pub(super) records: Records<C>,
    pub(super) views: Views,
    /// What each new bag starts with.
    no_spares: Spares<C>,
}

impl<C: Client> Reclaimer<C> {
    pub(crate) fn new(no_spares: Spares<C>) -> Self {
        Self {
            epochs: CachePadded::new(Epochs {
                current: AtomicU64::new(FIRST_EPOCH),
                safe: AtomicU64::new(0),
            }),
            last_bag: AtomicUsize::new(FLOOR - 1),
            has_leftovers: AtomicBool::new(false),
            records: Records::new(),
            views: Views::new(),
            no_spares,
        }
    }

    #[inline]
    pub(super) fn epoch(&self) -> u64 {
        self.epochs.current.load(Ordering::SeqCst)
    }

    #[inline]
    fn claim(&self, mask: usize, last_preferred: usize) -> Guard<'_, C> {
        // The epoch may be old by the time that it is announced, which only holds back more.
        let epoch = self.epoch();
        let record = match self.records.of_this_thread(mask) {
            Some(record) if record.change_state(IDLE, epoch).is_ok() => record,
            _ => self.records.claim_any(last_preferred, epoch),
        };
        record.count_call();
        Guard {
            record,
            not_shared: PhantomData,
        }
    }

    /// A guard for a call that only reads.
    #[inline]
    pub(crate) fn enter(&self) -> Guard<'_, C> {
        self.claim(usize::MAX, FLOOR - 1)
    }

    /// The same if that takes no function call, as it does for most.
    #[inline]
    pub(crate) fn try_enter(&self) -> Option<Guard<'_, C>> {
        // Most calls of a model are their thread's first, and would never take a short cut.
        if IS_MODEL && thread_index::current_or_count() == FLOOR {
            return Some(self.enter());
        }
        let record = self.records.of_this_thread(usize::MAX)?;
        record.change_state(IDLE, self.epoch()).ok()?;
        record.count_call();
        Some(Guard {
            record,
            not_shared: PhantomData,
        })
    }

    /// A guard for a call that writes.
    #[inline]
    pub(crate) fn enter_writer(&self) -> Writer<'_, C> {
        let last = self.last_bag.load(Relaxed);
        let guard = self.claim(last | FLOOR, last);
        // SAFETY: the writer has the guard.
        let workspace = unsafe { guard.record.workspace() };
        let workspace = workspace.unwrap_or_else(|| self.first_workspace(guard.record));
        Writer {
            reclaimer: self,
            workspace,
            guard,
        }
    }

    #[cold]
    #[inline(never)]
    fn first_workspace<'r>(&self, claimed: &'r Record<C>) -> &'r Workspace<C> {
        let workspace = Box::new(Workspace {
            bag: UnsafeCell::new(Bag::new(self.no_spares.clone())),
            scan: Cell::default(),
            private: C::new_private(next_nonce(claimed)),
        });
        // SAFETY: the record is claimed, and had no workspace to borrow. The result is borrowed anew, as
        // all later ones are, so that they do not invalidate it.
        unsafe {
            *claimed.workspace_mut() = Some(workspace);
            claimed.workspace().expect("it has just been set")
        }
    }

    /// A guard that a user may store anywhere, or forget.
    #[inline]
    pub(crate) fn view(&self) -> View {
        self.views.open()
    }

    /// The shield of a lookup under `view`, which must be a view of this reclaimer.
    #[inline]
    pub(crate) fn reader_in<'v>(&self, _view: &'v View) -> Reader<'v> {
        // SAFETY: the view is borrowed for as long.
        unsafe { Reader::new(None) }
    }

    #[inline]
    pub(crate) fn has_leftovers(&self) -> bool {
        self.has_leftovers.load(Relaxed)
    }

    pub(crate) fn public_of(&self, id: usize) -> &C::Public {
        &self.records.get(id).public
    }

    /// Shows `visit` the public part of each record that is in use.
    pub(crate) fn for_each_listed<'r>(&'r self, mut visit: impl FnMut(&'r C::Public)) {
        self.records
            .for_each_listed(|_, record| visit(&record.public));
    }

    /// The public parts of all records, in use or not.
    pub(crate) fn all(&self) -> impl Iterator<Item = &C::Public> {
        self.records.all().map(|record| &record.public)
    }
}

impl<C: Client> Drop for Reclaimer<C> {
    fn drop(&mut self) {
        HeldPanic::around(|panic| {
            for record in self.records.all() {
                // SAFETY: `&mut self` rules out every call, and every use of a view.
                if let Some(workspace) = unsafe { record.workspace_mut() } {
                    workspace.bag.get_mut().dispose_all(panic);
                }
            }
        });
    }
}

#[inline]
fn next_nonce<C: Client>(claimed: &Record<C>) -> u64 {
    claimed
        .nonce
        .set(claimed.nonce.get().wrapping_add(1 << ID_BITS));
    claimed.nonce.get()
}

/// The sole use of one record, until it is dropped.
pub(crate) struct Guard<'r, C: Client> {
    pub(super) record: &'r Record<C>,
    not_shared: PhantomData<*const ()>,
}

impl<C: Client> Guard<'_, C> {
    #[inline]
    pub(crate) fn public(&self) -> &C::Public {
        &self.record.public
    }

    /// A count of the record's calls, which now and then starts again.
    pub(crate) fn calls(&self) -> u16 {
        self.record.calls.load(Relaxed)
    }

    /// It exists only if the record has lately been used for a write.
    #[inline]
    pub(crate) fn private(&self) -> Option<&C::Private> {
        // SAFETY: the guard is borrowed for as long.
        unsafe { self.record.workspace() }.map(|workspace| &workspace.private)
    }

    /// The guard, and a shield for one entry at a time.
    #[inline]
    pub(crate) fn with_reader(&mut self) -> (&Self, Reader<'_>) {
        // SAFETY: making another takes `&mut self` again, and a writer never lends that.
        (self, unsafe {
            Reader::new(Some(&self.record.pool.hazards))
        })
    }
}

impl<C: Client> Drop for Guard<'_, C> {
    #[inline]
    fn drop(&mut self) {
        self.record.release(IDLE);
    }
}

/// The guard of a call that writes.
pub(crate) struct Writer<'r, C: Client> {
    pub(super) reclaimer: &'r Reclaimer<C>,
    pub(super) workspace: &'r Workspace<C>,
    guard: Guard<'r, C>,
}

impl<'r, C: Client> Deref for Writer<'r, C> {
    type Target = Guard<'r, C>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.guard
    }
}

impl<'r, C: Client> Writer<'r, C> {
    #[inline]
    pub(crate) fn reclaimer(&self) -> &'r Reclaimer<C> {
        self.reclaimer
    }

    #[inline]
    pub(crate) fn scratch(&self) -> &C::Private {
        &self.workspace.private
    }

    /// The number of its record, which no other running call has.
    #[inline]
    pub(crate) fn id(&self) -> usize {
        self.record.id()
    }

    /// A number that no record of this cache has given before. Its low 60 bits alone repeat only
    /// after this record has made a million million more.
    #[inline]
    pub(crate) fn nonce(&self) -> u64 {
        next_nonce(self.record)
    }

    /// How many calls this thread has made since it last asked, roughly.
    #[inline]
    pub(crate) fn take_calls(&self) -> u64 {
        let take = |record: &Record<C>| {
            let calls = record.calls.load(Relaxed);
            record.calls.store(0, Relaxed);
            u64::from(calls)
        };
        // In a small cache a thread may write under one record and read under another.
        if thread_index::current_or_count() == self.id() {
            return take(self.record);
        }
        cold_path();
        take(self.record)
            + self
                .reclaimer
                .records
                .of_this_thread(usize::MAX)
                .map_or(0, take)
    }

    #[inline]
    pub(crate) fn hazard(&self) -> Hazard<'_> {
        // SAFETY: the guard has claimed the record and stays on one thread. A writer has no reader.
        unsafe { Hazard::take(&self.record.pool) }
    }

    /// The same for straight-line code, which knows that this one is free.
    #[inline]
    pub(crate) fn hazard_at(&self, index: usize) -> Hazard<'_> {
        // SAFETY: as in `hazard`.
        unsafe { Hazard::take_at(&self.record.pool, index) }
    }

    #[inline]
    pub(crate) fn region(&self) -> RegionGuard<'_> {
        RegionGuard::new(&self.record.pool.hazards)
    }

    /// Lends the spares to `work`.
    ///
    /// # Safety
    ///
    /// `work` does not use this guard.
    #[inline]
    pub(crate) unsafe fn with_spares<R>(&self, work: impl FnOnce(&mut Spares<C>) -> R) -> R {
        // SAFETY: the record is claimed, and no other borrow of its bag outlasts a method.
        work(unsafe { &mut (*self.workspace.bag.get()).spares })
    }

    /// Disposes of `garbage`, which was unlinked from `position`, once nobody can see it. That is not
    /// while this guard is borrowed.
    #[inline(always)]
    pub(crate) fn retire(&self, garbage: C::Garbage, size: Size, position: u32) {
        // SAFETY: as in `with_spares`.
        let bag = unsafe { &mut *self.workspace.bag.get() };
        bag.push(garbage, size, position, || self.reclaimer.epoch());
        let values = &self.record.values;
        values.store(
            values.load(Relaxed).wrapping_add(size.values as u32),
            Relaxed,
        );
    }

    /// Whether the bag has its share.
    #[inline]
    pub(crate) fn is_tidy_due(&self) -> bool {
        // SAFETY: as in `with_spares`.
        unsafe { &*self.workspace.bag.get() }.is_over_limit()
    }
}
