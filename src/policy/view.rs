//! What a policy sees of a set and its ways.
//!
//! Stamps and clocks are accessed with relaxed ordering: they steer evictions, and nothing that
//! must be correct depends on them.

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::States;
use crate::table::{self, Cover, Eligible, EntryRef, Geometry, Occupied, StampCell};

/// What the views point to. They stay small, because a scan moves one for each way.
pub(crate) struct Scene<'a, K, V, S, W> {
    pub(crate) cover: Cover<'a, K, V, States<S, W>>,
    pub(crate) eligible: Eligible,
    /// The eligible ways, if the caller has found them already.
    pub(crate) candidates: Option<&'a Occupied<'a, K, V, States<S, W>>>,
    /// How much has been admitted to the whole cache, in [`TURN`](super::TURN)s of its size.
    pub(crate) turnover: &'a AtomicU64,
    pub(crate) arrival: Option<&'a Arrival>,
}

/// What the cache and the default policy tell each other about a key that has just entered.
pub(crate) struct Arrival {
    share: Cell<u64>,
    /// The thread's calls since it admitted the key that this one has evicted, or else 0.
    pub(super) calls_beside_churn: u64,
    is_regretted: Cell<bool>,
}

impl Arrival {
    #[inline(always)]
    pub(crate) fn new(share: u64, calls_beside_churn: u64) -> Self {
        Self {
            share: Cell::new(share),
            calls_beside_churn,
            is_regretted: Cell::new(false),
        }
    }

    /// How much it adds to the turnover.
    #[inline(always)]
    pub(crate) fn share(&self) -> u64 {
        self.share.get()
    }

    #[inline(always)]
    pub(crate) fn is_regretted(&self) -> bool {
        self.is_regretted.get()
    }

    /// Says that the key should not have been evicted.
    #[inline(always)]
    pub(super) fn regret(&self) {
        self.is_regretted.set(true);
    }

    #[inline(always)]
    pub(super) fn set_share(&self, share: u64) {
        self.share.set(share);
    }
}

/// A policy's view of one set. `S` and `W` are its [`SetState`](super::Policy::SetState) and
/// [`SlotState`](super::Policy::SlotState).
///
/// The view is live, not a snapshot: other threads may change the set during a scan. See
/// [`Policy`](super::Policy) for an example.
pub struct Set<'a, K, V, S = (), W = ()>(&'a Scene<'a, K, V, S, W>);

/// A policy's view of one occupied way. See [`Policy`](super::Policy) for an example.
pub struct Way<'a, K, V, S = (), W = ()> {
    slot: Slot<'a, K, V, S, W>,
    entry: EntryRef<'a, K, V>,
}

/// An occupied way without its entry, for scans that need hold no entry back.
pub(super) struct Slot<'a, K, V, S, W> {
    set: Set<'a, K, V, S, W>,
    raw: table::Way<'a, K, V, States<S, W>>,
}

impl<K, V, S, W> Scene<'_, K, V, S, W> {
    #[inline(always)]
    pub(crate) fn set(&self) -> Set<'_, K, V, S, W> {
        Set(self)
    }

    #[inline(always)]
    pub(crate) fn way<'a>(
        &'a self,
        raw: table::Way<'a, K, V, States<S, W>>,
        entry: EntryRef<'a, K, V>,
    ) -> Way<'a, K, V, S, W> {
        let slot = Slot {
            set: self.set(),
            raw,
        };
        Way { slot, entry }
    }
}

/// What only the built-in policies see.
impl<'a, K, V, S, W> Set<'a, K, V, S, W> {
    #[inline(always)]
    pub(super) fn raw(&self) -> table::Set<'a, K, V, States<S, W>> {
        self.0.cover.set()
    }

    #[inline(always)]
    fn occupied(self) -> Occupied<'a, K, V, States<S, W>> {
        (self.0.candidates.cloned()).unwrap_or_else(|| self.find_occupied())
    }

    #[inline(never)]
    fn find_occupied(self) -> Occupied<'a, K, V, States<S, W>> {
        self.raw().occupied(self.0.eligible)
    }

    /// The same ways as [`Self::iter`].
    #[inline(always)]
    pub(super) fn slots(self) -> impl Iterator<Item = Slot<'a, K, V, S, W>> {
        self.occupied().map(move |raw| Slot { set: self, raw })
    }

    /// The way for whose stamp `key` is lowest, and of equals the first. Keys have 48 bits.
    #[inline(always)]
    pub(super) fn lowest_by_stamp(self, key: impl Fn(u64) -> u64) -> Option<usize> {
        let mut lowest = u64::MAX;
        let lower =
            |way: usize, stamp: u64| lowest = lowest.min(key(stamp) << u16::BITS | way as u64);
        self.occupied().for_each_stamp(lower);
        (lowest != u64::MAX).then_some(usize::from(lowest as u16))
    }

    #[inline(always)]
    pub(super) fn geometry(&self) -> &'a Geometry {
        self.raw().geometry()
    }

    #[inline(always)]
    pub(super) fn states(&self) -> &'a States<S, W> {
        self.raw().attachment()
    }

    #[inline(always)]
    pub(super) fn turnover(&self) -> u64 {
        self.0.turnover.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(super) fn arrival(&self) -> Option<&'a Arrival> {
        self.0.arrival
    }

    /// Whether the eviction at hand is for weight.
    #[inline(always)]
    pub(super) fn is_for_weight(&self) -> bool {
        self.0.eligible.only_weighed
    }
}

impl<'a, K, V, S, W> Slot<'a, K, V, S, W> {
    #[inline(always)]
    pub(super) fn index(&self) -> usize {
        self.raw.index()
    }

    #[inline(always)]
    pub(super) fn state(&self) -> &'a W {
        States::of_way(self.raw)
    }

    #[inline(always)]
    pub(super) fn stamp(&self) -> u64 {
        self.raw.stamp()
    }

    #[inline(always)]
    pub(super) fn age(&self) -> u64 {
        // Signed, because another thread may touch the way between the two loads.
        let age = self.set.clock().wrapping_sub(self.stamp());
        (age as i64).max(0) as u64
    }
}

impl<'a, K, V, S, W> Set<'a, K, V, S, W> {
    /// The set's number within the cache. In a table that grows, an entry's set changes.
    #[inline]
    pub fn index(&self) -> usize {
        self.raw().index()
    }

    /// How many ways this set has, occupied or not.
    #[inline]
    pub fn ways(&self) -> usize {
        self.raw().ways()
    }

    /// The occupied ways, in order of index. An eviction for the whole cache does not see the
    /// entry that it is making room for, and one for weight sees none that weighs nothing.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Way<'a, K, V, S, W>> + Clone + use<'a, K, V, S, W> {
        let scene = self.0;
        (self.raw().occupied(scene.eligible))
            .filter_map(move |raw| Some(scene.way(raw, scene.cover.entry(raw.index())?)))
    }

    /// The policy's state for this set.
    #[inline]
    pub fn state(&self) -> &'a S {
        self.states().of_set(self.index())
    }

    /// The set's logical time. It starts at 0, and only the policy moves it.
    #[inline]
    pub fn clock(&self) -> u64 {
        self.raw().clock().load(Ordering::Relaxed)
    }

    /// Moves the clock on, wrapping at the end of `u64`, and returns the new time. This writes a
    /// cache line that every lookup in the set reads.
    #[inline]
    pub fn advance(&self, ticks: u64) -> u64 {
        (self.raw().clock().fetch_add(ticks, Ordering::Relaxed)).wrapping_add(ticks)
    }
}

impl<'a, K, V, S, W> Way<'a, K, V, S, W> {
    /// The way's number within its set.
    #[inline]
    pub fn index(&self) -> usize {
        self.slot.index()
    }

    /// The set that this way is in.
    #[inline]
    pub fn set(&self) -> Set<'a, K, V, S, W> {
        self.slot.set
    }

    /// The entry's key. Reading keys or values in a scan costs a cache miss for each way.
    #[inline]
    pub fn key(&self) -> &'a K {
        self.entry.key()
    }

    /// The entry's value.
    #[inline]
    pub fn value(&self) -> &'a V {
        self.entry.value()
    }

    /// The policy's state for this way.
    #[inline]
    pub fn state(&self) -> &'a W {
        self.slot.state()
    }

    /// The way's timestamp. It starts at 0, and only the policy changes it.
    #[inline]
    pub fn stamp(&self) -> u64 {
        self.slot.stamp()
    }

    /// Stores any stamp. A policy that packs its own fields into it needs no state per slot, and
    /// touches no other cache line on a hit.
    #[inline]
    pub fn set_stamp(&self, stamp: u64) {
        self.slot.raw.set_stamp(stamp);
    }

    /// Makes this the set's youngest way. It writes nothing if that is already so.
    #[inline]
    pub fn touch(&self) {
        let stamp = self.stamp();
        // A stamp of 0 may be that of a way which was never touched, and is shared with others.
        if stamp != self.set().clock() || stamp == 0 {
            self.set_stamp(self.set().advance(1));
        }
    }

    /// Ticks of the set's clock since the stamp. It stays right when the clock wraps.
    #[inline]
    pub fn age(&self) -> u64 {
        self.slot.age()
    }

    /// Unlike a view, this can be passed out of line without first building the scene.
    #[inline(always)]
    pub(super) fn stamp_cell(&self) -> StampCell<'a> {
        self.slot.raw.stamp_cell()
    }

    /// The same, if the table is elastic and its stamps are short.
    #[inline(always)]
    pub(super) fn usual_stamp_cell(&self) -> Option<StampCell<'a>> {
        self.slot.raw.usual_stamp_cell()
    }

    /// The bits of the key's hash that the entry keeps.
    #[inline(always)]
    pub(super) fn kept_hash(&self) -> u64 {
        self.entry.seat().hash()
    }

    #[inline(always)]
    pub(super) fn weight(&self) -> u64 {
        self.entry.weight()
    }
}

impl<K, V, S, W> Clone for Set<'_, K, V, S, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S, W> Copy for Set<'_, K, V, S, W> {}

impl<K, V, S, W> Clone for Slot<'_, K, V, S, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S, W> Copy for Slot<'_, K, V, S, W> {}

impl<K, V, S, W> Clone for Way<'_, K, V, S, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S, W> Copy for Way<'_, K, V, S, W> {}

impl<K, V, S, W> fmt::Debug for Set<'_, K, V, S, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Set")
            .field("index", &self.index())
            .field("ways", &self.ways())
            .field("clock", &self.clock())
            .finish_non_exhaustive()
    }
}

impl<K, V, S, W> fmt::Debug for Way<'_, K, V, S, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Way")
            .field("index", &self.index())
            .field("stamp", &self.stamp())
            .finish_non_exhaustive()
    }
}
