//! The right to load one key.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::Cache;
use crate::engine::{ClaimGuard, Claimant, Claimed, Raw, ToRaw};
use crate::policy::Policy;

/// What [`Cache::claim`] gives. See there for an example.
// Exhaustive, so that a `match` needs no third arm.
#[derive(Debug)]
#[doc(alias = "GuardResult")]
#[must_use = "a permit that is dropped passes to the next waiter"]
pub enum Claim<'c, K, V> {
    /// A value that the caller accepts.
    Found(V),
    /// The key has no such value, and it is the caller's turn to provide one.
    Permit(Permit<'c, K, V>),
}

impl<'c, K, V> Claim<'c, K, V> {
    pub(super) fn new(cache: &'c AnyCache<'c, K, V>, claimed: Claimed<impl ToRaw, V>) -> Self {
        match claimed {
            Claimed::Found(value) => Self::Found(value),
            Claimed::Granted(guard, old) => Self::Permit(Permit {
                guard: guard.through(Handle::Borrowed(cache)),
                old,
            }),
        }
    }
}

/// A cache whose policy, mapper and hasher do not show, as a permit sees it. Each write gives the permit
/// back, and returns whether it has taken effect.
pub(super) trait Issuer<K, V> {
    fn raw(&self) -> Raw<'_>;
    fn store(&self, claimant: &mut Claimant, value: V, ttl: Option<Duration>) -> bool
    where
        K: Clone;
    fn erase(&self, claimant: &mut Claimant) -> bool;
}

pub(super) type AnyCache<'c, K, V> = dyn Issuer<K, V> + Sync + 'c;

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S> Issuer<K, V> for Cache<K, V, P, M, S> {
    fn raw(&self) -> Raw<'_> {
        self.engine.raw()
    }

    fn store(&self, claimant: &mut Claimant, value: V, ttl: Option<Duration>) -> bool
    where
        K: Clone,
    {
        let _running = claimant.frame.enter();
        self.engine.store(claimant, value, ttl, &K::clone, None)
    }

    fn erase(&self, claimant: &mut Claimant) -> bool {
        let _running = claimant.frame.enter();
        self.engine.erase(claimant, None)
    }
}

enum Handle<'c, K, V> {
    Borrowed(&'c AnyCache<'c, K, V>),
    Owned(Arc<dyn Issuer<K, V> + Send + Sync + 'c>),
}

impl<'c, K, V> Handle<'c, K, V> {
    fn get(&self) -> &AnyCache<'c, K, V> {
        match self {
            Self::Borrowed(cache) => *cache,
            Self::Owned(cache) => &**cache,
        }
    }
}

impl<K, V> ToRaw for Handle<'_, K, V> {
    fn to_raw(&self) -> Raw<'_> {
        self.get().raw()
    }
}

/// The right to load one key, from [`Cache::claim`]. It can be sent to another thread, and held
/// across an `await`.
///
/// While it lives, other loading calls for the key wait, and plain reads see the old value. Any
/// other write to the key wins against it. Dropping it lets the next waiter go on, and one that is
/// forgotten keeps them waiting until the [`load_timeout`](crate::Builder::load_timeout), or for ever.
/// Its holder must not make a loading call for the same key, which would wait for the permit.
///
/// A claim that would otherwise wait for its own loader gets a permit that holds nobody back and cannot
/// write.
///
/// ```
/// use waycache::{Cache, Claim};
///
/// /// No two of these run at once for one key.
/// async fn deposit(balances: &Cache<u64, u64>, account: u64, amount: u64) {
///     if let Claim::Permit(permit) = balances.claim_async(&account, |_| false).await {
///         let balance = permit.old().copied().unwrap_or(0);
///         // Await the database here.
///         permit.insert(balance + amount);
///     }
/// }
///
/// let balances = Cache::new(100);
/// futures::executor::block_on(futures::future::join(deposit(&balances, 7, 1), deposit(&balances, 7, 2)));
/// assert_eq!(balances.get(&7), Some(3));
/// ```
#[doc(alias = "PlaceholderGuard")]
#[must_use = "a permit that is dropped passes to the next waiter"]
pub struct Permit<'c, K, V> {
    guard: ClaimGuard<Handle<'c, K, V>>,
    old: Option<V>,
}

impl<K, V> Permit<'_, K, V> {
    /// The value that the key had when the permit was granted.
    #[must_use]
    pub fn old(&self) -> Option<&V> {
        self.old.as_ref()
    }

    /// Stores the value, and returns whether it did. It does not if another write to the key came
    /// first, or if the value could never stay.
    pub fn insert(self, value: V) -> bool
    where
        K: Clone,
    {
        self.store(value, None)
    }

    /// Like [`insert`](Self::insert), with a lifetime as for [`Cache::insert_with_ttl`].
    pub fn insert_with_ttl(self, value: V, ttl: Duration) -> bool
    where
        K: Clone,
    {
        self.store(value, Some(ttl))
    }

    fn store(mut self, value: V, ttl: Option<Duration>) -> bool
    where
        K: Clone,
    {
        let ClaimGuard { cache, claimant } = &mut self.guard;
        cache.get().store(claimant, value, ttl)
    }

    /// Removes the key's value if it has one. Returns `false`, and changes nothing, if another write
    /// to the key came first.
    pub fn remove(mut self) -> bool {
        let ClaimGuard { cache, claimant } = &mut self.guard;
        cache.get().erase(claimant)
    }

    /// The same permit, which has a handle of its own on the cache and so can go to a spawned thread or task.
    ///
    /// # Panics
    ///
    /// If the permit is for another cache.
    ///
    /// # Examples
    ///
    /// ```
    /// use waycache::{Cache, Claim};
    ///
    /// let cache = Cache::new(100);
    /// if let Claim::Permit(permit) = cache.claim(&1, |_| true) {
    ///     let permit = permit.into_owned(&cache);
    ///     std::thread::spawn(move || permit.insert("filled later"));
    /// }
    /// assert_eq!(cache.get_or_insert_with(&1, || unreachable!()), "filled later");
    /// ```
    #[track_caller]
    pub fn into_owned<P: Policy<K, V> + 'static, M: 'static, S: 'static>(
        self,
        cache: &Cache<K, V, P, M, S>,
    ) -> Permit<'static, K, V>
    where
        K: Eq + 'static,
        V: Clone + 'static,
        Cache<K, V, P, M, S>: Send + Sync,
    {
        assert!(
            std::ptr::eq(&cache.engine.parts, self.guard.cache.to_raw().parts),
            "the permit is for another cache"
        );
        let handle = Handle::Owned(Arc::new(cache.share()));
        Permit {
            guard: self.guard.through(handle),
            old: self.old,
        }
    }
}

/// Shows neither the key nor the value: they may be secret.
impl<K, V> fmt::Debug for Permit<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").finish_non_exhaustive()
    }
}
