//! Blocking a thread until it is woken.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::task::{Wake, Waker};
use std::time::Duration;

use crate::support::sync::thread;

/// The thread's own token is no record of a wake. A listener or a destructor may run on the thread
/// before it parks, and use that token up by blocking on something else.
pub(crate) struct Parker {
    thread: thread::Thread,
    /// AcqRel: the swap in `wake` pairs with the one in `park`.
    is_woken: AtomicBool,
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.is_woken.swap(true, AcqRel);
        self.thread.unpark();
    }
}

impl Parker {
    /// One for the calling thread, and the waker that ends its present or next [`Self::park`].
    pub(crate) fn new() -> (Arc<Self>, Waker) {
        let parker = Arc::new(Self {
            thread: thread::current(),
            is_woken: AtomicBool::new(false),
        });
        (Arc::clone(&parker), Waker::from(parker))
    }

    /// It may also return without cause.
    pub(crate) fn park(&self, timeout: Option<Duration>) {
        match timeout {
            _ if self.is_woken.swap(false, AcqRel) => {}
            Some(timeout) => thread::park_timeout(timeout),
            None => thread::park(),
        }
    }
}
