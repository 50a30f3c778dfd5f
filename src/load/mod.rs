//! Loading a missing value once, however many callers ask for it.
//!
//! A caller that misses looks for a [`Flight`](flight::Flight) of its key in a lock-free roster.
//! If there is none it adds one and leads it; otherwise it waits. This is the only module in which
//! a thread may block. Sync and async callers share every step but the waiting and the running of
//! the loader.

mod cycle;
mod flight;
mod leader;
mod void;

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use crate::ops::Access;
use crate::policy::Policy;
use crate::{Cache, SetMapper};
use flight::{Joined, Waiter};
use leader::Leader;

pub(crate) use flight::Flights;

/// What a loading caller does next.
enum Turn<'c, K, V, P: Policy<K, V>, M, S> {
    Return(V),
    Wait(Waiter<K, V>),
    Lead(Leader<'c, K, V, P, M, S>),
}

/// Loading.
///
/// These calls return the cached value, or else run the loader and cache its result. They share
/// these rules:
///
/// - A key has one load at a time. Other callers of that key, sync or async, wait for its value.
/// - If the leader fails, panics or is cancelled, a waiter runs its own loader.
/// - A write, removal, `retain` or `clear` during the load wins. The loaded value then goes only
///   to the leader and to those already waiting. Later callers wait for it to end, and load again.
/// - Past [`refresh_after`](crate::Builder::refresh_after), one caller loads while the others get
///   the old value at once.
///
/// A miss clones the key with [`ToOwned`], so pass `&str` for a `String` key, but `&K` for one such as
/// `Arc<str>`.
///
/// Waiters take over from failing leaders one at a time, so put a timeout around the whole call, and
/// not only inside the loader. A sync call blocks its thread while it waits, so use the async
/// ones on an executor.
impl<K, V, P, M, S> Cache<K, V, P, M, S>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V>,
    S: BuildHasher,
{
    /// Returns the key's value, loading it if need be.
    ///
    /// # Panics
    ///
    /// If `load` asks for its own key, directly or through other loads. It would wait for ever.
    ///
    /// # Examples
    ///
    /// ```
    /// let lengths: waycache::Cache<String, usize> = waycache::Cache::new(100);
    /// assert_eq!(lengths.get_or_insert_with("four", || 4), 4);
    /// assert_eq!(lengths.get_or_insert_with("four", || unreachable!()), 4);
    /// ```
    #[inline]
    #[doc(alias = "get_with")]
    pub fn get_or_insert_with<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(load()));
        value
    }

    /// Returns the key's value, loading it with a function that may fail.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`, which is not cached. A failed refresh returns the
    /// old value instead, if that is still there.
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
    #[inline]
    #[doc(alias = "try_get_with")]
    pub fn try_get_or_insert_with<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        if let Some(value) = self.with_value(key, Access::UseFresh, V::clone) {
            return Ok(value);
        }
        std::hint::cold_path();
        loop {
            match self.take_turn(key) {
                Turn::Return(value) => return Ok(value),
                Turn::Wait(waiter) => {
                    if let Some(value) = waiter.wait() {
                        return Ok(value);
                    }
                }
                Turn::Lead(leader) => {
                    let result = leader.run(load);
                    return leader.finish(key, result);
                }
            }
        }
    }

    /// Returns the key's value, awaiting `load` if need be. It works on any executor.
    ///
    /// Dropping the future cancels its load, and a waiter takes over.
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
    pub async fn get_or_insert_async<Q>(&self, key: &Q, load: impl Future<Output = V>) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        let load = async { Ok::<V, Infallible>(load.await) };
        let Ok(value) = self.try_get_or_insert_async(key, load).await;
        value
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
    pub async fn try_get_or_insert_async<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        if let Some(value) = self.with_value(key, Access::UseFresh, V::clone) {
            return Ok(value);
        }
        let leader = loop {
            match self.take_turn(key) {
                Turn::Return(value) => return Ok(value),
                Turn::Wait(waiter) => {
                    if let Some(value) = waiter.wait_async().await {
                        return Ok(value);
                    }
                }
                Turn::Lead(leader) => break leader,
            }
        };
        let result = leader.run_async(load).await;
        leader.finish(key, result)
    }

    #[inline(never)]
    fn take_turn<Q>(&self, key: &Q) -> Turn<'_, K, V, P, M, S>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        // Both arms look again: a load may have ended since the caller's miss.
        match self.flights.join(self.capacity(), self.place(key), key) {
            Joined::Following(waiter) => match self.peek(key) {
                Some(value) => {
                    drop(waiter);
                    Turn::Return(value)
                }
                None => Turn::Wait(waiter),
            },
            Joined::Leading(flight) => {
                let mut leader = Leader::new(self, flight);
                match leader.run(|| self.with_value(key, Access::PeekFresh, V::clone)) {
                    Some(value) => {
                        drop(leader);
                        Turn::Return(value)
                    }
                    None => {
                        leader.start();
                        Turn::Lead(leader)
                    }
                }
            }
        }
    }
}
