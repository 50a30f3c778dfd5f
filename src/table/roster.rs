//! Short lists that any thread can read and swap without a lock, as loads in flight need.

use std::marker::PhantomData;
use std::ptr;

use crate::reclaim::{self, Garbage, Reclaimer};
use crate::sync::{AtomicPtr, Ordering, trace};
use crate::unwind::HeldPanic;

const BATCH_SIZE: usize = 32;

/// Buckets of immutable lists. An empty list is a null pointer.
///
/// Each load of a bucket pairs with the CAS in [`Roster::update`] that published its list. They are
/// `SeqCst` for the reasons that slots are.
pub(crate) struct Roster<T> {
    buckets: Box<[AtomicPtr<Vec<T>>]>,
    reclaimer: Reclaimer<OldList<T>>,
    owns: PhantomData<*mut T>,
}

// SAFETY: the roster owns its items, and moves them with it.
unsafe impl<T: Send> Send for Roster<T> {}
// SAFETY: threads that share it read the same items, and drop those that another added.
unsafe impl<T: Send + Sync> Sync for Roster<T> {}

/// A leaked `Box` that is in no bucket.
struct OldList<T>(*mut Vec<T>);

impl<T> Garbage for OldList<T> {
    type Spares = ();

    fn dispose(self, _: &mut (), _: usize, panic: &mut HeldPanic) {
        trace::free(self.0.addr());
        // SAFETY: `self` owns the list, and garbage is disposed of only after its last reader.
        panic.catch(|| drop(unsafe { Box::from_raw(self.0) }));
    }
}

impl<T> Roster<T> {
    /// A roster for a cache of `capacity` entries.
    pub(crate) fn new(capacity: usize) -> Self {
        let buckets = if cfg!(loom) {
            1
        } else {
            (capacity / 16).clamp(64, 4096).next_power_of_two()
        };
        Self {
            buckets: (0..buckets).map(|_| AtomicPtr::default()).collect(),
            reclaimer: Reclaimer::new(capacity, BATCH_SIZE),
            owns: PhantomData,
        }
    }

    #[inline]
    fn bucket(&self, hash: u64) -> &AtomicPtr<Vec<T>> {
        &self.buckets[hash as usize & (self.buckets.len() - 1)]
    }

    /// Visits the items that share a bucket with `hash`.
    #[inline]
    pub(crate) fn visit(&self, hash: u64, visit: impl FnMut(&T)) {
        self.visit_bucket(self.bucket(hash), visit);
    }

    pub(crate) fn visit_all(&self, mut visit: impl FnMut(&T)) {
        for bucket in &self.buckets {
            self.visit_bucket(bucket, &mut visit);
        }
    }

    #[inline]
    fn visit_bucket(&self, bucket: &AtomicPtr<Vec<T>>, visit: impl FnMut(&T)) {
        if !bucket.load(Ordering::SeqCst).is_null() {
            let guard = self.reclaimer.pin();
            Self::load(bucket, &guard).1.iter().for_each(visit);
        }
    }

    /// Swaps the list for `hash` with what `edit` makes of it, unless that is `None`. `edit` runs
    /// again if another thread changed the list first.
    pub(crate) fn update(&self, hash: u64, mut edit: impl FnMut(&[T]) -> Option<Vec<T>>) {
        let bucket = self.bucket(hash);
        let guard = self.reclaimer.pin();
        let mut panic = HeldPanic::default();
        loop {
            let (old, items) = Self::load(bucket, &guard);
            let new = match edit(items) {
                None => break,
                Some(list) if list.is_empty() => ptr::null_mut(),
                Some(list) => {
                    let list = Box::into_raw(Box::new(list));
                    trace::write(list.addr());
                    list
                }
            };
            let swapped = bucket.compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst);
            if swapped.is_ok() {
                if !old.is_null() {
                    let mut lease = self.reclaimer.lease();
                    lease.retire(OldList(old));
                    if lease.is_tidy_due() {
                        lease.tidy(&guard, &mut panic);
                    }
                }
                break;
            }
            if !new.is_null() {
                OldList(new).dispose(&mut (), 0, &mut panic);
            }
        }
        panic.resume();
    }

    fn load<'g>(
        bucket: &'g AtomicPtr<Vec<T>>,
        _guard: &'g reclaim::Guard<'_>,
    ) -> (*mut Vec<T>, &'g [T]) {
        let list = bucket.load(Ordering::SeqCst);
        if list.is_null() {
            return (list, &[]);
        }
        trace::read(list.addr());
        // SAFETY: a list is never changed, and is retired only after it has left its bucket, so
        // the guard holds off its disposal.
        (list, unsafe { &*list })
    }

    pub(crate) fn drain_retired(&self) {
        self.reclaimer.drain();
    }
}

impl<T> Drop for Roster<T> {
    fn drop(&mut self) {
        let mut panic = HeldPanic::default();
        // Relaxed: `&mut self` already follows every other access.
        let lists = (self.buckets.iter()).map(|bucket| bucket.load(Ordering::Relaxed));
        for list in lists.filter(|list| !list.is_null()) {
            OldList(list).dispose(&mut (), 0, &mut panic);
        }
        panic.resume();
    }
}
