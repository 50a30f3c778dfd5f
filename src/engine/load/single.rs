//! Loading one key with a closure or a future.

use std::any::TypeId;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use equivalent::Equivalent;

use super::claim::{Claimant, Patience, Step};
use super::hold::SeekingAny;
use super::key::ToKey;
use crate::engine::Engine;
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::cycle::{CallId, Frame};
use crate::services::flights::queue::{Outcome, SharedError};
use crate::table::Place;

/// What becomes of a loader's error `E`. The caller gets an `R`.
///
/// These are function pointers and no trait. A future that named such a trait would be `Send` only if
/// `E` met its bounds for every lifetime in it, and `&'static str` does not.
pub(crate) struct Failure<E, R> {
    /// The type of error that the caller would take from another.
    shared_type: Option<TypeId>,
    /// Makes the caller's error, and what its waiters get.
    split: fn(E) -> (R, Outcome),
    receive: fn(SharedError) -> Option<R>,
}

impl<E> Failure<E, E> {
    /// It stays with the caller, and a waiter loads for itself.
    #[inline]
    pub(crate) fn own() -> Self {
        Self {
            shared_type: None,
            split: |error| (error, Outcome::Nothing),
            receive: |_| None,
        }
    }
}

impl<E: Send + Sync + 'static> Failure<E, Arc<E>> {
    /// It goes to all who waited and expect its type.
    #[inline]
    pub(crate) fn shared() -> Self {
        Self {
            shared_type: Some(TypeId::of::<E>()),
            split: |error| {
                let error = Arc::new(error);
                (Arc::clone(&error), Outcome::Error(error))
            },
            receive: |error| error.downcast().ok(),
        }
    }
}

impl<E, R> Failure<E, R> {
    /// The result of a claim that has ended without the permit.
    fn result<V>(&self, step: Step, value: Option<V>) -> Result<V, R> {
        match step {
            Step::Failed(error) => {
                Err((self.receive)(error)
                    .expect("a waiter gets only errors of the type that it names"))
            }
            _ => {
                Ok(value
                    .expect("a loading call waits until it has a value, an error or the permit"))
            }
        }
    }
}

/// Awaits a loader as part of a loading call. Its waiters depend on the loader's destructor too.
pub(super) async fn run_loader<F: Future>(frame: Frame, loader: Pin<&mut Option<F>>) -> F::Output {
    struct Running<'a, F>(Frame, Pin<&'a mut Option<F>>);
    impl<F> Drop for Running<'_, F> {
        fn drop(&mut self) {
            let _running = self.0.enter();
            self.1.set(None);
        }
    }
    let mut running = Running(frame, loader);
    poll_fn(|context| {
        let _running = frame.enter();
        running
            .1
            .as_mut()
            .as_pin_mut()
            .map_or(Poll::Pending, |loader| loader.poll(context))
    })
    .await
}

impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, (SetState, SlotState)>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
    #[inline(always)]
    pub(crate) fn load<Q, E, R>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
        failure: fn() -> Failure<E, R>,
    ) -> Result<V, R>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, |_| true) {
            Some(value) => Ok(value),
            None => self.load_missing(place, key, loader, failure()),
        }
    }

    #[inline(never)]
    fn load_missing<Q, E, R>(
        &self,
        place: Place,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
        failure: Failure<E, R>,
    ) -> Result<V, R>
    where
        Q: Equivalent<K> + ToKey<K> + ?Sized,
    {
        let mut hold = self.hold(place, CallId::new(), Patience::Thread);
        let mut seeking: SeekingAny<'_, K, V, Q> = self.seeking(key, None);
        let claimant = &mut hold.claimant;
        claimant.error = failure.shared_type;
        let _running = claimant.frame.enter();
        match self
            .raw()
            .claim_blocking(claimant, &mut seeking, Duration::MAX)
        {
            Step::Granted => {
                let _detouring = (claimant.frame.detour != 0).then(|| claimant.frame.enter());
                self.finish_load(claimant, key, loader(), &failure)
            }
            step => failure.result(step, seeking.value),
        }
    }

    /// `to_result` and `from_result` spare the callers a future of their own around this one, which
    /// would hold the loader once more.
    pub(crate) async fn load_async<Q, F: Future, E, R, Output>(
        &self,
        key: &Q,
        loader: F,
        failure: Failure<E, R>,
        to_result: fn(F::Output) -> Result<V, E>,
        from_result: fn(Result<V, R>) -> Output,
    ) -> Output
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        if let Some(value) = self.fresh_value(place, key, |_| true) {
            return from_result(Ok(value));
        }
        let mut hold = self.hold(place, CallId::new(), Patience::Task);
        let mut seeking: SeekingAny<'_, K, V, Q> = self.seeking(key, None);
        let claimant = &mut hold.claimant;
        claimant.error = failure.shared_type;
        match poll_fn(|context| {
            self.raw()
                .poll_as_task(claimant, &mut seeking, context.waker())
        })
        .await
        {
            Step::Granted => {}
            step => return from_result(failure.result(step, seeking.value)),
        }
        let output = run_loader(claimant.frame, pin!(Some(loader))).await;
        let _running = claimant.frame.enter();
        from_result(self.finish_load(claimant, key, to_result(output), &failure))
    }

    #[inline]
    fn finish_load<Q, E, R>(
        &self,
        claimant: &mut Claimant,
        key: &Q,
        result: Result<V, E>,
        failure: &Failure<E, R>,
    ) -> Result<V, R>
    where
        Q: ToKey<K> + ?Sized,
    {
        match result {
            Ok(value) => {
                self.store_keeping(claimant, value.clone(), None, &|_| key.to_key(), None);
                Ok(value)
            }
            Err(error) => {
                let old = self.value_due_for_refresh(claimant);
                let (error, outcome) = (failure.split)(error);
                self.raw().give_up(claimant, outcome);
                let Some(old) = old else { return Err(error) };
                // A destructor that panicked after the return value was in place would leak that value.
                drop(error);
                Ok(old)
            }
        }
    }
}
