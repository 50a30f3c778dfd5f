//! The calls that load one key.

use std::convert::{Infallible, identity};
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use crate::engine::ErrorSharing;
use crate::policy::Policy;
use crate::{Cache, SetMapper, ToKey};

/// Loading.
///
/// These calls return the cached value, or else run the loader and cache its result. They share
/// these rules:
///
/// - A key has one load at a time. Other callers of that key, sync or async, wait for its value.
/// - If the leader fails, panics or is cancelled, one waiter runs its own loader. Only
///   [`get_or_load`](Self::get_or_load) gives the error to them all.
/// - A write, removal, `retain` or `clear` during the load wins. The loaded value then goes only
///   to the leader and to those already waiting. Later callers wait for it to end, and load again.
/// - A load that takes longer than the [`load_timeout`](crate::Builder::load_timeout) loses its key.
/// - Past [`refresh_after`](crate::Builder::refresh_after), one caller loads while the others get
///   the old value at once.
/// - A caller inside a loader, whose wait would lead back to that loader, loads for itself and caches
///   nothing. The cache cannot see that a loader waits for a spawned task or a stolen job, or what the
///   holder of a [`Permit`](crate::Permit) does. Such code must not wait for the same key: give it
///   [`try_claim`](Self::try_claim).
///
/// A miss makes the key with [`ToOwned`], so pass `&str` for a `String` key. For one such as
/// `Arc<str>`, pass the key or a [`Borrowed`](crate::Borrowed).
///
/// A sync call blocks its thread while it waits, so use the async ones on an executor.
// The states are named so that the futures can be `Send`: see `Engine`.
impl<K, V, P, M, S, SetState, SlotState> Cache<K, V, P, M, S>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
    /// Returns the key's value, loading it if need be.
    ///
    /// # Panics
    ///
    /// If `load` keeps asking for its own key, directly or through other loads, more than 16 deep.
    ///
    /// # Examples
    ///
    /// ```
    /// let lengths: waycache::Cache<String, usize> = waycache::Cache::new(100);
    /// assert_eq!(lengths.get_or_insert_with("four", || 4), 4);
    /// assert_eq!(lengths.get_or_insert_with("four", || unreachable!()), 4);
    /// ```
    #[doc(alias = "get_with", alias = "get_with_by_ref")]
    #[doc(alias = "or_insert_with", alias = "or_insert")]
    #[doc(alias = "or_default")]
    #[inline]
    pub fn get_or_insert_with<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        infallible(self.try_get_or_insert_with(key, || Ok(load())))
    }

    /// Returns the key's value, loading it with a function that may fail.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`, which is not cached. A failed refresh returns the
    /// old value instead, if that is still there. Waiters then try one after the other: to give them
    /// all one error, use [`get_or_load`](Self::get_or_load).
    ///
    /// # Panics
    ///
    /// As [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Examples
    ///
    /// ```
    /// let numbers: waycache::Cache<String, u32> = waycache::Cache::new(100);
    /// assert_eq!(numbers.try_get_or_insert_with("42", || "42".parse()), Ok(42));
    /// assert!(numbers.try_get_or_insert_with("x", || "x".parse()).is_err());
    /// assert!(!numbers.contains_key("x"));
    /// ```
    #[doc(alias = "get_or_insert_with")]
    #[inline]
    pub fn try_get_or_insert_with<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.engine.load(key, load, &ErrorSharing::OWN)
    }

    /// Returns the key's value, loading it with a function whose error all waiters share.
    ///
    /// # Errors
    ///
    /// The error of the load that this caller ran or waited for, which is not cached. A waiter that
    /// expects another type of error loads for itself. A failed refresh returns the old value
    /// instead, if that is still there.
    ///
    /// # Panics
    ///
    /// As [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Examples
    ///
    /// ```
    /// let numbers: waycache::Cache<String, u32> = waycache::Cache::new(100);
    /// assert_eq!(numbers.get_or_load("42", || "42".parse()), Ok(42));
    /// assert!(numbers.get_or_load("x", || "x".parse()).is_err());
    /// ```
    #[doc(alias = "try_get_with", alias = "try_get_with_by_ref")]
    #[doc(alias = "optionally_get_with")]
    #[doc(
        alias = "optionally_get_with_by_ref",
        alias = "get_or_try_insert_with",
        alias = "or_try_insert_with"
    )]
    #[doc(alias = "or_optionally_insert_with")]
    #[inline]
    pub fn get_or_load<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        E: Send + Sync + 'static,
    {
        self.engine.load(key, load, &ErrorSharing::SHARED)
    }

    /// Returns the key's value, awaiting `load` if need be. It works on any executor.
    ///
    /// Dropping the future cancels its load, and a waiter takes over. For a load that outlives its caller,
    /// give a task the permit from [`claim_async`](Self::claim_async), by [`Permit::into_owned`](crate::Permit::into_owned).
    ///
    /// # Panics
    ///
    /// As [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Examples
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache = waycache::Cache::new(100);
    /// assert_eq!(cache.get_or_insert_async(&7, async { 49 }).await, 49);
    /// # });
    /// ```
    #[doc(alias = "get_with", alias = "get_with_by_ref")]
    #[doc(alias = "or_insert_with")]
    pub fn get_or_insert_async<'c, Q>(
        &'c self,
        key: &Q,
        load: impl Future<Output = V>,
    ) -> impl Future<Output = V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        (SetState, SlotState): 'c,
    {
        self.engine
            .load_async(key, load, ErrorSharing::OWN, Ok, infallible)
    }

    /// Returns the key's value, awaiting a `load` that may fail. It works on any executor.
    ///
    /// # Errors
    ///
    /// As [`try_get_or_insert_with`](Self::try_get_or_insert_with).
    ///
    /// # Panics
    ///
    /// As [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Examples
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache: waycache::Cache<u32, u32> = waycache::Cache::new(100);
    /// let result = cache.try_get_or_insert_async(&7, async { Err("timed out") }).await;
    /// assert_eq!(result, Err("timed out"));
    /// # });
    /// ```
    #[doc(alias = "get_or_insert_async")]
    pub fn try_get_or_insert_async<'c, Q, E>(
        &'c self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, E>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        (SetState, SlotState): 'c,
    {
        self.engine
            .load_async(key, load, ErrorSharing::OWN, identity, identity)
    }

    /// Like [`get_or_load`](Self::get_or_load), with a future. It works on any executor.
    ///
    /// # Errors
    ///
    /// As [`get_or_load`](Self::get_or_load).
    ///
    /// # Examples
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache: waycache::Cache<u32, u32> = waycache::Cache::new(100);
    /// let result = cache.get_or_load_async(&7, async { Err("timed out") }).await;
    /// assert_eq!(*result.unwrap_err(), "timed out");
    /// # });
    /// ```
    #[doc(alias = "try_get_with", alias = "try_get_with_by_ref")]
    #[doc(alias = "optionally_get_with")]
    #[doc(alias = "optionally_get_with_by_ref", alias = "or_try_insert_with")]
    #[doc(alias = "or_optionally_insert_with")]
    pub fn get_or_load_async<'c, Q, E>(
        &'c self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        E: Send + Sync + 'static,
        (SetState, SlotState): 'c,
    {
        self.engine
            .load_async(key, load, ErrorSharing::SHARED, identity, identity)
    }
}

fn infallible<V>(result: Result<V, Infallible>) -> V {
    let Ok(value) = result;
    value
}
