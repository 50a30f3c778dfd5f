//! Blocking a thread until it is woken.

use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use crate::support::sync::thread;

struct Unparker(thread::Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Ends this thread's present or next [`park`].
pub(crate) fn waker() -> Waker {
    Waker::from(Arc::new(Unparker(thread::current())))
}

/// It may also return without cause.
pub(crate) fn park(timeout: Option<Duration>) {
    match timeout {
        Some(timeout) => thread::park_timeout(timeout),
        None => thread::park(),
    }
}
