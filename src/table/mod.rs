//! The lock-free table: sets of slots that point to immutable entries.
//!
//! It knows nothing of hashing, policies or services. It offers single attempts (find, replace,
//! remove, admit, move), and the layers above loop over them. `T` is what those layers keep for each
//! stage of the table, and `L` for each running call. `docs/protocol.md` explains why it is correct.

mod admission;
mod array;
mod due;
mod entry;
mod geometry;
mod growth;
mod hints;
mod migration;
mod occupancy;
mod resize;
mod search;
mod survey;
mod tags;
mod tenant;
mod word;
mod writer;

use std::marker::PhantomData;
use std::{iter, mem};

use crate::reclaim::{self, Allowance, Garbage, Lookout, Reclaimer, Scope, View};
use crate::support::sync::{AtomicPtr, Ordering};
use crate::support::unwind::HeldPanic;
use entry::{Entry, Spares, Unlinked};

pub(crate) use array::{Array, Set, StampCell, StampWidth, Way};
pub(crate) use entry::{EntryRef, Fresh, Terms, Times};
pub(crate) use geometry::{FULL, Geometry};
pub(crate) use hints::for_write as prefetch_for_write;
pub(crate) use occupancy::{Eligible, Occupied};
pub(crate) use resize::{Demand, SendProof};
pub(crate) use search::{Absence, Guess, Place};
pub(crate) use tenant::{Cover, Departed, Tenant};
pub(crate) use word::{kept_bits, prefix};
pub(crate) use writer::{Frozen, Held, Probe, Witness};

#[cfg(not(target_has_atomic = "64"))]
compile_error!(
    "waycache needs 64-bit atomics: a slot must have room for a ticket that never repeats"
);

pub(crate) struct Table<K, V, T, L> {
    /// A leaked `Box`. It may be moving to one further stage.
    current: AtomicPtr<Array<T>>,
    reclaimer: Reclaimer<Retired<K, V, T>, L>,
    /// Invariant, since entries go in and out through `&self`.
    owns: PhantomData<*mut (K, V, T)>,
}

// SAFETY: the table owns its entries and stages, live and retired, and moves them with it.
unsafe impl<K: Send, V: Send, T: Send, L: Send> Send for Table<K, V, T, L> {}
// SAFETY: threads that share it read the same entries, and drop those that another inserted. They
// take turns at the records. An elastic table's `T` is also built and dropped by any of them, which
// takes a `SendProof`.
unsafe impl<K: Send + Sync, V: Send + Sync, T: Sync, L: Sync + Send> Sync for Table<K, V, T, L> {}

/// What waits for its last readers.
pub(crate) enum Retired<K, V, T> {
    Entry(Unlinked<K, V>),
    /// A leaked `Box`, all of whose entries have moved on.
    Stage(*mut Array<T>),
}

impl<K, V, T> Garbage for Retired<K, V, T> {
    type Spares = Spares<K, V>;

    #[inline(always)]
    fn whereabouts(&self) -> Option<(usize, u32)> {
        match self {
            Self::Entry(entry) => Some(entry.whereabouts()),
            Self::Stage(_) => None,
        }
    }

    #[inline(always)]
    fn weight(&self) -> u64 {
        match self {
            Self::Entry(entry) => entry.weight(),
            Self::Stage(_) => 0,
        }
    }

    #[inline(always)]
    fn dispose(self, spares: &mut Self::Spares, panic: &mut HeldPanic) -> u64 {
        let weight = self.weight();
        match self {
            Self::Entry(entry) => entry.dispose(Some(spares), panic),
            // SAFETY: `self` owns the stage, and garbage is disposed of after its last reader.
            Self::Stage(stage) => _ = panic.catch(|| drop(unsafe { Box::from_raw(stage) })),
        }
        weight
    }
}

impl<K, V, T, L: Default> Table<K, V, T, L> {
    /// Returns `None` if the memory cannot be had.
    pub(crate) fn new(
        geometry: Geometry,
        stamp_width: StampWidth,
        attach: impl FnOnce() -> Option<T>,
    ) -> Option<Self> {
        let stage = Array::new(geometry, stamp_width, attach)?;
        Some(Self {
            current: AtomicPtr::new(Box::into_raw(stage)),
            reclaimer: Reclaimer::new(),
            owns: PhantomData,
        })
    }

    /// Lets this many removed entries, and this much weight, wait for their drop.
    pub(crate) fn allowance(items: usize, weight: u64) -> Allowance {
        // Larger batches make writes cheaper. Entries that own nothing cost only their own bytes.
        let fitting = |bytes: usize| (bytes / size_of::<Entry<K, V>>()) as u64;
        let owns_something = mem::needs_drop::<(K, V)>();
        Allowance {
            items: items as u64,
            weight,
            smallest_batch: if owns_something {
                0
            } else {
                fitting(1 << 10).min(32)
            },
            largest_batch: fitting(16 << 10).clamp(4, if owns_something { 64 } else { 127 }),
        }
    }

    /// A guard for one call.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Guard<'_, K, V, T, L> {
        let inner = self.reclaimer.enter();
        Guard { table: self, inner }
    }

    /// The same if that takes no function call, as it does for most.
    #[inline(always)]
    pub(crate) fn enter_quickly(&self) -> Option<Guard<'_, K, V, T, L>> {
        let inner = self.reclaimer.enter_quickly()?;
        Some(Guard { table: self, inner })
    }

    /// A guard that a user may store anywhere, or forget.
    #[inline]
    pub(crate) fn view(&self) -> View {
        self.reclaimer.view()
    }

    /// The set of `position`, under a view of this table. It may have moved.
    #[inline(always)]
    pub(crate) fn set_in<'v>(&'v self, _view: &'v View, position: u64) -> Set<'v, K, V, T> {
        // SAFETY: the view holds back the stage.
        unsafe { self.current() }.set_at(position)
    }

    /// # Safety
    ///
    /// A guard or view of this table that exists already outlives the reference.
    #[inline(always)]
    unsafe fn current(&self) -> &Array<T> {
        // SAFETY: the caller's promise. SeqCst: pairs with the CAS in `advance_move`.
        unsafe { &*self.current.load(Ordering::SeqCst) }
    }

    /// The state of every call, running or not.
    pub(crate) fn locals(&self) -> impl Iterator<Item = &L> {
        self.reclaimer.locals()
    }

    /// The state of each running write that has the entry at this address in its hands.
    pub(crate) fn writers_holding(&self, address: usize) -> impl Iterator<Item = &L> {
        self.reclaimer.writers_holding(address)
    }

    /// Drops all that was removed and that no call or view holds back.
    pub(crate) fn drain_retired(&self, panic: &mut HeldPanic) {
        self.reclaimer.drain(panic);
    }
}

impl<K, V, T, L> Drop for Table<K, V, T, L> {
    fn drop(&mut self) {
        // Relaxed: `&mut self` already follows every other access.
        let current = self.current.load(Ordering::Relaxed);
        // SAFETY: the table owns its stages, and `&mut self` rules out readers.
        let stage = unsafe { &*current };
        let next = stage.next_pointer();
        HeldPanic::around(|panic| {
            // No call is in progress, so a frozen set has moved, and no admission is open.
            for stage in iter::successors(Some(stage), |stage| stage.next()) {
                let sets = (0..stage.geometry().sets()).map(|index| stage.set::<K, V>(index));
                // Looking only at sets that were used spares most pages of a large, empty table.
                let used = sets.filter(|set| set.header().control.load() != word::Word::PRISTINE);
                for way in used.flat_map(|set| set.occupied(Eligible::default())) {
                    let word = way.slot().load();
                    if !word.is_frozen() {
                        // SAFETY: an entry is unfrozen in one slot, and nobody reads it any more.
                        unsafe { Unlinked::new(EntryRef::<K, V>::new(word), 0) }
                            .dispose(None, panic);
                    }
                }
            }
            for stage in [current, next].into_iter().filter(|stage| !stage.is_null()) {
                Retired::<K, V, T>::Stage(stage).dispose(&mut Spares::default(), panic);
            }
        });
    }
}

/// The sets of a stage that has become the table. Only there may a write pick a set by its index: in
/// the next stage, a set can show entries whose move has yet to be committed.
pub(crate) struct Circuit<'g, K, V, T>(&'g Array<T>, PhantomData<&'g (K, V)>);

impl<'g, K, V, T> Circuit<'g, K, V, T> {
    #[inline(always)]
    pub(crate) fn sets(&self) -> usize {
        self.0.geometry().sets()
    }

    /// The set of this index, or else the first.
    #[inline(always)]
    pub(crate) fn set(&self, index: usize) -> Set<'g, K, V, T> {
        self.0.set(if index < self.sets() { index } else { 0 })
    }
}

/// One running call. It keeps every stage that it sees alive, but entries need a shield each.
pub(crate) struct Guard<'t, K, V, T, L> {
    table: &'t Table<K, V, T, L>,
    inner: reclaim::Guard<'t, Retired<K, V, T>, L>,
}

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    #[inline(always)]
    pub(crate) fn stage(&self) -> &Array<T> {
        // SAFETY: this guard is borrowed for as long.
        unsafe { self.table.current() }
    }

    /// The set of `position`. It may have moved.
    #[inline(always)]
    pub(crate) fn set_at(&self, position: u64) -> Set<'_, K, V, T> {
        self.stage().set_at(position)
    }

    #[inline(always)]
    pub(crate) fn circuit(&self) -> Circuit<'_, K, V, T> {
        Circuit(self.stage(), PhantomData)
    }

    #[inline(always)]
    pub(crate) fn scope(&self) -> Scope<'_> {
        self.inner.scope()
    }

    #[inline(always)]
    pub(crate) fn local(&self) -> &L {
        self.inner.local()
    }

    #[inline(always)]
    pub(crate) fn cover<'g>(&'g self, set: Set<'g, K, V, T>) -> Cover<'g, K, V, T> {
        Cover::new(set, Some(self.scope()))
    }

    /// Treats an entry that was never linked as if this call had removed it.
    pub(crate) fn discard(&self, fresh: Fresh<K, V>) -> EntryRef<'_, K, V> {
        // SAFETY: nobody else has seen it, and the bag frees nothing while the guard is borrowed.
        unsafe {
            let entry = EntryRef::new(mem::ManuallyDrop::new(fresh).get().word());
            self.inner.retire(Retired::Entry(Unlinked::new(entry, 0)));
            entry
        }
    }

    /// Runs user code, whose own calls into this table may [hand entries up](Self::hand_up).
    #[inline]
    pub(crate) fn host<R>(&self, user_code: impl FnOnce() -> R) -> R {
        self.inner.host(user_code)
    }

    /// Whether this call is hosted so deeply that it should not host in turn.
    #[inline]
    pub(crate) fn is_deeply_hosted(&self) -> bool {
        self.inner.is_deeply_hosted()
    }

    /// Passes entries that this call has removed to its host, each with a note.
    pub(crate) fn hand_up(&mut self, entries: &[(usize, u8)]) {
        self.inner.hand_up(entries);
    }

    /// The next entry that was handed up to this call, which has now removed it.
    #[inline]
    pub(crate) fn next_handed(&self) -> Option<(EntryRef<'_, K, V>, u8)> {
        let (Retired::Entry(unlinked), note) = self.inner.next_handed()? else {
            unreachable!("only garbage with an address is handed up");
        };
        // SAFETY: it goes into this guard's bag, which frees nothing while the guard is borrowed.
        let entry = unsafe { EntryRef::new(unlinked.word()) };
        self.inner.retire(Retired::Entry(unlinked));
        Some((entry, note))
    }

    /// The guard, and the cheapest shield for one entry at a time.
    #[inline(always)]
    pub(crate) fn with_lookout(&mut self) -> (&Self, Lookout<'_>) {
        // SAFETY: making another takes `&mut self` again.
        (self, unsafe { Lookout::new(self.scope()) })
    }

    #[inline(always)]
    pub(crate) fn is_tidy_due(&self) -> bool {
        self.inner.is_tidy_due()
    }

    /// Drops a bounded number of removed entries, or up to `must_drop` if that is more.
    #[inline(always)]
    pub(crate) fn tidy(&mut self, allowance: Allowance, must_drop: usize, panic: &mut HeldPanic) {
        self.inner.tidy(allowance, must_drop, panic);
    }

    /// The weight of the removed entries that wait with this call's.
    pub(crate) fn weight_awaiting_drop(&self) -> u64 {
        self.inner.weight()
    }
}
