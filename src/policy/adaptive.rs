use super::{Lru, Policy, Set};

/// The default policy. It evicts as [`Lru`] does.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Adaptive {}

impl<K, V> Policy<K, V> for Adaptive {
    type SetState = ();
    type SlotState = ();

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, incoming: Option<u64>) -> Option<usize> {
        Lru.victim(set, incoming)
    }
}
