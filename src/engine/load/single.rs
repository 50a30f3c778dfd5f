//! Loading one key with a closure or a future.

use std::any::TypeId;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;

use equivalent::Equivalent;

use super::claim::{Claimed, Patience, Taste};
use super::hold::{Hold, Loaded};
use super::key::ToKey;
use crate::engine::{Access, Engine};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, States};
use crate::services::expiry::Lifetime;
use crate::services::flights::cycle::{self, Frame};
use crate::services::flights::{SharedError, block_on};
use crate::table::Place;

/// What becomes of a loader's error `E`.
pub(crate) trait Failure<E> {
    /// What the caller gets.
    type Error;

    fn shared_type() -> Option<TypeId>;

    /// The caller's error, and what its waiters get.
    fn split(error: E) -> (Self::Error, Option<SharedError>);

    /// Takes an error of the shared type.
    fn receive(error: SharedError) -> Self::Error;
}

/// It stays with the caller, and a waiter loads for itself.
pub(crate) struct Own;

impl<E> Failure<E> for Own {
    type Error = E;

    fn shared_type() -> Option<TypeId> {
        None
    }

    fn split(error: E) -> (E, Option<SharedError>) {
        (error, None)
    }

    fn receive(_: SharedError) -> E {
        unreachable!("a waiter gets only errors of the type that it names")
    }
}

/// It goes to all who waited and expect its type.
pub(crate) struct Shared;

impl<E: Send + Sync + 'static> Failure<E> for Shared {
    type Error = Arc<E>;

    fn shared_type() -> Option<TypeId> {
        Some(TypeId::of::<E>())
    }

    fn split(error: E) -> (Arc<E>, Option<SharedError>) {
        let error = Arc::new(error);
        (Arc::clone(&error), Some(error))
    }

    fn receive(error: SharedError) -> Arc<E> {
        error
            .downcast()
            .expect("a waiter gets only errors of the type that it names")
    }
}

pub(super) fn any_value<V>(error: Option<TypeId>) -> Taste<impl FnMut(&V) -> bool> {
    Taste {
        is_fresh: |_: &V| true,
        is_explicit: false,
        error,
    }
}

/// Awaits a loader as part of these loads. Their waiters depend on its destructor too.
pub(super) async fn run_loader<F: Future>(
    loads: &[Frame],
    loader: Pin<&mut Option<F>>,
) -> F::Output {
    struct Running<'a, F>(&'a [Frame], Pin<&'a mut Option<F>>);
    impl<F> Drop for Running<'_, F> {
        fn drop(&mut self) {
            cycle::run(self.0.iter().copied(), || self.1.set(None));
        }
    }
    let mut running = Running(loads, loader);
    poll_fn(|context| {
        let loader = running.1.as_mut().as_pin_mut();
        cycle::run(loads.iter().copied(), || {
            loader.map_or(Poll::Pending, |loader| loader.poll(context))
        })
    })
    .await
}

impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, States<SetState, SlotState>>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
    #[inline(always)]
    pub(crate) fn load<Q, E, X: Failure<E>>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, X::Error>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, |_| true) {
            Some(value) => Ok(value),
            None => self.load_missing::<Q, E, X>(place, key, loader),
        }
    }

    #[inline(never)]
    fn load_missing<Q, E, X: Failure<E>>(
        &self,
        place: Place,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, X::Error>
    where
        Q: Equivalent<K> + ToKey<K> + ?Sized,
    {
        match block_on(self.claim(place, key, any_value(X::shared_type()), Patience::Thread)) {
            Claimed::Found(value) => Ok(value),
            Claimed::Failed(error) => Err(X::receive(error)),
            Claimed::Granted(hold, _) => {
                let result = hold.run(true, loader);
                self.finish_load::<Q, E, X>(hold, key, result)
            }
        }
    }

    /// `to_result` and `from_result` spare the callers a future of their own around this one, which
    /// would hold the loader once more.
    pub(crate) async fn load_async<Q, F: Future, E, X: Failure<E>, R>(
        &self,
        key: &Q,
        loader: F,
        to_result: fn(F::Output) -> Result<V, E>,
        from_result: fn(Result<V, X::Error>) -> R,
    ) -> R
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        if let Some(value) = self.fresh_value(place, key, |_| true) {
            return from_result(Ok(value));
        }
        let hold = match self
            .claim(place, key, any_value(X::shared_type()), Patience::Task)
            .await
        {
            Claimed::Found(value) => return from_result(Ok(value)),
            Claimed::Failed(error) => return from_result(Err(X::receive(error))),
            Claimed::Granted(hold, _) => hold,
        };
        let output = run_loader(hold.grant().frame(false).as_slice(), pin!(Some(loader))).await;
        from_result(self.finish_load::<Q, E, X>(hold, key, to_result(output)))
    }

    fn finish_load<Q, E, X: Failure<E>>(
        &self,
        hold: Hold<&Self, K, V>,
        key: &Q,
        result: Result<V, E>,
    ) -> Result<V, X::Error>
    where
        Q: Equivalent<K> + ToKey<K> + ?Sized,
    {
        let error = match result {
            Ok(value) => {
                let loaded = Loaded {
                    value: hold.run(false, || value.clone()),
                    lifetime: Lifetime::Usual,
                    copy_key: &|_| key.to_key(),
                    is_shared_if_void: true,
                };
                hold.store(loaded);
                return Ok(value);
            }
            Err(error) => error,
        };
        // After a failed refresh, this caller gets the old value as all the others do. It looks
        // before it hands over, or a successor's value could hide its error.
        let grant = *hold.grant();
        let old = grant.old.and_then(|noted| {
            let if_same = |entry: crate::table::EntryRef<'_, K, V>, is_due: bool| {
                (is_due && entry.address() == noted).then(|| entry.value().clone())
            };
            hold.run(false, || {
                self.read_at(grant.place, key, Access::Peek, if_same)
            })?
        });
        let (error, shared) = X::split(error);
        hold.fail(shared);
        let Some(old) = old else {
            return Err(error);
        };
        drop(error);
        Ok(old)
    }
}
