//! Placing keys in sets.

use std::fmt;

/// Chooses the set in which a key lives.
///
/// Implement it for the key type, and for each borrowed form that you look up by. Equivalent keys
/// must always get the same set. If they do not, lookups miss and a key may be stored twice, but
/// memory stays safe.
///
/// ```
/// use waycache::{Cache, SetMapper};
///
/// /// Gives each one-letter prefix a set of its own.
/// struct ByPrefix;
///
/// impl<Q: AsRef<str> + ?Sized> SetMapper<Q> for ByPrefix {
///     fn set_of(&self, key: &Q, _hash: u64, sets: usize) -> usize {
///         key.as_ref().bytes().next().map_or(0, |prefix| usize::from(prefix) % sets)
///     }
/// }
///
/// let cache = Cache::builder().sets(26).ways(8).mapper(ByPrefix).build()?;
/// cache.insert(String::from("a/1"), 1);
/// assert_eq!(cache.get("a/1"), Some(1));
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot choose a set for a `{Q}`",
    note = "a closure given to `set_mapper` serves the key type alone; to look up by a borrowed \
            form, implement `SetMapper` for a type of your own and give it to `mapper`"
)]
pub trait SetMapper<Q: ?Sized> {
    /// Returns a set below `sets`. `hash` is the key's hash, with all bits well mixed.
    ///
    /// The operation that asked panics if the result is out of range.
    fn set_of(&self, key: &Q, hash: u64, sets: usize) -> usize;
}

/// The default mapper, which spreads keys over all sets by their hash.
///
/// ```
/// use waycache::{ByHash, SetMapper};
///
/// /// Gives each tenant four sets, and spreads its keys over those.
/// struct FourSetsEach;
///
/// impl SetMapper<(usize, u64)> for FourSetsEach {
///     fn set_of(&self, key: &(usize, u64), hash: u64, _sets: usize) -> usize {
///         key.0 * 4 + ByHash.set_of(key, hash, 4)
///     }
/// }
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ByHash;

impl<Q: ?Sized> SetMapper<Q> for ByHash {
    #[inline]
    fn set_of(&self, _key: &Q, hash: u64, sets: usize) -> usize {
        ((u128::from(hash) * sets as u128) >> 64) as usize
    }
}

type MapKey<K> = dyn Fn(&K, usize) -> usize + Send + Sync;

/// The mapper that [`Builder::set_mapper`](crate::Builder::set_mapper) makes of a closure. It gives
/// such a cache a type that can be written down.
///
/// ```
/// use waycache::{Cache, FnMapper, policy::Lru};
///
/// type Key = (u32, u64);
///
/// let cache: Cache<Key, String, Lru, FnMapper<Key>> = Cache::builder()
///     .sets(4)
///     .ways(32)
///     .policy(Lru)
///     .set_mapper(|key: &Key, sets| key.0 as usize % sets)
///     .build()?;
/// # Ok::<(), waycache::BuildError>(())
/// ```
pub struct FnMapper<K>(pub(crate) Box<MapKey<K>>);

impl<K> SetMapper<K> for FnMapper<K> {
    #[inline]
    fn set_of(&self, key: &K, _hash: u64, sets: usize) -> usize {
        (self.0)(key, sets)
    }
}

impl<K> fmt::Debug for FnMapper<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FnMapper").finish_non_exhaustive()
    }
}
