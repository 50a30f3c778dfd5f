use super::{BuiltIn, Lru, Policy, Set, Sizing, Way};

/// Evicts the key that entered the set first. Hits and updates change nothing, and write nothing.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(2).policy(waycache::policy::Fifo).build()?;
/// cache.insert("a", 1);
/// cache.insert("b", 2);
/// cache.get("a");
/// cache.insert("c", 3);
/// assert!(cache.contains_key("b") && !cache.contains_key("a"));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Fifo;

impl<K, V> Policy<K, V> for Fifo {
    type SetState = ();
    type SlotState = ();

    fn built_in(&self) -> Option<BuiltIn> {
        Some(BuiltIn::Fifo)
    }

    fn sizing(&self) -> Sizing {
        Sizing::growing()
    }

    #[inline]
    fn on_hit(&self, _way: Way<'_, K, V>, _hash: u64) {}

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, incoming: Option<u64>) -> Option<usize> {
        // Only inserts touch a way, so the least recently touched came first.
        Lru.victim(set, incoming)
    }
}
