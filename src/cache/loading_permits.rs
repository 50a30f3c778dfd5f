//! The calls that hand the permit to load a key to their caller.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::permit::AnyCache;
use crate::policy::Policy;
use crate::{Cache, Claim, Permit, SetMapper, ToKey};

/// Loading with a [`Permit`], by the rules of [`get_or_insert_with`](Self::get_or_insert_with) and its kin.
// The states are named so that the futures can be `Send`: see `Engine`.
impl<K, V, P, M, S, SetState, SlotState> Cache<K, V, P, M, S>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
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
