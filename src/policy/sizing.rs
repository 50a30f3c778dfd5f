//! Which tables a policy can serve.

use std::fmt;

use crate::table::SendProof;

/// What a policy returns from [`Policy::sizing`](super::Policy::sizing). `S` and `W` are its
/// [`SetState`](super::Policy::SetState) and [`SlotState`](super::Policy::SlotState).
///
/// In a table that grows, entries move between sets. Each takes its stamp along, and its state if
/// the policy has [`on_move`](super::Policy::on_move). A new set starts with the latest clock of
/// those that it comes from, and with default state. [`prepare`](super::Policy::prepare) is not
/// called, so the policy must not keep anything by [`Set::index`](super::Set::index). A set that
/// overflows gets further ways, so [`Set::ways`](super::Set::ways) has no fixed limit either.
///
/// ```
/// use waycache::Cache;
/// use waycache::policy::{Policy, Set, Sizing, Way};
///
/// /// Evicts the lowest value of a few sets.
/// struct Lowest;
///
/// impl<K> Policy<K, u64> for Lowest {
///     type SetState = ();
///     type SlotState = ();
///
///     fn sizing(&self) -> Sizing {
///         Sizing::shared()
///     }
///
///     fn victim(&self, set: Set<'_, K, u64>, _incoming: Option<u64>) -> Option<usize> {
///         set.iter().min_by_key(|way| *way.value()).map(|way| way.index())
///     }
///
///     fn rank(&self, way: Way<'_, K, u64>) -> Option<u64> {
///         Some(*way.value())
///     }
/// }
///
/// let mut cache = Cache::builder().capacity(1_000).policy(Lowest).build()?;
/// cache.extend((0..1_000).map(|key| (key, key)));
/// cache.set_capacity(10)?;
/// assert!(cache.len() == 10 && cache.contains_key(&999));
/// # Ok::<(), waycache::BuildError>(())
/// ```
pub struct Sizing<S = (), W = ()> {
    /// Any thread may build a stage's states, and any other drop them.
    pub(crate) growth: Option<SendProof<(S, W)>>,
    pub(crate) shares_capacity: bool,
}

impl<S, W> Sizing<S, W> {
    /// The cache needs a capacity, and each set has a fixed part of it.
    #[must_use]
    pub fn strict() -> Self {
        Self {
            growth: None,
            shares_capacity: false,
        }
    }
}

impl<S: Send, W: Send> Sizing<S, W> {
    /// A cache with a capacity is strict. One with only a weight budget, or no bound, has a table
    /// that follows its entries.
    #[must_use]
    pub fn growing() -> Self {
        Self {
            growth: Some(SendProof::new()),
            ..Self::strict()
        }
    }

    /// The table follows the entries also with a capacity, which the sets share. It pays to
    /// [rank](super::Policy::rank) victims then.
    #[must_use]
    pub fn shared() -> Self {
        Self {
            shares_capacity: true,
            ..Self::growing()
        }
    }
}

impl<S, W> fmt::Debug for Sizing<S, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match (self.growth.is_some(), self.shares_capacity) {
            (false, _) => "Sizing::strict()",
            (true, false) => "Sizing::growing()",
            (true, true) => "Sizing::shared()",
        })
    }
}
