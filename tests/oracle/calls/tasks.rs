//! The async calls, as futures that the script polls by hand.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use super::loading::{Answer, catch_planned, only_value};
use super::{Checked, Held, Outcome};
use crate::keys::{Id, SPARE};
use crate::model::{CallerId, Kind};
use crate::settings::AnyPolicy;
use crate::tracked::{Key, Value};

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

pub struct Task<'c> {
    caller: CallerId,
    first_key: Id,
    future: Pin<Box<dyn Future<Output = Answer<'c>> + 'c>>,
    /// Its loader is pending until it has been told how to end.
    outcome: Rc<Cell<Option<Outcome>>>,
    woken: Arc<Flag>,
}

impl Task<'_> {
    pub fn is_woken(&self) -> bool {
        self.woken.0.load(Relaxed)
    }

    /// Lets the loader end when it is next polled.
    pub fn decide(&self, outcome: Outcome) {
        self.outcome.set(Some(outcome));
    }
}

impl<P: AnyPolicy> Checked<P> {
    /// The call begins with its first poll, which must follow at once.
    pub fn spawn(&self, kind: Kind, ids: &[Id]) -> Task<'_> {
        let caller = self.model().open(kind, ids);
        self.log(format_args!("call {caller}: async {kind:?} {ids:?}"));
        let (cache, keys) = (self.cache(), self.mint.keys(ids));
        let outcome = Rc::new(Cell::new(None));
        let decided = Rc::clone(&outcome);
        let future = async move {
            let decided = &decided;
            let load = |keys: Vec<Key>| async move {
                let ids = self.start_loader(caller, keys);
                self.end_call();
                let outcome = poll_fn(|_| decided.take().map_or(Poll::Pending, Poll::Ready)).await;
                self.end_loader((caller, kind), ids, outcome)
            };
            let load_one = async { load(keys.clone()).await.map(only_value) };
            match kind {
                Kind::Infallible => {
                    let load_one = async { load_one.await.unwrap() };
                    Answer::one(Ok(cache.get_or_insert_async(&keys[0], load_one).await))
                }
                Kind::OwnError => {
                    Answer::one(cache.try_get_or_insert_async(&keys[0], load_one).await)
                }
                Kind::SharedError => {
                    let result = cache.get_or_load_async(&keys[0], load_one).await;
                    Answer::one(result.map_err(|error| *error))
                }
                Kind::Many => Answer::many(cache.get_or_load_many_async(&keys, load).await),
                #[cfg(not(waycache_e0985c0))]
                Kind::All => Answer::many(cache.get_or_load_all_async(&keys, load).await),
                Kind::Claim(_) => {
                    let is_fresh = |value: &Value| kind.accepts(value.label());
                    Answer::claim(cache.claim_async(&keys[0], is_fresh).await)
                }
                _ => unreachable!("{kind:?} has no async form"),
            }
        };
        Task {
            caller,
            first_key: ids.first().copied().unwrap_or(SPARE),
            future: Box::pin(future),
            outcome,
            woken: Arc::default(),
        }
    }

    /// Returns the task if it is pending, and the permit if it has ended with one.
    pub fn poll<'c>(&self, mut task: Task<'c>) -> (Option<Task<'c>>, Option<Held<'c>>) {
        self.log(format_args!("poll {}", task.caller));
        // Only the waker of the latest poll counts, as when a future has moved to another task.
        task.woken = Arc::default();
        let waker = Waker::from(Arc::clone(&task.woken));
        let poll = || task.future.as_mut().poll(&mut Context::from_waker(&waker));
        let result = match catch_planned(poll) {
            Some(Poll::Pending) => {
                self.model().check_wait(task.caller);
                (Some(task), None)
            }
            Some(Poll::Ready(answer)) => {
                drop(task.future);
                (None, self.conclude(task.caller, task.first_key, answer))
            }
            None => {
                drop(task);
                (None, None)
            }
        };
        self.end_call();
        result
    }

    pub fn cancel(&self, task: Task<'_>) {
        self.log(format_args!("cancel {}", task.caller));
        self.model().cancel(task.caller);
        drop(task);
        self.end_call();
    }
}
