//! The records in which calls make their announcements.
//!
//! A thread's number names its record, so each thread usually writes a cache line of its own. If that
//! record is taken, as by the call that this one is nested in, the call takes another.
//!
//! A scan visits only the records that are *listed*. One that has not been used for a while is taken
//! off the list, and its workspace is freed. So threads that have gone cost no time, and no more
//! memory than the record's own 128 bytes, and an exiting thread has nothing to hand back.
//!
//! ```text
//!             a call begins              it ends         two checks find it unused
//! unlisted ───────────────▶ claimed ◀──────────▶ idle ─────▶ dormant ─────▶ unlisted
//!                              ▲                                │
//!                              └────────── a call begins ───────┘
//! ```

use std::cell::{Cell, UnsafeCell};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering::Relaxed};
use std::{array, iter};

use super::bag::{Bag, Garbage};
use super::hazard::HazardPool;
use super::once::OnceBox;
use super::scan::Scan;
use crate::support::sync::{AtomicU64, Ordering};
use crate::support::thread_index;

/// A record's number has this many bits, so about a million calls can be in progress at once.
pub(crate) const ID_BITS: u32 = 20;

/// Each floor has a record for each thread number. Further floors are for when all those are taken.
pub(super) const FLOOR: usize = thread_index::COUNT;
const LIST_WORDS: usize = FLOOR.div_ceil(u64::BITS as usize);

/// The states of a record that no call has claimed. A claimed one holds the call's epoch instead.
pub(super) const IDLE: u64 = 0;
pub(super) const DORMANT: u64 = 1;
pub(super) const UNLISTED: u64 = 2;
pub(super) const FIRST_EPOCH: u64 = 3;

/// What the layers above keep in each record.
pub(crate) trait Client {
    type Garbage: Garbage;
    /// What other threads may read. It lasts as long as the cache.
    type Public: Default;
    /// What only the call that has claimed the record uses. It is lost when the record is unlisted.
    type Private;

    /// `seed` differs from that of any other workspace.
    fn new_private(seed: u64) -> Self::Private;
}

/// What a record needs only for writes.
pub(super) struct Workspace<C: Client> {
    pub(super) bag: UnsafeCell<Bag<C::Garbage>>,
    /// It is kept for its memory.
    pub(super) scan: Cell<Scan>,
    pub(super) private: C::Private,
}

#[repr(C, align(128))]
pub(super) struct Record<C: Client> {
    state: AtomicU64,
    pub(super) pool: HazardPool,
    /// The values in its bag. Relaxed, like the next two: they only steer the upkeep.
    pub(super) values: AtomicU32,
    /// Calls since the owner last asked.
    pub(super) calls: AtomicU16,
    /// Whether its last tidy left more than its share.
    pub(super) is_overfull: AtomicBool,
    /// The record's number in the low bits, and a count of the nonces that it has made above them.
    pub(super) nonce: Cell<u64>,
    workspace: UnsafeCell<Option<Box<Workspace<C>>>>,
    pub(super) public: C::Public,
}

impl<C: Client> Record<C> {
    fn new(id: usize) -> Self {
        assert!(
            id >> ID_BITS == 0,
            "too many calls into one cache are in progress at once"
        );
        Self {
            state: AtomicU64::new(UNLISTED),
            pool: HazardPool::default(),
            values: AtomicU32::new(0),
            calls: AtomicU16::new(0),
            is_overfull: AtomicBool::new(false),
            nonce: Cell::new(id as u64),
            workspace: UnsafeCell::new(None),
            public: C::Public::default(),
        }
    }

    /// Only the call that has claimed the record may ask.
    #[inline]
    pub(super) fn id(&self) -> usize {
        (self.nonce.get() % (1 << ID_BITS)) as usize
    }

    pub(super) fn state(&self) -> u64 {
        // SeqCst: pairs with `change_state`, and acquires a finished call's accesses from `release`.
        self.state.load(Ordering::SeqCst)
    }

    #[inline]
    pub(super) fn change_state(&self, old: u64, new: u64) -> Result<u64, u64> {
        // SeqCst: announces an epoch to `state`, and acquires the record from `release`.
        self.state
            .compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst)
    }

    #[inline]
    pub(super) fn release(&self, state: u64) {
        // Release: pairs with `change_state` and `state`.
        self.state.store(state, Ordering::Release);
    }

    #[inline]
    pub(super) fn count_call(&self) {
        self.calls
            .store(self.calls.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// # Safety
    ///
    /// The caller has claimed the record, and has no other borrow of this field.
    #[inline]
    #[allow(clippy::mut_from_ref)]
    pub(super) unsafe fn workspace_mut(&self) -> &mut Option<Box<Workspace<C>>> {
        // SAFETY: the caller's promise. Claiming and releasing order the owners' accesses.
        unsafe { &mut *self.workspace.get() }
    }

    /// # Safety
    ///
    /// The caller keeps the record claimed for as long as it uses the result.
    #[inline]
    pub(super) unsafe fn workspace(&self) -> Option<&Workspace<C>> {
        // SAFETY: as in `workspace_mut`.
        unsafe { &*self.workspace.get() }.as_deref()
    }
}

/// One floor of records, and those above it.
pub(super) struct Records<C: Client> {
    /// The last is always empty. It spares a thread's first call a test of its own.
    records: OnceBox<[OnceBox<Record<C>>; FLOOR + 1]>,
    /// A bit for each record that is listed. SeqCst: a call lists its record before it reads the
    /// table, so a scan that misses the bit came before those reads.
    listed: [AtomicU64; LIST_WORDS],
    above: OnceBox<Self>,
}

impl<C: Client> Records<C> {
    pub(super) fn new() -> Self {
        Self {
            records: OnceBox::new(),
            listed: Default::default(),
            above: OnceBox::new(),
        }
    }

    /// The record of the bits `mask` of the calling thread's number, if it exists.
    #[inline]
    pub(super) fn of_this_thread(&self, mask: usize) -> Option<&Record<C>> {
        let records = self.records.get()?;
        // SAFETY: a thread's number is at most `FLOOR`, and masking cannot raise it.
        unsafe { records.get_unchecked(thread_index::current_or_count() & mask) }.get()
    }

    fn floor_of(&self, id: usize) -> &Self {
        (0..id / FLOOR).fold(self, |floor, _| floor.above.get_or_init(Self::new))
    }

    /// Makes the record if need be.
    pub(super) fn get(&self, id: usize) -> &Record<C> {
        let records = &self.floor_of(id).records;
        records.get_or_init(|| array::from_fn(|_| OnceBox::new()))[id % FLOOR]
            .get_or_init(|| Record::new(id))
    }

    /// The word of the list that has this record's bit, and that bit.
    fn list_bit(&self, id: usize) -> (&AtomicU64, u64) {
        let bits = u64::BITS as usize;
        (
            &self.floor_of(id).listed[id % FLOOR / bits],
            1 << (id % FLOOR % bits),
        )
    }

    /// Only the call that has claimed the record changes its bit.
    pub(super) fn set_listed(&self, id: usize, is_listed: bool) {
        let (word, bit) = self.list_bit(id);
        word.fetch_add(
            if is_listed { bit } else { bit.wrapping_neg() },
            Ordering::SeqCst,
        );
    }

    /// Claims some record for a call that announces `epoch`, in a number of steps that is bounded by
    /// the calls in progress. It first tries those up to `last_preferred`, which is one less than a
    /// power of two.
    #[cold]
    #[inline(never)]
    pub(super) fn claim_any(&self, last_preferred: usize, epoch: u64) -> &Record<C> {
        let own = thread_index::current() & last_preferred;
        // The top bits change first, since threads have the low numbers.
        let unused_bits = last_preferred.leading_zeros();
        let far_first = |step: usize| step.reverse_bits().checked_shr(unused_bits).unwrap_or(0);
        let preferred = (0..=last_preferred).map(|step| own ^ far_first(step));
        for id in preferred.chain(last_preferred + 1..) {
            let record = self.get(id);
            let mut state = record.state();
            while state < FIRST_EPOCH {
                match record.change_state(state, epoch) {
                    Ok(UNLISTED) => self.set_listed(id, true),
                    Ok(_) => {}
                    Err(changed) => {
                        state = changed;
                        continue;
                    }
                }
                return record;
            }
        }
        unreachable!("`Record::new` has run out of numbers first")
    }

    fn floors(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |floor| floor.above.get())
    }

    /// Shows `visit` each listed record, with its number.
    #[inline]
    pub(super) fn for_each_listed<'r>(&'r self, mut visit: impl FnMut(usize, &'r Record<C>)) {
        for (level, floor) in self.floors().enumerate() {
            for (word, bits) in floor.listed.iter().enumerate() {
                let mut bits = bits.load(Ordering::SeqCst);
                while bits != 0 {
                    let index = word * u64::BITS as usize + bits.trailing_zeros() as usize;
                    bits &= bits - 1;
                    let record = floor
                        .records
                        .get()
                        .and_then(|records| records[index].get())
                        .expect("a listed record exists");
                    visit(level * FLOOR + index, record);
                }
            }
        }
    }

    /// Every record, listed or not.
    pub(super) fn all(&self) -> impl Iterator<Item = &Record<C>> {
        self.floors().flat_map(|floor| {
            floor
                .records
                .get()
                .into_iter()
                .flatten()
                .filter_map(OnceBox::get)
        })
    }
}
