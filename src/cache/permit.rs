//! The right to load one key.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use crate::Cache;
use crate::engine::{Claimed, Grant, Hold, Issuer, Loaded};
use crate::policy::Policy;
use crate::services::expiry::Lifetime;
use crate::services::flights::SharedError;

/// What [`Cache::claim`] gives. See there for an example.
// Exhaustive, so that a `match` needs no third arm.
#[derive(Debug)]
#[must_use = "a permit that is dropped passes to the next waiter"]
pub enum Claim<'c, K, V> {
    /// A value that the caller accepts.
    Found(V),
    /// The key has no such value, and it is the caller's turn to provide one.
    Permit(Permit<'c, K, V>),
}

impl<'c, K, V> Claim<'c, K, V> {
    pub(super) fn new<E: Issuer<K, V>>(
        cache: &'c Erased<'c, K, V>,
        claimed: Claimed<Hold<&E, K, V>, V>,
    ) -> Self {
        match claimed {
            Claimed::Found(value) => Self::Found(value),
            Claimed::Granted(hold, old) => {
                let hold = hold.through(Handle::Borrowed(cache));
                Self::Permit(Permit { hold, old })
            }
            Claimed::Failed(_) => unreachable!("a claim shares no error"),
        }
    }
}

/// A cache whose policy, mapper and hasher do not show.
pub(super) type Erased<'c, K, V> = dyn Issuer<K, V> + Sync + 'c;

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S> Issuer<K, V> for Cache<K, V, P, M, S> {
    fn store(&self, grant: Grant, loaded: Loaded<'_, K, V>) -> bool {
        self.engine.store(grant, loaded)
    }

    fn erase(&self, grant: Grant) -> bool {
        self.engine.erase(grant)
    }

    fn abandon(&self, grant: Grant, error: Option<SharedError>) {
        self.engine.abandon(grant, error);
    }
}

enum Handle<'c, K, V> {
    Borrowed(&'c Erased<'c, K, V>),
    Shared(Arc<dyn Issuer<K, V> + Send + Sync + 'c>),
}

impl<'c, K, V> Deref for Handle<'c, K, V> {
    type Target = Erased<'c, K, V>;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Borrowed(cache) => *cache,
            Self::Shared(cache) => &**cache,
        }
    }
}

/// The right to load one key, from [`Cache::claim`]. It can be sent to another thread, and held
/// across an `await`.
///
/// While it lives, other loading calls for the key wait, and plain reads see the old value. Any
/// other write to the key wins against it. Dropping it lets the next waiter go on, and one that is
/// forgotten keeps them waiting for ever.
///
/// Two kinds of claim get a permit that holds nobody back and cannot write: one that would otherwise
/// wait for its own loader, and one for which a poor hasher leaves no room among the loads in flight.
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
#[must_use = "a permit that is dropped passes to the next waiter"]
pub struct Permit<'c, K, V> {
    hold: Hold<Handle<'c, K, V>, K, V>,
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
        self.store(value, Lifetime::Usual)
    }

    /// Like [`insert`](Self::insert), with a lifetime as for [`Cache::insert_with_ttl`].
    pub fn insert_with_ttl(self, value: V, ttl: Duration) -> bool
    where
        K: Clone,
    {
        self.store(value, Lifetime::Of(ttl))
    }

    fn store(self, value: V, lifetime: Lifetime) -> bool
    where
        K: Clone,
    {
        self.hold.store(Loaded {
            value,
            lifetime,
            copy_key: &K::clone,
            is_shared_if_void: false,
        })
    }

    /// Removes the key's value if it has one. Returns `false`, and changes nothing, if another write
    /// to the key came first.
    pub fn remove(self) -> bool {
        self.hold.erase()
    }

    /// The same permit, which keeps its cache alive and so can go to a spawned thread or task.
    ///
    /// # Panics
    ///
    /// If the permit is for another cache.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::Arc;
    /// use waycache::{Cache, Claim};
    ///
    /// let cache = Arc::new(Cache::new(100));
    /// if let Claim::Permit(permit) = cache.claim(&1, |_| true) {
    ///     let permit = permit.into_owned(&cache);
    ///     std::thread::spawn(move || permit.insert("filled later"));
    /// }
    /// assert_eq!(cache.get_or_insert_with(&1, || unreachable!()), "filled later");
    /// ```
    #[track_caller]
    pub fn into_owned<P: Policy<K, V> + 'static, M: 'static, S: 'static>(
        self,
        cache: &Arc<Cache<K, V, P, M, S>>,
    ) -> Permit<'static, K, V>
    where
        K: Eq + 'static,
        V: Clone + 'static,
        Cache<K, V, P, M, S>: Send + Sync,
    {
        let handle = Handle::Shared(Arc::<Cache<K, V, P, M, S>>::clone(cache));
        assert!(
            std::ptr::addr_eq(&*handle, self.hold.issuer()),
            "the permit is for another cache"
        );
        Permit {
            hold: self.hold.through(handle),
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
