//! What a policy sees of a set and its ways.
//!
//! Stamps and clocks are accessed with relaxed ordering: they steer evictions, and nothing that
//! must be correct depends on them.

use std::fmt;

use super::States;
use crate::sync::Ordering;
use crate::terms::{RawSet, Tenant};

/// What the views point to. They stay small, because a scan moves one for each way.
pub(crate) struct Scene<'a, K, V, S, W> {
    pub(crate) raw: RawSet<'a, K, V>,
    pub(crate) states: &'a States<S, W>,
    /// The way whose entry this eviction is making room for.
    pub(crate) hidden: Option<usize>,
}

/// A policy's view of one set. `S` and `W` are its [`SetState`](super::Policy::SetState) and
/// [`SlotState`](super::Policy::SlotState).
///
/// The view is live, not a snapshot: other threads may change the set during a scan. See
/// [`Policy`](super::Policy) for an example.
pub struct Set<'a, K, V, S = (), W = ()>(&'a Scene<'a, K, V, S, W>);

/// A policy's view of one occupied way. See [`Policy`](super::Policy) for an example.
pub struct Way<'a, K, V, S = (), W = ()> {
    set: Set<'a, K, V, S, W>,
    tenant: Tenant<'a, K, V>,
}

impl<K, V, S, W> Scene<'_, K, V, S, W> {
    #[inline]
    pub(crate) fn set(&self) -> Set<'_, K, V, S, W> {
        Set(self)
    }

    #[inline]
    pub(crate) fn way<'a>(&'a self, tenant: Tenant<'a, K, V>) -> Way<'a, K, V, S, W> {
        let set = self.set();
        Way { set, tenant }
    }
}

impl<'a, K, V, S, W> Set<'a, K, V, S, W> {
    /// The set's number within the cache.
    #[inline]
    pub fn index(&self) -> usize {
        self.0.raw.index()
    }

    /// How many ways this set has, occupied or not.
    #[inline]
    pub fn ways(&self) -> usize {
        self.0.raw.ways()
    }

    /// The occupied ways, in order of index. An eviction for weight does not see the entry that it
    /// is making room for.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Way<'a, K, V, S, W>> + Clone + use<'a, K, V, S, W> {
        let scene = self.0;
        let hidden = scene.hidden.unwrap_or(usize::MAX);
        (scene.raw.tenants())
            .filter(move |tenant| tenant.way() != hidden)
            .map(move |tenant| scene.way(tenant))
    }

    /// The policy's state for this set.
    #[inline]
    pub fn state(&self) -> &'a S {
        self.0.states.of_set(self.index())
    }

    /// The set's logical time. It starts at 0, and only the policy moves it.
    #[inline]
    pub fn clock(&self) -> u64 {
        self.0.raw.clock().load(Ordering::Relaxed)
    }

    /// Moves the clock on, wrapping at the end of `u64`, and returns the new time. This writes a
    /// cache line that every lookup in the set reads.
    #[inline]
    pub fn advance(&self, ticks: u64) -> u64 {
        (self.0.raw.clock().fetch_add(ticks, Ordering::Relaxed)).wrapping_add(ticks)
    }
}

impl<'a, K, V, S, W> Way<'a, K, V, S, W> {
    /// The way's number within its set.
    #[inline]
    pub fn index(&self) -> usize {
        self.tenant.way()
    }

    /// The set that this way is in.
    #[inline]
    pub fn set(&self) -> Set<'a, K, V, S, W> {
        self.set
    }

    /// The entry's key. Reading keys or values in a scan costs a cache miss for each way.
    #[inline]
    pub fn key(&self) -> &'a K {
        self.tenant.entry.key()
    }

    /// The entry's value.
    #[inline]
    pub fn value(&self) -> &'a V {
        self.tenant.entry.value()
    }

    /// The policy's state for this way.
    #[inline]
    pub fn state(&self) -> &'a W {
        self.set.0.states.of_slot(self.set.index(), self.index())
    }

    /// The way's timestamp. It starts at 0, and only the policy changes it.
    #[inline]
    pub fn stamp(&self) -> u64 {
        self.tenant.stamp().load(Ordering::Relaxed)
    }

    /// Stores any stamp. A policy that packs its own fields into it needs no state per slot, and
    /// touches no other cache line on a hit.
    #[inline]
    pub fn set_stamp(&self, stamp: u64) {
        self.tenant.stamp().store(stamp, Ordering::Relaxed);
    }

    /// Makes this the set's youngest way. It writes nothing if that is already so.
    #[inline]
    pub fn touch(&self) {
        let stamp = self.stamp();
        // A stamp of 0 may be that of a way which was never touched, and is shared with others.
        if stamp != self.set.clock() || stamp == 0 {
            self.set_stamp(self.set.advance(1));
        }
    }

    /// Ticks of the set's clock since the stamp. It stays right when the clock wraps.
    #[inline]
    pub fn age(&self) -> u64 {
        // Signed, because another thread may touch the way between the two loads.
        let age = self.set.clock().wrapping_sub(self.stamp());
        age.cast_signed().max(0).cast_unsigned()
    }
}

impl<K, V, S, W> Clone for Set<'_, K, V, S, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, S, W> Copy for Set<'_, K, V, S, W> {}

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
