use std::cmp::Reverse;
use std::sync::atomic::{AtomicU64, Ordering};

use super::worth::{Restored, Standing, Worth};
use super::{BuiltIn, Policy, Set, Sizing, Way};

/// Evicts the entry of the set with the fewest hits and updates since its key entered. Ties go to
/// the least recently used. Counts never decay, and every hit writes one.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(2).policy(waycache::policy::Lfu).build()?;
/// cache.insert("a", 1);
/// cache.insert("b", 2);
/// cache.get("a");
/// cache.insert("c", 3);
/// assert!(cache.contains_key("a") && !cache.contains_key("b"));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Lfu;

impl<K, V> Policy<K, V> for Lfu {
    type SetState = ();
    /// The count of uses. Relaxed: a lost count only blurs the order.
    type SlotState = AtomicU64;

    fn built_in(&self) -> Option<BuiltIn> {
        Some(BuiltIn::Lfu)
    }

    fn sizing(&self) -> Sizing<(), AtomicU64> {
        Sizing::growing()
    }

    #[inline]
    fn on_insert(&self, way: Way<'_, K, V, (), AtomicU64>, _hash: u64) {
        way.state().store(0, Ordering::Relaxed);
        way.touch();
    }

    #[inline]
    fn on_hit(&self, way: Way<'_, K, V, (), AtomicU64>, _hash: u64) {
        way.state().fetch_add(1, Ordering::Relaxed);
        way.touch();
    }

    #[inline]
    fn on_move(&self, from: &AtomicU64, to: &AtomicU64) {
        to.store(from.load(Ordering::Relaxed), Ordering::Relaxed);
    }

    fn standing(&self, way: Way<'_, K, V, (), AtomicU64>) -> Standing {
        let count = way.state().load(Ordering::Relaxed);
        let uses = u32::try_from(count).unwrap_or(u32::MAX);
        Standing {
            rank: count,
            tie: way.recency(),
            worth: Worth {
                uses,
                unused_for: 0,
            },
        }
    }

    fn on_restore(&self, way: Way<'_, K, V, (), AtomicU64>, restored: Restored) {
        way.state()
            .store(restored.worth.uses.into(), Ordering::Relaxed);
        way.backdate(restored);
    }

    #[inline]
    fn victim(&self, set: Set<'_, K, V, (), AtomicU64>, _incoming: Option<u64>) -> Option<usize> {
        let ranks = (set.slots()).map(|way| {
            (
                way.state().load(Ordering::Relaxed),
                Reverse(way.age()),
                way.index(),
            )
        });
        ranks.min().map(|(_, _, index)| index)
    }
}
