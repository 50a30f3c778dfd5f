//! What a policy sees of a set and its ways.
//!
//! Stamps and clocks are accessed with relaxed ordering: they steer evictions, and nothing that
//! must be correct depends on them.

use std::fmt;
use std::marker::PhantomData;
use std::sync::atomic::Ordering;

use super::adaptive::{Arrival, Local};
use crate::table::{self, Cover, Eligible, EntryRef, Kind, Typed, TypedStates};

/// What the views point to. They stay small, because a scan moves one for each way.
pub(crate) struct Scene<'a> {
    pub(crate) cover: Cover<'a>,
    pub(crate) kind: &'a Kind,
    pub(crate) eligible: Eligible,
    /// These two are for the default policy, in case the user's policy wraps it.
    pub(crate) local: Option<&'a Local>,
    pub(crate) arrival: Option<Arrival>,
}

impl<'a> Scene<'a> {
    #[inline]
    pub(crate) fn new(cover: Cover<'a>, kind: &'a Kind, local: Option<&'a Local>) -> Self {
        Self {
            cover,
            kind,
            eligible: Eligible::default(),
            local,
            arrival: None,
        }
    }
}

/// What turns a scene into views.
pub(crate) struct Types<K, V, S, W>(pub(crate) Typed<K, V>, pub(crate) TypedStates<S, W>);

impl<K, V, S, W> Types<K, V, S, W> {
    #[inline]
    pub(crate) fn set<'a>(self, scene: &'a Scene<'a>) -> Set<'a, K, V, S, W> {
        Set {
            scene,
            types: self,
            borrows: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn way<'a>(
        self,
        scene: &'a Scene<'a>,
        raw: table::Way<'a>,
        entry: EntryRef<'a>,
    ) -> Way<'a, K, V, S, W> {
        Way {
            slot: Slot {
                set: self.set(scene),
                raw,
            },
            entry,
        }
    }
}

/// A policy's view of one set. `S` and `W` are its [`SetState`](super::Policy::SetState) and
/// [`SlotState`](super::Policy::SlotState).
///
/// The view is live, not a snapshot: other threads may change the set during a scan. See
/// [`Policy`](super::Policy) for an example.
pub struct Set<'a, K, V, S = (), W = ()> {
    pub(super) scene: &'a Scene<'a>,
    types: Types<K, V, S, W>,
    borrows: PhantomData<&'a (K, V, S, W)>,
}

/// A policy's view of one occupied way. See [`Policy`](super::Policy) for an example.
pub struct Way<'a, K, V, S = (), W = ()> {
    slot: Slot<'a, K, V, S, W>,
    pub(super) entry: EntryRef<'a>,
}

/// An occupied way without its entry, for scans that need hold no entry back.
pub(super) struct Slot<'a, K, V, S, W> {
    set: Set<'a, K, V, S, W>,
    raw: table::Way<'a>,
}

/// What only the built-in policies see.
impl<'a, K, V, S, W> Set<'a, K, V, S, W> {
    #[inline]
    pub(super) fn raw(&self) -> table::Set<'a> {
        self.scene.cover.set()
    }

    /// The same ways as [`Self::iter`].
    #[inline]
    pub(super) fn slots(self) -> impl Iterator<Item = Slot<'a, K, V, S, W>> + Clone {
        self.raw()
            .occupied(self.scene.eligible)
            .map(move |raw| Slot { set: self, raw })
    }
}

impl<'a, K, V, S, W> Slot<'a, K, V, S, W> {
    #[inline]
    pub(super) fn index(&self) -> usize {
        self.raw.index()
    }

    #[inline]
    pub(super) fn state(&self) -> &'a W {
        self.set.types.1.of_way(self.set.raw(), self.raw)
    }

    #[inline]
    pub(super) fn stamp(&self) -> u64 {
        self.set.raw().stamp(self.raw)
    }

    #[inline]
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

    /// How many ways this set has, occupied or not. In a table that grows, a full set may get more.
    #[inline]
    pub fn ways(&self) -> usize {
        self.raw().ways()
    }

    /// The occupied ways, in order of index. An eviction for the whole cache does not see the
    /// entry that it is making room for, and one for weight sees none that weighs nothing.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Way<'a, K, V, S, W>> + Clone + use<'a, K, V, S, W> {
        self.slots().filter_map(|slot| {
            Some(Way {
                slot,
                entry: slot.set.scene.cover.entry(slot.raw)?,
            })
        })
    }

    /// The policy's state for this set.
    #[inline]
    pub fn state(&self) -> &'a S {
        self.types.1.of_set(self.raw())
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
        self.set().types.0.key(self.entry.key())
    }

    /// The entry's value.
    #[inline]
    pub fn value(&self) -> &'a V {
        self.set().types.0.value(self.entry)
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
        self.set().raw().set_stamp(self.raw(), stamp);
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

    #[inline]
    pub(super) fn raw(&self) -> table::Way<'a> {
        self.slot.raw
    }
}

/// A derived `Clone` would ask the same of the key, value and states.
macro_rules! copy {
    ($($view:ty),*) => {$(
        impl<K, V, S, W> Clone for $view {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<K, V, S, W> Copy for $view {}
    )*};
}

copy!(Types<K, V, S, W>, Set<'_, K, V, S, W>, Slot<'_, K, V, S, W>, Way<'_, K, V, S, W>);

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
