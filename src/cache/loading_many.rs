//! The calls that load many keys at once.

use std::future::ready;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use crate::engine::Runs;
use crate::policy::Policy;
use crate::services::flights::calls::Waits;
use crate::{Cache, SetMapper};

/// Loading in bulk, by the rules of [`get_or_insert_with`](Self::get_or_insert_with) and its kin.
// The states are named so that the futures can be `Send`: see `Engine`.
impl<K, V, P, M, S, SetState, SlotState> Cache<K, V, P, M, S>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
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
        let keys = keys.into_iter().collect();
        finish(
            self.engine
                .load_all(keys, load, Runs::Repeatedly, Waits::AsThread),
        )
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
        let keys = keys.into_iter().collect();
        self.engine
            .load_all(keys, load, Runs::Repeatedly, Waits::AsTask)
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
        let keys = keys.into_iter().collect();
        finish(
            self.engine
                .load_all(keys, load, Runs::Once, Waits::AsThread),
        )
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
        let keys = keys.into_iter().collect();
        self.engine
            .load_all(keys, once(load), Runs::Once, Waits::AsTask)
    }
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
