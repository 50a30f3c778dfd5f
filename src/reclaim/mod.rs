//! Frees what writers remove, once no reader can still see it.
//!
//! The [`Reclaimer`] owns all its garbage, so it can free it on any thread and before it is
//! dropped itself. The library behind it is only asked whether a grace period has passed. A back
//! end is a `Grace` with these calls:
//!
//! - `pin` and `pin_for_user` return a guard. Only the second may outlive the current call.
//! - `start` begins a grace period and returns its ticket. Tickets grow.
//! - `finished` is the highest ticket whose period is over: each guard that could see something
//!   unlinked before that `start` is gone, and its accesses happen before the return.
//! - `hasten` ends a period if no guard prevents it, and never waits.

mod bag;
mod once;

#[cfg_attr(loom, path = "model.rs")]
#[cfg_attr(all(not(loom), feature = "seize"), path = "seize.rs")]
#[cfg_attr(all(not(loom), not(feature = "seize")), path = "epoch.rs")]
mod backend;

use std::mem::{self, ManuallyDrop};

use crate::striped::Striped;
use crate::unwind::HeldPanic;
use backend::Grace;
use bag::{Bag, Shelf};

pub(crate) use backend::Guard;
pub(crate) use once::OnceBox;

/// The most batches that one write frees from a bag. It bounds the write's latency,
/// and drains a backlog faster than writes can add to it.
const BATCHES_PER_TIDY: usize = 4;

/// A batch counts as left behind by an idle thread once it could have been freed for this many times
/// as long as a grace period now takes.
const IDLE_PERIODS: u64 = if cfg!(loom) { 0 } else { 2 };

/// Something unlinked that readers may still see.
pub(crate) trait Garbage {
    /// Memory that is kept for reuse.
    type Spares: Default;

    /// Destroys what no thread can see any more. It may keep up to `room` spares.
    fn dispose(self, spares: &mut Self::Spares, room: usize, panic: &mut HeldPanic);
}

pub(crate) struct Reclaimer<G: Garbage> {
    grace: Grace,
    shelves: Striped<Shelf<G>>,
    batch_size: usize,
}

impl<G: Garbage> Reclaimer<G> {
    /// A reclaimer for a cache of `capacity`, which starts a grace period per `batch_size` items.
    pub(crate) fn new(capacity: usize, batch_size: usize) -> Self {
        Self {
            grace: Grace::new(),
            shelves: Striped::for_capacity(capacity),
            // A model frees at the earliest legal moment.
            batch_size: if cfg!(loom) { 1 } else { batch_size },
        }
    }

    /// A guard that is dropped before the current call into the cache returns.
    #[inline(always)]
    pub(crate) fn pin(&self) -> Guard<'_> {
        self.grace.pin()
    }

    /// A guard that a user may store anywhere, or forget.
    #[inline]
    pub(crate) fn pin_for_user(&self) -> Guard<'_> {
        self.grace.pin_for_user()
    }

    /// Takes a bag for one write. If another write has this thread's bag, a new one serves.
    #[inline]
    pub(crate) fn lease(&self) -> Lease<'_, G> {
        let shelf = self.shelves.local();
        Lease {
            reclaimer: self,
            shelf,
            bag: ManuallyDrop::new(shelf.take().unwrap_or_else(Bag::new)),
        }
    }

    /// Frees everything that no live guard holds back, whichever thread retired it.
    pub(crate) fn drain(&self) {
        let mut bag = self.gather();
        if bag.is_empty() {
            return;
        }
        let ticket = self.grace.start(&self.grace.pin());
        bag.seal(ticket);
        self.grace.hasten(ticket);
        let mut panic = HeldPanic::default();
        bag.reap(self.grace.finished(), usize::MAX, 0, &mut panic);
        if !bag.is_empty() {
            self.shelves.local().advertise(&bag);
            self.shelves.local().put(bag);
        }
        panic.resume();
    }

    fn gather(&self) -> Box<Bag<G>> {
        let mut all = Bag::new();
        for bag in self.shelves.iter().filter_map(Shelf::take) {
            all.absorb(*bag);
        }
        all
    }
}

impl<G: Garbage> Drop for Reclaimer<G> {
    fn drop(&mut self) {
        // Guards borrow the reclaimer, so any that still exists was forgotten and reads nothing.
        let mut bag = self.gather();
        bag.seal(0);
        HeldPanic::around(|panic| bag.reap(u64::MAX, usize::MAX, 0, panic));
    }
}

/// The sole use of one bag, until it is dropped.
pub(crate) struct Lease<'r, G: Garbage> {
    reclaimer: &'r Reclaimer<G>,
    shelf: &'r Shelf<G>,
    bag: ManuallyDrop<Box<Bag<G>>>,
}

impl<G: Garbage> Lease<'_, G> {
    #[inline]
    pub(crate) fn spares(&mut self) -> &mut G::Spares {
        &mut self.bag.spares
    }

    /// Disposes of `garbage` after every guard that is alive now has gone. Runs no user code.
    #[inline]
    pub(crate) fn retire(&mut self, garbage: G) {
        self.bag.open.push(garbage);
    }

    /// Whether a batch is full.
    #[inline]
    pub(crate) fn is_tidy_due(&self) -> bool {
        self.bag.open.len() >= self.reclaimer.batch_size
    }

    /// Starts the open batch's grace period, and frees some batches whose period is over.
    #[cold]
    pub(crate) fn tidy(&mut self, guard: &Guard<'_>, panic: &mut HeldPanic) {
        let Reclaimer {
            grace,
            shelves,
            batch_size,
        } = self.reclaimer;
        let ticket = grace.start(guard);
        self.bag.seal(ticket);
        let finished = grace.finished();
        // While descheduled threads hold guards, grace periods end in bursts. Spares in proportion
        // to the backlog ride that out, instead of being freed and allocated again.
        let room = batch_size * (BATCHES_PER_TIDY + self.bag.backlog());
        self.bag.reap(finished, BATCHES_PER_TIDY, room, panic);
        self.bag.open.reserve(*batch_size);
        self.shelf.advertise(&self.bag);

        // A thread that went idle with a backlog never tidies again, so the others take turns.
        // Adopting its whole bag would pile all backlogs on one thread, which could not keep up.
        let other = shelves.wrapping(self.bag.patrol);
        let patience = IDLE_PERIODS * (1 + ticket.saturating_sub(finished));
        match other.take_if_due(finished.saturating_sub(patience)) {
            Some(mut idle) => {
                // The memory goes to this thread, which can use it.
                idle.spares = mem::take(&mut self.bag.spares);
                idle.reap(finished, BATCHES_PER_TIDY, room, panic);
                self.bag.spares = mem::take(&mut idle.spares);
                other.advertise(&idle);
                other.put(idle);
            }
            None => self.bag.patrol = self.bag.patrol.wrapping_add(1),
        }
    }
}

impl<G: Garbage> Drop for Lease<'_, G> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the field is taken once, here, and not used again.
        let bag = unsafe { ManuallyDrop::take(&mut self.bag) };
        self.shelf.put(bag);
    }
}
