//! Why a value left.

/// Why a value left the cache.
///
/// ```
/// use std::sync::mpsc;
/// use waycache::{Cache, RemovalCause};
///
/// let (sender, causes) = mpsc::channel();
/// let cache = Cache::builder()
///     .capacity(1)
///     .eviction_listener(move |_: &u32, _: &u32, cause| sender.send(cause).unwrap())
///     .build()?;
/// cache.insert(1, 10);
/// cache.insert(1, 11);
/// cache.insert(2, 20);
/// assert!(causes.try_iter().eq([RemovalCause::Replaced, RemovalCause::Size]));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// `remove`, `invalidate`, `compute`, `retain`, `invalidate_keys`, `clear` or a permit took it out.
    Explicit,
    /// Another value was written for its key.
    Replaced,
    /// It was evicted from a full set or cache, or for the weight budget, or it could never fit.
    Size,
    /// It had expired, whichever call came across it.
    Expired,
}
