use super::{BuiltIn, Policy, Set, Sizing};

/// Evicts the least recently used entry of the set.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(2).policy(waycache::policy::Lru).build()?;
/// cache.insert("a", 1);
/// cache.insert("b", 2);
/// cache.get("a");
/// cache.insert("c", 3);
/// assert!(cache.contains_key("a") && !cache.contains_key("b"));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Lru;

impl<K, V> Policy<K, V> for Lru {
    type SetState = ();
    type SlotState = ();

    fn built_in(&self) -> Option<BuiltIn> {
        Some(BuiltIn::Lru)
    }

    fn sizing(&self) -> Sizing {
        Sizing::growing()
    }

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        let oldest = set.slots().map(|way| (way.age(), way.index())).max();
        oldest.map(|(_, index)| index)
    }
}
