//! Eviction policies: the [`Policy`] trait, and the built-in ones.

pub(crate) mod adaptive;
mod built_in;
pub(crate) mod cause;
mod fifo;
mod lfu;
mod lru;
pub(crate) mod mapper;
mod mru;
mod sizing;
mod view;
pub(crate) mod worth;

use std::collections::TryReserveError;

pub use adaptive::Adaptive;
use adaptive::Native;
pub(crate) use built_in::BuiltIn;
pub(crate) use cause::RemovalCause;
pub use fifo::Fifo;
pub use lfu::Lfu;
pub use lru::Lru;
pub use mru::Mru;
pub use sizing::Sizing;
pub(crate) use view::{Scene, Types};
pub use view::{Set, Way};
use worth::{MOST_REPLAYED_USES, Restored, Standing};

/// Chooses which entry of a set to evict.
///
/// Only [`victim`](Self::victim) is required. By default each insert, update and hit
/// [touches](Way::touch) its way, so that [`Way::age`] tells how recently it was used.
///
/// ```
/// use waycache::Cache;
/// use waycache::policy::{Policy, Set};
///
/// /// Evicts the longest value, and of equally long ones the least recently used.
/// struct Longest;
///
/// impl<K> Policy<K, String> for Longest {
///     type SetState = ();
///     type SlotState = ();
///
///     fn victim(&self, set: Set<'_, K, String>, _incoming: Option<u64>) -> Option<usize> {
///         set.iter().max_by_key(|way| (way.value().len(), way.age())).map(|way| way.index())
///     }
/// }
///
/// let cache = Cache::builder().capacity(2).policy(Longest).build()?;
/// cache.insert(1, "short".to_string());
/// cache.insert(2, "much longer".to_string());
/// cache.insert(3, "new".to_string());
/// assert!(cache.contains_key(&1) && !cache.contains_key(&2));
/// # Ok::<(), waycache::BuildError>(())
/// ```
///
/// # Concurrency
///
/// Many threads call these methods at once, also for the same way, and each notification comes
/// just after its event. So a notification may land on a way that has changed hands, and two may
/// arrive out of order. Use atomics, and prefer state that heals itself. A mistake here can cost
/// hits, but never changes what the cache returns for a key. The cache is lock-free only if the
/// policy is.
pub trait Policy<K, V> {
    /// State for each set, or `()`. See [`Set::state`].
    type SetState: Default;

    /// State for each way, or `()`. See [`Way::state`]. Like the stamp, it stays as it is when the
    /// way gets another key, so reset it in [`on_insert`](Self::on_insert).
    type SlotState: Default;

    /// Which tables this policy can serve. By default only strict ones, which are allocated when the
    /// cache is built and never change. See [`Sizing`] for an example.
    fn sizing(&self) -> Sizing<Self::SetState, Self::SlotState> {
        Sizing::strict()
    }

    /// Sizes any state for the whole cache, before the first entry comes. A set has at most `ways`
    /// ways. It is not called for a table that [grows](Self::sizing).
    ///
    /// # Errors
    ///
    /// If memory cannot be had, which makes [`Builder::build`](crate::Builder::build) fail.
    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        let _ = (sets, ways);
        Ok(())
    }

    /// A new key has entered `way`. `hash` is its hash, with all bits well mixed.
    #[inline]
    fn on_insert(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>, hash: u64) {
        let _ = hash;
        way.touch();
    }

    /// The value in `way` has been replaced. By default that counts as a hit.
    #[inline]
    fn on_update(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>, hash: u64) {
        self.on_hit(way, hash);
    }

    /// A lookup has used the entry in `way`. This is the hot path: write only what changes.
    #[inline]
    fn on_hit(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>, hash: u64) {
        let _ = hash;
        way.touch();
    }

    /// A key has left `way`, which shows its entry for the last time. A replaced value is an
    /// [update](Self::on_update) instead, unless the new one could not be stored.
    #[inline]
    fn on_remove(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>, cause: RemovalCause) {
        let _ = (way, cause);
    }

    /// An entry is moving to another way, because the table grows or shrinks. Its stamp goes with
    /// it, and this copies its [state](Way::state). Racing threads may each call it for one move.
    #[inline]
    fn on_move(&self, from: &Self::SlotState, to: &Self::SlotState) {
        let _ = (from, to);
    }

    /// What a [victim](Self::victim) is worth, on a scale that all sets share.
    ///
    /// An eviction for the whole cache's capacity or weight asks a few sets for their victims, and
    /// takes the lowest. `None`, the default, is lower than any rank, and of equals the one in the
    /// fuller set goes. Only with ranks does it look further for one heavy victim in place of many.
    #[inline]
    fn rank(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>) -> Option<u64> {
        let _ = way;
        None
    }

    /// Lets the cache run the default policy directly, on short stamps. It names a type that is not
    /// exported, so no other policy can override it.
    #[doc(hidden)]
    #[inline]
    fn native(&self) -> Option<Native<'_>> {
        None
    }

    /// Where an entry belongs in a snapshot. Like the next, it names a type that is not exported.
    #[doc(hidden)]
    fn standing(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>) -> Standing {
        Standing {
            rank: self.rank(way).unwrap_or(0),
            tie: way.recency(),
            ..Standing::default()
        }
    }

    /// Follows [`on_insert`](Self::on_insert) for an entry from a snapshot.
    #[doc(hidden)]
    fn on_restore(&self, way: Way<'_, K, V, Self::SetState, Self::SlotState>, restored: Restored) {
        for _ in 0..restored.worth.uses.min(MOST_REPLAYED_USES) {
            self.on_hit(way, restored.hash);
        }
        way.backdate(restored);
    }

    /// Lets a profile simulate this policy. No other can override it, for the same reason.
    #[doc(hidden)]
    fn built_in(&self) -> Option<BuiltIn> {
        None
    }

    /// Returns the [index](Way::index) of the way to evict.
    ///
    /// `incoming` is the hash of the key that needs room in a full set. It is `None` for an
    /// eviction for the whole cache's capacity or weight. Then the set need not be full, and another
    /// set's victim may go instead.
    ///
    /// The eviction may lose a race and ask again, so record its effects in
    /// [`on_remove`](Self::on_remove). Returning `None`, as when other threads have just emptied
    /// the set, leaves the choice to the cache. An index out of range makes the write panic.
    fn victim(
        &self,
        set: Set<'_, K, V, Self::SetState, Self::SlotState>,
        incoming: Option<u64>,
    ) -> Option<usize>;
}
