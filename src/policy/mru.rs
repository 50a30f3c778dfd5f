use super::{Policy, Set, Sizing};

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

    fn sizing(&self) -> Sizing {
        Sizing::growing()
    }

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        let youngest = set.slots().map(|way| (way.age(), way.index())).min();
        youngest.map(|(_, index)| index)
    }
}
