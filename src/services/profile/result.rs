//! What a profile tells its user.

use std::ops::Deref;
use std::{fmt, slice};

use super::{Bounds, POINTS};

/// With fewer samples, chance alone moves a hit ratio by several points.
pub(super) const ENOUGH_SAMPLES: u64 = 1_000;

/// What another size would bring, and why the cache misses. It comes from
/// [`Cache::profile`](crate::Cache::profile), and displays as a table.
///
/// The figures are estimates from a sample of the keys. They cover the lookups since the cache was built,
/// its bound last changed, or [`reset_profile`](crate::Cache::reset_profile) was called.
///
/// ```
/// let cache = waycache::Cache::builder().capacity(100).record_profile().build()?;
/// for key in (0..150).cycle().take(30_000) {
///     cache.get_or_insert_with(&key, || ());
/// }
///
/// let profile = cache.profile().unwrap();
/// let twice = profile.curve[3];
/// assert!(twice.size == 200 && twice.hit_ratio > 0.99);
/// assert!(profile.misses.evicted > 0.9);
/// println!("{profile}");
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// The hit ratios at 1/4, 1/2, 1, 2 and 4 times the bound. It is empty if the cache has no bound.
    pub curve: Curve,
    /// Why the cache has missed, at its own size.
    pub misses: MissCauses,
    /// How many lookups the estimates rest on.
    pub samples: u64,
    pub(super) requests: u64,
    pub(super) has_sampled_misses: bool,
    pub(super) bounds: Bounds,
}

impl Profile {
    /// Whether there are enough [`samples`](Self::samples) to act on. If not, the table says so.
    ///
    /// ```
    /// let cache = waycache::Cache::<u64, u64>::builder().capacity(100).record_profile().build()?;
    /// assert!(!cache.profile().unwrap().has_enough_samples());
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    #[must_use]
    pub fn has_enough_samples(&self) -> bool {
        self.samples >= ENOUGH_SAMPLES
    }
}

impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile")
            .field("curve", &self.curve)
            .field("misses", &self.misses)
            .field("samples", &self.samples)
            .finish_non_exhaustive()
    }
}

/// The points of a [`Profile`], from the smallest size to the largest. It is a slice that can be copied,
/// so a loop over it leaves the profile whole.
#[derive(Clone, Copy, PartialEq)]
pub struct Curve(pub(super) Option<[CurvePoint; POINTS]>);

impl Deref for Curve {
    type Target = [CurvePoint];

    fn deref(&self) -> &[CurvePoint] {
        self.0.as_slice().as_flattened()
    }
}

impl IntoIterator for Curve {
    type Item = CurvePoint;
    type IntoIter = std::vec::IntoIter<CurvePoint>;

    fn into_iter(self) -> Self::IntoIter {
        // An array's iterator would put the number of points into the API.
        Vec::from(&*self).into_iter()
    }
}

impl<'c> IntoIterator for &'c Curve {
    type Item = &'c CurvePoint;
    type IntoIter = slice::Iter<'c, CurvePoint>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Debug for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

/// The hit ratio that a cache of one size would have had. See [`Profile`] for an example.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The weight budget if the cache has one, and otherwise the capacity. Where it has both, the capacity
    /// is scaled along with the weight.
    pub size: u64,
    /// From 0 to 1, and 0 before the first lookup. At the cache's own size it is exact.
    pub hit_ratio: f64,
}

/// The shares of a cache's misses by their cause, which sum to 1. Until a miss has been sampled, all is
/// `new`. See [`Profile`] for an example.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct MissCauses {
    /// The key has had no value within the reach of the largest size: it is not among the most recently
    /// used keys that would fill that size, and that size would not have kept it either. An unbounded cache
    /// reaches back about a million keys, or four times its entries if that is more.
    pub new: f64,
    /// The value was evicted, or was too heavy to store, and would otherwise still be good.
    pub evicted: f64,
    /// The value's lifetime has ended, whether or not it was evicted before.
    pub expired: f64,
    /// The key was removed, invalidated or cleared, whether or not it was evicted before.
    pub removed: f64,
}
