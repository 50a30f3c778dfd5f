//! Asking a cache what another size would bring.

use crate::policy::Policy;
use crate::{Cache, Profile};

/// The profile.
impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    /// The hit ratios that other sizes would have had, and the causes of the misses. It is `None` without
    /// [`record_profile`](crate::Builder::record_profile). See [`Profile`] for an example.
    ///
    /// It only reads some counters, and stops no other call.
    #[doc(alias = "miss_ratio_curve", alias = "mrc")]
    #[must_use]
    pub fn profile(&self) -> Option<Profile> {
        self.engine.parts.profile()
    }

    /// Starts the counts of the [`profile`](Self::profile) afresh, as a change of the bound does too.
    ///
    /// The simulated caches stay warm, so call it after a warm-up to leave the first misses out. It does
    /// not change the [`stats`](Self::stats), and without a profile it does nothing.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, u64>::builder().capacity(100).record_profile().build()?;
    /// cache.get(&1);
    /// cache.reset_profile();
    /// assert_eq!((cache.profile().unwrap().samples, cache.stats().misses), (0, 1));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn reset_profile(&self) {
        self.engine.parts.reset_profile();
    }
}
