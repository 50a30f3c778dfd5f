//! Waiting for a flight, as a future that a thread can also block on.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::flight::{Arrival, Flight};
use super::line::{Answer, Ending, Line, Number, Role, Wants};
use super::{FlightId, Flights};
use crate::support::sync::thread;
use crate::support::unwind::HeldPanic;

pub(crate) enum Woken<V> {
    Answered(Answer<V>),
    /// The waiter has taken over the permit.
    Leading(FlightId),
}

/// A place in a flight's line. Dropping it passes on a call to take over.
pub(crate) struct Waiter<'f, K, V> {
    flights: &'f Flights<K, V>,
    id: FlightId,
    line: Arc<Line<V>>,
    number: Number,
    arrival: Arrival,
    is_in_line: bool,
}

impl<'f, K, V> Waiter<'f, K, V> {
    /// Returns `None` if the flight has ended. An onlooker is also turned away from a free one,
    /// which nobody might take.
    pub(super) fn new(
        flights: &'f Flights<K, V>,
        id: FlightId,
        flight: &Flight<K, V>,
        wants: Wants,
    ) -> Option<Self> {
        let line = Arc::clone(flight.line());
        let mut queue = line.lock();
        let arrival = flight.admit_waiter(wants.role != Role::Onlooker)?;
        let number = queue.join(wants, arrival == Arrival::InTime);
        drop(queue);
        Some(Self {
            flights,
            id,
            line,
            number,
            arrival,
            is_in_line: true,
        })
    }

    pub(crate) fn flight(&self) -> FlightId {
        self.id
    }

    pub(crate) fn arrival(&self) -> Arrival {
        self.arrival
    }

    /// Listens first and tries for the permit second, so that no call is lost.
    pub(crate) fn poll(&mut self, context: &Context<'_>) -> Poll<Woken<V>> {
        let mut waker = Some(context.waker().clone());
        let answer = self.line.lock().check(self.number, &mut waker);
        drop(waker);
        if let Some(answer) = answer {
            self.is_in_line = false;
            return Poll::Ready(Woken::Answered(answer));
        }
        let take = |flight: &Flight<K, V>| flight.has_line(&self.line) && flight.try_take().is_ok();
        if self.number.0 == Role::Onlooker || self.flights.with(self.id, take) != Some(true) {
            return Poll::Pending;
        }
        self.is_in_line = false;
        let (waker, answer) = self.line.lock().leave(self.number);
        // The holder may have failed since the check above, and its error is then this waiter's too.
        let (error, answer) = match answer {
            Some(Answer::Error(error)) => (Some(error), None),
            answer => (None, answer),
        };
        HeldPanic::around(|panic| {
            // After a panic, the caller would never learn that it has the permit.
            let has_panicked = panic.catch(|| drop((waker, answer))).is_none();
            if error.is_some() || (has_panicked && !std::thread::panicking()) {
                panic.catch(|| self.flights.land(self.id, Ending::Nothing));
            }
        });
        if let Some(error) = error {
            return Poll::Ready(Woken::Answered(Answer::Error(error)));
        }
        Poll::Ready(Woken::Leading(self.id))
    }
}

impl<K, V> Drop for Waiter<'_, K, V> {
    fn drop(&mut self) {
        if self.is_in_line {
            let left_behind = self.line.lock().leave(self.number);
            self.flights.conclude(self.id, |flight| flight.pass_on());
            drop(left_behind);
        }
    }
}

struct Unparker(thread::Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs a future on this thread. One that is ready at once costs no allocation.
#[inline]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    if let Poll::Ready(output) = future
        .as_mut()
        .poll(&mut Context::from_waker(Waker::noop()))
    {
        return output;
    }
    let waker = Waker::from(Arc::new(Unparker(thread::current())));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}
