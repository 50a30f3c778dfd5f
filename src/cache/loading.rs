//! The loading calls.

use std::convert::{Infallible, identity};
use std::future::ready;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use equivalent::Equivalent;

use super::permit::AnyCache;
use crate::engine::{Failure, Loader, Patience};
use crate::policy::Policy;
use crate::{Cache, Claim, Permit, SetMapper, ToKey};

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
///   holder of a [`Permit`] does. Such code must not wait for the same key: give it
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
        self.engine.load(key, load, Failure::own)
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
    #[doc(alias = "optionally_get_with_by_ref", alias = "or_try_insert_with")]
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
        self.engine.load(key, load, Failure::shared)
    }

    /// Returns the key's value, awaiting `load` if need be. It works on any executor.
    ///
    /// Dropping the future cancels its load, and a waiter takes over. For a load that outlives its caller,
    /// give a task the permit from [`claim_async`](Self::claim_async), by [`Permit::into_owned`].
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
            .load_async(key, load, Failure::own(), Ok, infallible)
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
            .load_async(key, load, Failure::own(), identity, identity)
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
            .load_async(key, load, Failure::shared(), identity, identity)
    }

    /// Returns the values of `keys` in order, loading all that are missing in bulk.
    ///
    /// `load` gets the distinct keys that are neither cached nor being loaded, and is not called if
    /// there are none. Then the call waits for the others' loads, and `load` runs again for the keys of
    /// any that failed. So `None` always means that a loader left the key out. Pairs that were not asked
    /// for are ignored.
    ///
    /// A value that is due for a refresh counts as missing. If `load` leaves its key out, it is removed.
    ///
    /// Calls that overlap in any order do not deadlock. A call does not wait for a load that a write has
    /// voided: such a key goes to `load` too, and is not cached.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`, of which nothing is cached. But if every key that `load` was
    /// given has a value that is merely due for a refresh, the call returns those values instead.
    ///
    /// # Examples
    ///
    /// ```
    /// let squares = waycache::Cache::new(100);
    /// squares.insert(2, 4);
    /// let values = squares.get_or_load_all(&[1, 2, 3], |missing| {
    ///     assert_eq!(missing, [1, 3]);
    ///     Ok::<_, std::io::Error>([(3, 9)])
    /// })?;
    /// assert_eq!(values, [None, Some(4), Some(9)]);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[doc(alias = "get_all")]
    pub fn get_or_load_all<'k, I, E>(
        &self,
        keys: impl IntoIterator<Item = &'k K>,
        mut load: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<Vec<Option<V>>, E>
    where
        K: Hash + Clone + 'k,
        M: SetMapper<K>,
        I: IntoIterator<Item = (K, V)>,
    {
        let load = |missing| ready(load(missing));
        finish(self.engine.load_all(
            keys.into_iter().collect(),
            load,
            Loader::Repeatable,
            Patience::Thread,
        ))
    }

    /// Like [`get_or_load_all`](Self::get_or_load_all), with a loader that returns a future.
    ///
    /// # Errors
    ///
    /// As [`get_or_load_all`](Self::get_or_load_all).
    ///
    /// # Examples
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let squares = waycache::Cache::new(100);
    /// let load = |missing: Vec<u32>| async { Ok::<_, ()>(missing.into_iter().map(|n| (n, n * n))) };
    /// assert_eq!(squares.get_or_load_all_async(&[2, 3], load).await, Ok(vec![Some(4), Some(9)]));
    /// # });
    /// ```
    pub fn get_or_load_all_async<'c, 'k, F, I, E>(
        &'c self,
        keys: impl IntoIterator<Item = &'k K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, E>>
    where
        K: Hash + Clone + 'k,
        M: SetMapper<K>,
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
        (SetState, SlotState): 'c,
    {
        self.engine.load_all(
            keys.into_iter().collect(),
            load,
            Loader::Repeatable,
            Patience::Task,
        )
    }

    /// Like [`get_or_load_all`](Self::get_or_load_all), with a loader that can run only once.
    ///
    /// Once it has run, a key is also `None` if another caller's load of it gives no value, whatever the
    /// reason. Prefer `get_or_load_all` where that must differ from a key that does not exist.
    ///
    /// # Errors
    ///
    /// As [`get_or_load_all`](Self::get_or_load_all).
    pub fn get_or_load_many<'k, I, E>(
        &self,
        keys: impl IntoIterator<Item = &'k K>,
        load: impl FnOnce(Vec<K>) -> Result<I, E>,
    ) -> Result<Vec<Option<V>>, E>
    where
        K: Hash + Clone + 'k,
        M: SetMapper<K>,
        I: IntoIterator<Item = (K, V)>,
    {
        let load = once(|missing| ready(load(missing)));
        finish(self.engine.load_all(
            keys.into_iter().collect(),
            load,
            Loader::Once,
            Patience::Thread,
        ))
    }

    /// Like [`get_or_load_many`](Self::get_or_load_many), with a loader that returns a future.
    ///
    /// # Errors
    ///
    /// As [`get_or_load_all`](Self::get_or_load_all).
    pub fn get_or_load_many_async<'c, 'k, F, I, E>(
        &'c self,
        keys: impl IntoIterator<Item = &'k K>,
        load: impl FnOnce(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, E>>
    where
        K: Hash + Clone + 'k,
        M: SetMapper<K>,
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
        (SetState, SlotState): 'c,
    {
        self.engine.load_all(
            keys.into_iter().collect(),
            once(load),
            Loader::Once,
            Patience::Task,
        )
    }

    /// Returns the key's value if `is_fresh` accepts it, or else the [`Permit`] to load it. If another
    /// caller has that, it waits, and then judges the new value.
    ///
    /// So `|_| true` loads what is missing, and `|_| false` takes turns with all other loads of the
    /// key. `is_fresh` may see a value more than once. A value that is due for a
    /// [refresh](crate::Builder::refresh_after) gives a permit too, unless another caller has it.
    ///
    /// A waiter that has turned down one new value judges the next only when its turn comes, which is
    /// after those who have turned down none.
    ///
    /// ```
    /// use waycache::{Cache, Claim};
    ///
    /// let versions = Cache::new(100);
    /// versions.insert("config", 1);
    /// let version = match versions.claim(&"config", |version| *version >= 2) {
    ///     Claim::Found(version) => version,
    ///     Claim::Permit(permit) => {
    ///         assert_eq!(permit.old(), Some(&1));
    ///         permit.insert(2);
    ///         2
    ///     }
    /// };
    /// assert_eq!(versions.get("config"), Some(version));
    /// ```
    #[doc(alias = "get_value_or_guard", alias = "or_insert_with_if")]
    #[doc(alias = "get_with_if", alias = "and_try_compute_with")]
    pub fn claim<Q>(&self, key: &Q, is_fresh: impl FnMut(&V) -> bool) -> Claim<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        Self: Sync,
    {
        self.claim_timeout(key, is_fresh, Duration::MAX)
            .expect("it waits for as long as it takes")
    }

    /// Like [`claim`](Self::claim), but it returns `None` if it has waited for `timeout`. That counts by the
    /// system's clock, and also by a [clock of your own](crate::Builder::clock).
    ///
    /// ```
    /// let cache = waycache::Cache::<u32, u32>::new(100);
    /// let _permit = cache.claim(&1, |_| true);
    /// assert!(cache.claim_timeout(&1, |_| true, std::time::Duration::from_millis(1)).is_none());
    /// ```
    #[doc(alias = "get_value_or_guard")]
    pub fn claim_timeout<Q>(
        &self,
        key: &Q,
        is_fresh: impl FnMut(&V) -> bool,
        timeout: Duration,
    ) -> Option<Claim<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        Self: Sync,
    {
        Some(Claim::new(self, self.engine.claim(key, is_fresh, timeout)?))
    }

    /// Like [`claim`](Self::claim), but it waits as a task. See [`Permit`] for an example.
    #[doc(alias = "and_compute_with", alias = "and_try_compute_with")]
    #[doc(alias = "get_value_or_guard_async", alias = "entry_async")]
    #[doc(alias = "get_with_if", alias = "or_insert_with_if")]
    pub fn claim_async<'c, Q>(
        &'c self,
        key: &Q,
        is_fresh: impl FnMut(&V) -> bool,
    ) -> impl Future<Output = Claim<'c, K, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        Self: Sync,
        (SetState, SlotState): 'c,
    {
        let (cache, claim): (&AnyCache<'c, K, V>, _) =
            (self, self.engine.claim_async(key, is_fresh));
        async move { Claim::new(cache, claim.await) }
    }

    /// Like [`claim`](Self::claim), but it never waits: it returns `None` instead.
    ///
    /// ```
    /// let cache = waycache::Cache::<u32, u32>::new(100);
    /// let first = cache.try_claim(&1, |_| true);
    /// assert!(first.is_some() && cache.try_claim(&1, |_| true).is_none());
    /// ```
    #[doc(alias = "and_try_compute_if_nobody_else")]
    pub fn try_claim<Q>(&self, key: &Q, is_fresh: impl FnMut(&V) -> bool) -> Option<Claim<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        Self: Sync,
    {
        self.claim_timeout(key, is_fresh, Duration::ZERO)
    }

    /// Like [`get`](Self::get), but if the value is due for a [refresh](crate::Builder::refresh_after)
    /// and nobody is loading it, `spawn` gets the permit. It should reload the value on a thread or
    /// executor of yours, so that every caller has the old value at once.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let rates = waycache::Cache::builder().capacity(100).refresh_after(Duration::ZERO).build()?;
    /// rates.insert("EUR", 1.08);
    ///
    /// let mut reload = None;
    /// let rate = rates.get_and_refresh(&"EUR", |permit| {
    ///     reload = Some(std::thread::spawn(move || permit.insert(1.09)));
    /// });
    /// assert_eq!(rate, Some(1.08));
    /// reload.unwrap().join().unwrap();
    /// assert_eq!(rates.get("EUR"), Some(1.09));
    /// # Ok::<(), waycache::BuildError>(())
    /// ```
    pub fn get_and_refresh<Q>(
        &self,
        key: &Q,
        spawn: impl FnOnce(Permit<'static, K, V>),
    ) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        Self: Send + Sync,
        K: 'static,
        V: 'static,
        P: 'static,
        M: 'static,
        S: 'static,
    {
        let (value, claimed) = self.engine.get_and_claim_refresh(key)?;
        if let Some(Claim::Permit(permit)) = claimed.map(|claimed| Claim::new(self, claimed)) {
            spawn(permit.into_owned(self));
        }
        Some(value)
    }
}

fn infallible<V>(result: Result<V, Infallible>) -> V {
    let Ok(value) = result;
    value
}

fn once<A, R>(function: impl FnOnce(A) -> R) -> impl FnMut(A) -> R {
    let mut function = Some(function);
    move |argument| function.take().expect("the engine calls it once")(argument)
}

/// Runs a bulk call whose loader is ready at once, and which waits by blocking the thread.
fn finish<F: Future>(call: F) -> F::Output {
    match pin!(call).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a blocking call is never pending"),
    }
}
