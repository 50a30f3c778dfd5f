//! The parts of a cache that do not depend on its types.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::hooks::UserCode;
use super::load::Details;
use super::profile::Profiler;
use crate::policy::adaptive::{self, Native};
use crate::reclaim::{OnceBox, View};
use crate::services::budget::{Budget, LeaseHolders, LeaseTerms, Leases};
use crate::services::expiry::Expiry;
use crate::services::listener::Notice;
use crate::services::profile::sample::Sample;
use crate::services::stats::{self, Count, Counts, Stats};
use crate::support::IS_MODEL;
use crate::support::error::Rigidity;
use crate::support::hash::mix;
use crate::support::sync::Tally;
use crate::table::{self, Geometry, Kind, Layers, Tables};

pub(super) type Guard<'t> = table::Guard<'t, Upper>;
pub(super) type Writer<'t> = table::Writer<'t, Upper>;

/// What the engine keeps in the table's records and flights.
pub(crate) struct Upper;

impl Layers for Upper {
    type Public = Public;
    type Private = Scratch;
    type Details = Details;

    fn new_private(seed: u64) -> Scratch {
        // Threads that start together must not do their upkeep in step, or in the same sets.
        let seed = if IS_MODEL { 0 } else { mix(seed) };
        Scratch {
            writes: Cell::new(mix(seed) >> 1),
            lease_terms: LeaseTerms::default(),
            notices: RefCell::default(),
            search_position: Cell::new(seed >> 1),
            sweep_position: Cell::new(seed >> 1),
            earliest_in_sweep: Cell::new(0),
            sweep_stride: Cell::new(0),
            known_len: Cell::default(),
            policy: adaptive::Local::new(seed),
        }
    }
}

/// What any thread may read of a record.
#[derive(Default)]
pub(crate) struct Public {
    pub(super) leases: Leases,
    /// Apart, since the record has no room for more than a pointer.
    pub(super) counts: OnceBox<Counts>,
}

/// What each running write has to itself.
#[repr(C)]
pub(crate) struct Scratch {
    pub(super) writes: Cell<u64>,
    lease_terms: LeaseTerms,
    pub(super) notices: RefCell<VecDeque<Notice>>,
    /// Where the next search through the policy goes on.
    pub(super) search_position: Cell<u64>,
    /// Where the next sweep for expired entries goes on, and the earliest deadline of its round so far.
    pub(super) sweep_position: Cell<u64>,
    pub(super) earliest_in_sweep: Cell<u64>,
    /// How far its last sweep has moved the common hand.
    pub(super) sweep_stride: Cell<u64>,
    /// The exact number of entries a little while ago, and for how many more tidies that will do.
    pub(super) known_len: Cell<(usize, u32)>,
    pub(super) policy: adaptive::Local,
}

impl LeaseHolders for Writer<'_> {
    #[inline]
    fn own(&self) -> (&Leases, &LeaseTerms) {
        (&self.local().leases, &self.scratch().lease_terms)
    }

    fn for_each(&self, visit: &mut dyn FnMut(&Leases)) {
        self.reclaimer()
            .for_each_listed(|(_, public)| visit(&public.leases));
    }
}

/// What a call must attend to. With none of them, as by default, it tests one byte for all.
pub(super) mod feature {
    /// Some entry has had a deadline. It is set before the first such entry is linked.
    pub(in crate::engine) const DEADLINES: u8 = 1;
    pub(in crate::engine) const STATS: u8 = 1 << 1;
    pub(in crate::engine) const PROMPT_RELEASE: u8 = 1 << 2;
    pub(in crate::engine) const STRICT: u8 = 1 << 5;
    /// A new entry may need a weight or a deadline.
    pub(in crate::engine) const EXTRAS: u8 = 1 << 6;

    pub(in crate::engine) const LISTENER: u8 = 1 << 7;

    pub(in crate::engine) const OF_INSERTS: u8 = !STATS;
    pub(in crate::engine) const OF_LOOKUPS: u8 = DEADLINES | STATS | PROMPT_RELEASE;
}

pub(crate) struct Parts {
    pub(super) tables: Tables<Upper>,
    /// Relaxed: whoever has seen an entry with a deadline sees the flag that was set before it.
    pub(super) features: AtomicU8,
    /// The sets of a strict table, or 0.
    pub(super) fixed_sets: usize,
    /// Why the table is strict, and its capacity, if it is.
    pub(super) strictness: Option<(Rigidity, usize)>,
    /// The entries that the table keeps room for.
    pub(super) reserved: usize,

    pub(super) budget: Budget,
    pub(crate) expiry: Expiry,
    /// Most likely nothing expires before this time.
    pub(super) next_due: Tally,
    /// The keys that the profile watches.
    pub(super) sample: Sample,
    pub(super) profiler: Option<Box<Profiler>>,
    /// Where the next sweep goes on while entries are expiring.
    pub(super) sweep_hand: CachePadded<Tally>,
}

/// A cache without its types.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'c> {
    pub(crate) parts: &'c Parts,
    pub(super) user: &'c dyn UserCode,
    /// The default policy, if that is the cache's.
    pub(super) native: Option<Native<'c>>,
}

impl Parts {
    #[inline]
    pub(super) fn kind(&self) -> &'static Kind {
        self.tables.kind
    }

    #[inline]
    pub(super) fn features(&self) -> u8 {
        self.features.load(Relaxed)
    }

    #[inline]
    pub(super) fn has(&self, feature: u8) -> bool {
        self.features() & feature != 0
    }

    #[inline]
    pub(super) fn note_deadlines(&self) {
        if !self.has(feature::DEADLINES) {
            self.features.fetch_or(feature::DEADLINES, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn view(&self) -> View {
        self.tables.reclaimer.view()
    }

    pub(crate) fn geometry(&self) -> Geometry {
        *self
            .tables
            .entries
            .stage(&self.tables.reclaimer.enter())
            .geometry()
    }

    pub(super) fn for_each_lease(&self, visit: &mut dyn FnMut(&Leases)) {
        self.tables
            .reclaimer
            .for_each_listed(|(_, public)| visit(&public.leases));
    }

    /// It may be above the capacity while calls are in progress.
    pub(super) fn entries(&self) -> usize {
        self.budget.len(|visit| self.for_each_lease(visit))
    }

    pub(crate) fn len(&self) -> usize {
        self.entries().min(self.capacity())
    }

    /// `usize::MAX` if it has none.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.strictness.map_or_else(
            || self.budget.entries.target() as usize,
            |(_, capacity)| capacity,
        )
    }

    pub(crate) fn weight(&self) -> u64 {
        self.budget.total_weight(|visit| self.for_each_lease(visit))
    }

    pub(crate) fn max_weight(&self) -> Option<u64> {
        self.budget.is_weighted.then(|| self.budget.weight.target())
    }

    /// Whether an entry of this weight could stay in an otherwise empty cache.
    #[inline]
    pub(super) fn could_hold(&self, weight: u64) -> bool {
        self.capacity() > 0 && (weight == 0 || weight <= self.budget.weight.target())
    }

    pub(crate) fn stats(&self) -> Stats {
        stats::sum(self.all_counts())
    }

    pub(super) fn all_counts(&self) -> impl Iterator<Item = &Counts> {
        (self.tables.reclaimer.all()).filter_map(|(_, public)| public.counts.get())
    }

    /// Counts in the record of `guard`, or else in one that it claims for this.
    #[inline]
    pub(super) fn count(&self, guard: Option<&Guard<'_>>, count: Count) {
        self.count_in(guard.map(Guard::local), count);
    }

    #[inline]
    pub(super) fn count_in(&self, own: Option<&Public>, count: Count) {
        if self.has(feature::STATS) {
            match own {
                Some(own) => own.counts.get_or_init(Counts::default).add(count),
                None => self.count_alone(count),
            }
        }
    }

    #[inline(never)]
    fn count_alone(&self, count: Count) {
        self.count(Some(&self.tables.reclaimer.enter()), count);
    }
}
