//! Bags of garbage, and the shelves on which threads hand them over.
//!
//! A bag has one owner at a time: a shelf, or the thread that swapped it off the shelf. A thread
//! that finds the shelf empty starts another bag, and bags that meet are merged. Nobody waits.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::{mem, ptr};

use super::Garbage;
use crate::striped;
use crate::sync::{AtomicPtr, AtomicU64, Ordering};
use crate::unwind::HeldPanic;

struct Batch<G> {
    ticket: u64,
    garbage: Vec<G>,
}

pub(super) struct Bag<G: Garbage> {
    /// Garbage whose grace period has not started.
    pub(super) open: Vec<G>,
    pub(super) spares: G::Spares,
    /// The shelf that this bag's user looks at next for a backlog.
    pub(super) patrol: usize,
    /// Oldest first, but for merges, which can only delay a batch.
    sealed: VecDeque<Batch<G>>,
}

impl<G: Garbage> Bag<G> {
    #[cold]
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            open: Vec::new(),
            spares: G::Spares::default(),
            patrol: 0,
            sealed: VecDeque::new(),
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty() && self.sealed.is_empty()
    }

    /// The number of sealed batches.
    pub(super) fn backlog(&self) -> usize {
        self.sealed.len()
    }

    /// Closes the open batch. `ticket` must have been started after its last item was retired.
    pub(super) fn seal(&mut self, ticket: u64) {
        if !self.open.is_empty() {
            let garbage = mem::take(&mut self.open);
            self.sealed.push_back(Batch { ticket, garbage });
        }
    }

    /// Disposes of up to `batches` batches whose tickets are `finished`.
    pub(super) fn reap(
        &mut self,
        finished: u64,
        batches: usize,
        room: usize,
        panic: &mut HeldPanic,
    ) {
        for _ in 0..batches {
            let Some(mut batch) = self.sealed.pop_front_if(|batch| batch.ticket <= finished) else {
                break;
            };
            for garbage in batch.garbage.drain(..) {
                garbage.dispose(&mut self.spares, room, panic);
            }
            if self.open.capacity() == 0 {
                self.open = batch.garbage;
            }
        }
    }

    pub(super) fn absorb(&mut self, mut other: Self) {
        if other.oldest() < self.oldest() {
            mem::swap(&mut self.sealed, &mut other.sealed);
        }
        self.open.append(&mut other.open);
        self.sealed.append(&mut other.sealed);
    }

    fn oldest(&self) -> u64 {
        self.sealed.front().map_or(u64::MAX, |batch| batch.ticket)
    }
}

/// Holds a bag between writes. Its owner empties it before dropping it.
pub(super) struct Shelf<G: Garbage> {
    bag: AtomicPtr<Bag<G>>,
    /// A hint: the ticket of the bag's oldest batch.
    oldest: AtomicU64,
    /// `Send` and `Sync` are the owner's to grant, since bags move between threads.
    not_shared: PhantomData<*mut G>,
}

impl<G: Garbage> Default for Shelf<G> {
    fn default() -> Self {
        Self {
            bag: AtomicPtr::new(ptr::null_mut()),
            oldest: AtomicU64::new(u64::MAX),
            not_shared: PhantomData,
        }
    }
}

impl<G: Garbage> Shelf<G> {
    #[inline]
    pub(super) fn take(&self) -> Option<Box<Bag<G>>> {
        self.swap(None)
    }

    /// Takes the bag if it seems to hold a batch no younger than `ticket`.
    pub(super) fn take_if_due(&self, ticket: u64) -> Option<Box<Bag<G>>> {
        // Relaxed: a wrong hint costs one needless swap, or a delay until the shelf's next tidy.
        (self.oldest.load(Ordering::Relaxed) <= ticket).then(|| self.take())?
    }

    pub(super) fn advertise(&self, bag: &Bag<G>) {
        // Relaxed: see `take_if_due`.
        self.oldest.store(bag.oldest(), Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn put(&self, bag: Box<Bag<G>>) {
        if let Some(displaced) = self.swap(Some(bag)) {
            self.merge(displaced);
        }
    }

    /// Another thread uses this shelf too. Each round leaves one bag fewer, unless that thread
    /// has finished a write meanwhile.
    #[cold]
    fn merge(&self, displaced: Box<Bag<G>>) {
        if !cfg!(loom) {
            striped::change_stripe();
        }
        let mut surplus = Some(displaced);
        while let Some(mut bag) = surplus {
            if let Some(shelved) = self.take() {
                bag.absorb(*shelved);
            }
            self.advertise(&bag);
            surplus = self.swap(Some(bag));
        }
    }

    #[inline]
    fn swap(&self, bag: Option<Box<Bag<G>>>) -> Option<Box<Bag<G>>> {
        if let Some(bag) = &bag {
            crate::sync::trace::write(ptr::from_ref(&**bag).addr());
        }
        let new = bag.map_or(ptr::null_mut(), Box::into_raw);
        // AcqRel: releases the bag's contents to the swap that takes it, and acquires those of
        // the swap that left the old one.
        let old = self.bag.swap(new, Ordering::AcqRel);
        (!old.is_null()).then(|| {
            crate::sync::trace::free(old.addr());
            // SAFETY: the pointer came from `Box::into_raw` above, and only one swap returns it.
            unsafe { Box::from_raw(old) }
        })
    }
}
