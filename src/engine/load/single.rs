//! Loading one key with a closure or a future.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use equivalent::Equivalent;

use super::claimant::{ClaimGuard, Claimant, Progress};
use super::key::ToKey;
use super::request::KeyRequest;
use crate::engine::Engine;
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::calls::{CallId, Frame, Waits};
use crate::services::flights::queue::{Outcome, Role, SharedError, TakesError};
use crate::table::Place;

/// Who gets a loader's error `E`. The caller gets an `R`.
///
/// These are function pointers and no trait. A future that named such a trait would be `Send` only if
/// `E` met its bounds for every lifetime in it, and `&'static str` does not.
pub(crate) struct ErrorSharing<E, R> {
    takes: TakesError,
    /// Makes the caller's error, and what its followers get.
    split: fn(E) -> (R, Outcome),
    receive: fn(SharedError) -> Option<R>,
}

impl<E> ErrorSharing<E, E> {
    /// It stays with the caller, and a follower loads for itself.
    pub(crate) const OWN: Self = Self {
        takes: |_| false,
        split: |error| (error, Outcome::Abandoned),
        receive: |_| None,
    };
}

impl<E: Send + Sync + 'static> ErrorSharing<E, Arc<E>> {
    /// It goes to all who waited and expect its type.
    pub(crate) const SHARED: Self = Self {
        takes: |error| error.is::<E>(),
        split: |error| {
            let error = Arc::new(error);
            (Arc::clone(&error), Outcome::Error(error))
        },
        receive: |error| error.downcast().ok(),
    };
}

impl<E, R> ErrorSharing<E, R> {
    /// The result of a claim that has ended without the permit.
    fn result<V>(&self, progress: Progress, value: Option<V>) -> Result<V, R> {
        match progress {
            Progress::Failed(error) => Err((self.receive)(error).expect("it takes this type")),
            _ => Ok(value.expect("it has waited for a value, an error or the permit")),
        }
    }
}

/// Awaits a loader as part of a loading call. Its followers depend on the loader's destructor too.
pub(super) async fn run_loader<F: Future>(frame: Frame, loader: Pin<&mut Option<F>>) -> F::Output {
    struct Running<'a, F>(Frame, Pin<&'a mut Option<F>>);
    impl<F> Drop for Running<'_, F> {
        fn drop(&mut self) {
            let _running = self.0.enter();
            self.1.set(None);
        }
    }
    let mut running = Running(frame, loader);
    let poll = poll_fn(|cx| {
        let (_running, loader) = (frame.enter(), running.1.as_mut().as_pin_mut());
        loader.map_or(Poll::Pending, |loader| loader.poll(cx))
    });
    poll.await
}

impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, (SetState, SlotState)>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
    #[inline]
    pub(crate) fn load<Q, E, R>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
        errors: &ErrorSharing<E, R>,
    ) -> Result<V, R>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, |_| true) {
            Some(value) => Ok(value),
            None => self.load_missing(place, key, loader, errors),
        }
    }

    #[inline(never)]
    fn load_missing<Q: Equivalent<K> + ToKey<K> + ?Sized, E, R>(
        &self,
        place: Place,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
        errors: &ErrorSharing<E, R>,
    ) -> Result<V, R> {
        let mut guard = ClaimGuard::new(self, place, CallId::new(Waits::AsThread), Role::Thread);
        let mut request: KeyRequest<'_, K, V, Q> = KeyRequest::new(self.typed(), key, None);
        let (raw, claimant) = (self.raw(), &mut guard.claimant);
        claimant.takes_error = errors.takes;
        let mut running = claimant.frame.enter();
        if !raw.lead_at_once(claimant, &request) {
            match raw.block(claimant, &mut request, Duration::MAX) {
                // The frame may name a detour by now.
                Progress::Granted => running = claimant.frame.enter(),
                progress => return errors.result(progress, request.value),
            }
        }
        let result = self.finish_load(claimant, key, loader(), errors);
        // It has landed, so the guard has nothing left to give up or to free.
        drop(running);
        mem::forget(guard);
        result
    }

    /// `to_result` and `from_result` spare the callers a future of their own around this one, which
    /// would hold the loader once more.
    pub(crate) async fn load_async<Q, F: Future, E, R, Output>(
        &self,
        key: &Q,
        loader: F,
        errors: ErrorSharing<E, R>,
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
        let mut guard = ClaimGuard::new(self, place, CallId::new(Waits::AsTask), Role::Task);
        let mut request: KeyRequest<'_, K, V, Q> = KeyRequest::new(self.typed(), key, None);
        let claimant = &mut guard.claimant;
        claimant.takes_error = errors.takes;
        match poll_fn(|cx| self.raw().poll(claimant, &mut request, cx)).await {
            Progress::Granted => {}
            progress => return from_result(errors.result(progress, request.value)),
        }
        let output = run_loader(claimant.frame, pin!(Some(loader))).await;
        let _running = claimant.frame.enter();
        from_result(self.finish_load(claimant, key, to_result(output), &errors))
    }

    #[inline]
    fn finish_load<Q: ToKey<K> + ?Sized, E, R>(
        &self,
        claimant: &mut Claimant,
        key: &Q,
        result: Result<V, E>,
        errors: &ErrorSharing<E, R>,
    ) -> Result<V, R> {
        match result {
            Ok(value) => {
                self.store(claimant, value.clone(), None, &|_| key.to_key(), None);
                Ok(value)
            }
            Err(error) => {
                let old = self.value_due_for_refresh(claimant);
                let (error, outcome) = (errors.split)(error);
                self.raw().give_up(claimant, outcome);
                let Some(old) = old else { return Err(error) };
                // A destructor that panicked after the return value was in place would leak that value.
                drop(error);
                Ok(old)
            }
        }
    }
}
