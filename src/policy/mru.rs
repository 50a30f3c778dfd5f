use super::worth::{Restored, Standing};
use super::{BuiltIn, Policy, Set, Sizing, Way};

/// Evicts the most recently used entry of the set, which suits loops larger than the cache.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(2).policy(waycache::policy::Mru).build()?;
/// cache.insert("a", 1);
/// cache.insert("b", 2);
/// cache.get("a");
/// cache.insert("c", 3);
/// assert!(cache.contains_key("b") && !cache.contains_key("a"));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Mru;

impl<K, V> Policy<K, V> for Mru {
    type SetState = ();
    type SlotState = ();

    fn built_in(&self) -> Option<BuiltIn> {
        Some(BuiltIn::Mru)
    }

    fn sizing(&self) -> Sizing {
        Sizing::growing()
    }

    fn standing(&self, way: Way<'_, K, V>) -> Standing {
        Standing {
            tie: u32::MAX - way.recency(),
            ..Standing::default()
        }
    }

    /// The most valuable entry is restored first, and so is the oldest already.
    fn on_restore(&self, _way: Way<'_, K, V>, _restored: Restored) {}

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        let youngest = set.slots().map(|way| (way.age(), way.index())).min();
        youngest.map(|(_, index)| index)
    }
}
