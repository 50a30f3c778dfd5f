//! The records that calls claim.
//!
//! A thread's number names its record, so each thread usually writes cache lines of its own. If that
//! record is taken, as by the call that this one is nested in, it tries the same place one floor up.
//! Records are allocated on first use and stay until the cache goes, so an exiting thread has
//! nothing to hand back.

use std::cell::UnsafeCell;
use std::{array, iter};

use crossbeam_utils::CachePadded;

use super::bag::Bag;
use super::scope::Announcement;
use super::{Garbage, OnceBox};
use crate::support::sync::{AtomicUsize, Ordering, Tally};
use crate::support::thread_index;

const SEGMENT_RECORDS: usize = thread_index::FIRST as usize;
const FLOOR_RECORDS: usize = if cfg!(loom) { 6 } else { 1 << u8::BITS };
const SEGMENTS: usize = FLOOR_RECORDS / SEGMENT_RECORDS;

/// What every write changes comes first, so that it takes few cache lines.
#[repr(C)]
pub(super) struct Record<G: Garbage, L> {
    pub(super) scope: Announcement,
    /// What the bag holds, and how many of those others held back when it was last tidied.
    pub(super) items: Tally,
    pub(super) weight: Tally,
    pub(super) held_items: Tally,
    bag: UnsafeCell<Option<Box<Bag<G>>>>,
    pub(super) local: L,
    /// The weight of the held items.
    pub(super) held_weight: Tally,
    /// The record at which its owner next looks for an idle bag.
    pub(super) turn: Tally,
}

impl<G: Garbage, L> Record<G, L> {
    /// # Safety
    ///
    /// The caller has claimed the record, and has no other borrow of its bag.
    #[inline(always)]
    #[allow(clippy::mut_from_ref)]
    pub(super) unsafe fn bag(&self) -> &mut Option<Box<Bag<G>>> {
        // SAFETY: the caller's promise. Claiming and releasing order the owners' accesses.
        unsafe { &mut *self.bag.get() }
    }
}

impl<G: Garbage, L: Default> Default for Record<G, L> {
    fn default() -> Self {
        Self {
            scope: Announcement::default(),
            local: L::default(),
            items: Tally::default(),
            weight: Tally::default(),
            held_items: Tally::default(),
            held_weight: Tally::default(),
            turn: Tally::default(),
            bag: UnsafeCell::new(None),
        }
    }
}

type Segment<G, L> = [CachePadded<Record<G, L>>; SEGMENT_RECORDS];

/// One floor of records, and those above it.
pub(super) struct Records<G: Garbage, L> {
    segments: [OnceBox<Segment<G, L>>; SEGMENTS],
    /// No segment from here on exists. It spares a census the empty ones.
    end: AtomicUsize,
    above: OnceBox<Self>,
}

impl<G: Garbage, L: Default> Records<G, L> {
    pub(super) fn new() -> Self {
        Self {
            segments: array::from_fn(|_| OnceBox::new()),
            end: AtomicUsize::new(0),
            above: OnceBox::new(),
        }
    }

    /// Claims a record, in a number of steps that is bounded by the calls in progress.
    #[inline(always)]
    pub(super) fn claim(&self) -> &Record<G, L> {
        self.claim_own().unwrap_or_else(|| self.claim_elsewhere())
    }

    /// Claims the thread's usual record, unless that is taken or has yet to be made.
    #[inline(always)]
    pub(super) fn claim_own(&self) -> Option<&Record<G, L>> {
        let index = usize::from(thread_index::current_or_zero());
        let record = &self.segments[index / SEGMENT_RECORDS].get()?[index % SEGMENT_RECORDS];
        record.scope.try_claim().then_some(record)
    }

    #[cold]
    #[inline(never)]
    fn claim_elsewhere(&self) -> &Record<G, L> {
        let index = usize::from(thread_index::current());
        let (place, mut floor) = (index / SEGMENT_RECORDS, self);
        loop {
            let segment = floor.segments[place].get_or_init(|| {
                // SeqCst: pairs with the load in `iter`, and comes before any claim in the segment.
                floor.end.fetch_max(place + 1, Ordering::SeqCst);
                Segment::default()
            });
            let record = &segment[index % SEGMENT_RECORDS];
            if record.scope.try_claim() {
                return record;
            }
            floor = floor.above.get_or_init(Self::new);
        }
    }
}

impl<G: Garbage, L> Records<G, L> {
    /// Every record with its number, which ascends and never changes.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Record<G, L>)> {
        let mut floors = iter::successors(Some(self), |floor| floor.above.get());
        let (mut segments, mut records) = ([].iter(), [].iter());
        let (mut next_floor, mut number) = (0, 0);
        iter::from_fn(move || {
            loop {
                if let Some(record) = records.next() {
                    number += 1;
                    return Some((number - 1, &**(record as &CachePadded<_>)));
                }
                match segments.next().map(OnceBox::<Segment<G, L>>::get) {
                    Some(Some(segment)) => records = segment.iter(),
                    Some(None) => number += SEGMENT_RECORDS,
                    None => {
                        let floor = floors.next()?;
                        // SeqCst: pairs with the `fetch_max` in `claim_elsewhere`.
                        segments = floor.segments[..floor.end.load(Ordering::SeqCst)].iter();
                        number = next_floor;
                        next_floor += FLOOR_RECORDS;
                    }
                }
            }
        })
    }
}
