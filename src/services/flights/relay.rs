//! Waking followers on a stack that does not grow with their number.
//!
//! An executor that has shut down drops a task when it is woken. That follower passes its turn on from
//! inside the wake, and so may the next. Past a few levels, the enclosing wake goes on for them.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::task::Waker;

use crate::support::unwind::HeldPanic;

/// How many wakes may run inside each other.
const DEEPEST: usize = 8;

#[derive(Default)]
struct Relay {
    depth: usize,
    put_off: VecDeque<Waker>,
}

crate::support::sync::thread_local! {
    static RELAY: RefCell<Relay> = RefCell::default();
}

/// Gives `None` while the thread is exiting.
fn with_relay<R>(work: impl FnOnce(&mut Relay) -> R) -> Option<R> {
    RELAY.try_with(|relay| work(&mut relay.borrow_mut())).ok()
}

pub(crate) fn wake_all(mut wakers: Vec<Waker>, panic: &mut HeldPanic) {
    with_relay(|relay| {
        relay.depth += 1;
        if relay.depth > DEEPEST {
            relay.put_off.extend(wakers.drain(..));
        }
    });
    for waker in wakers {
        panic.catch(|| waker.wake());
        while let Some(waker) = with_relay(|relay| relay.put_off.pop_front()).flatten() {
            panic.catch(|| waker.wake());
        }
    }
    with_relay(|relay| relay.depth -= 1);
}
