//! The caller who runs the loader.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;

use equivalent::Equivalent;

use super::cycle::{Dependency, Node};
use super::flight::Flight;
use crate::ops::Write;
use crate::policy::Policy;
use crate::stats::Count;
use crate::{Cache, SetMapper};

/// However it ends, by a value, an error, a panic or a dropped future, dropping it lands the flight.
pub(super) struct Leader<'c, K, V, P: Policy<K, V>, M, S> {
    cache: &'c Cache<K, V, P, M, S>,
    flight: Arc<Flight<K, V>>,
    /// Whether the loader has started, and not yet given a value.
    is_loading: bool,
    _dependency: Dependency,
}

impl<'c, K, V, P: Policy<K, V>, M, S> Leader<'c, K, V, P, M, S> {
    pub(super) fn new(cache: &'c Cache<K, V, P, M, S>, flight: Arc<Flight<K, V>>) -> Self {
        Self {
            cache,
            _dependency: Dependency::on(&flight.node),
            flight,
            is_loading: false,
        }
    }

    pub(super) fn start(&mut self) {
        self.cache.counters.add(Count::Load);
        self.is_loading = true;
    }

    /// Runs user code that the flight's waiters depend on.
    pub(super) fn run<R>(&self, user_code: impl FnOnce() -> R) -> R {
        self.flight.node.run(user_code)
    }

    /// Awaits `load`. Waiters depend on its destructor too, if it is cancelled.
    pub(super) async fn run_async<F: Future>(&self, load: F) -> F::Output {
        struct Running<'a, F>(&'a Arc<Node>, Pin<&'a mut Option<F>>);
        impl<F> Drop for Running<'_, F> {
            fn drop(&mut self) {
                self.0.run(|| self.1.set(None));
            }
        }
        let load = pin!(Some(load));
        let mut running = Running(&self.flight.node, load);
        poll_fn(|context| {
            let load = running.1.as_mut().as_pin_mut();
            self.run(|| load.map_or(Poll::Pending, |load| load.poll(context)))
        })
        .await
    }
}

impl<K: Eq, V: Clone, P: Policy<K, V>, M, S: BuildHasher> Leader<'_, K, V, P, M, S> {
    pub(super) fn finish<Q, E>(mut self, key: &Q, result: Result<V, E>) -> Result<V, E>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        M: SetMapper<Q>,
    {
        let value = match result {
            Ok(value) => value,
            // After a failed refresh, this caller gets the old value as all the others do.
            Err(error) => {
                // It looks before it hands over, or a successor's value could hide its error.
                let old = self.run(|| self.cache.peek(key));
                drop(self);
                let Some(old) = old else {
                    return Err(error);
                };
                drop(error);
                return Ok(old);
            }
        };
        self.is_loading = false;
        self.flight.close();
        self.run(|| {
            self.publish(key.to_owned(), value.clone());
            self.flight.offer(value.clone());
        });
        // Rust leaks a return value if a destructor panics after it is set, and this drops a key.
        drop(self);
        Ok(value)
    }

    /// Caches the value, unless a write to its key came first.
    fn publish(&self, key: K, value: V) {
        let guard = self.cache.table.pin();
        let mut write = Write::new(self.cache, &guard, self.flight.place);
        let mut candidate = write.candidate(key, value, None);
        loop {
            let probe = write.probe(|stored| stored == candidate.key());
            // Between the probe and the put: whoever voids the load later makes the put fail.
            // An entry that needs no refresh is from a write that has yet to void this load.
            if self.flight.is_void() || probe.is_ok_and(|old| !write.needs_refresh(old)) {
                break;
            }
            match write.put(probe, candidate) {
                Ok(_) => break,
                Err(returned) => candidate = returned,
            }
        }
        write.finish();
    }
}

impl<K, V, P: Policy<K, V>, M, S> Drop for Leader<'_, K, V, P, M, S> {
    fn drop(&mut self) {
        if self.is_loading {
            self.cache.counters.add(Count::LoadFailure);
        }
        // In this order, so that a woken waiter does not find the same flight again.
        self.cache.flights.leave(&self.flight);
        self.flight.land();
    }
}
