//! The threads of a model. A race lasts from the first spawn to the last join.

use std::cell::Cell;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};

use crate::variable;

/// In words. loom's default is too small to print a backtrace on.
const STACK_SIZE: usize = 1 << 15;

thread_local! {
    static UNJOINED: Cell<usize> = const { Cell::new(0) };
}

loom::thread_local! {
    static CURRENT: Thread = Thread(Arc::new(Parker {
        thread: loom::thread::current(),
        has_token: AtomicBool::new(false),
        is_parked: AtomicBool::new(false),
    }));
}

pub(crate) fn reset() {
    UNJOINED.set(0);
}

/// Starts a thread of the model.
pub fn spawn<R: Send + 'static>(body: impl FnOnce() -> R + Send + 'static) -> JoinHandle<R> {
    if UNJOINED.replace(UNJOINED.get() + 1) == 0 {
        variable::begin_race();
    }
    let builder = loom::thread::Builder::new().stack_size(STACK_SIZE);
    JoinHandle(builder.spawn(body).expect("loom's spawn never fails"))
}

/// Stands in for std's type of this name.
#[derive(Debug)]
pub struct JoinHandle<R>(loom::thread::JoinHandle<R>);

impl<R> JoinHandle<R> {
    /// Waits for the thread's result.
    pub fn join(self) -> R {
        let result = self.0.join().expect("a thread's panic ends the model");
        if UNJOINED.replace(UNJOINED.get() - 1) == 1 {
            variable::end_race();
        }
        result
    }
}

/// loom's own `unpark` also wakes a thread that waits for a lock, and such a wait loses the token.
#[derive(Debug)]
struct Parker {
    thread: loom::thread::Thread,
    has_token: AtomicBool,
    is_parked: AtomicBool,
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        if self.is_parked.swap(false, Relaxed) {
            self.thread.unpark();
        } else {
            self.has_token.store(true, Relaxed);
        }
    }
}

/// Stands in for std's type of this name.
#[derive(Clone, Debug)]
pub struct Thread(Arc<Parker>);

impl Thread {
    /// Ends the thread's present or next [`park`].
    pub fn unpark(&self) {
        self.0.wake_by_ref();
    }
}

/// The calling thread.
pub fn current() -> Thread {
    CURRENT.with(Thread::clone)
}

/// It never wakes without cause, so a lost wake-up is a deadlock to loom.
pub fn park() {
    let Thread(parker) = current();
    if !parker.has_token.swap(false, Relaxed) {
        parker.is_parked.store(true, Relaxed);
        loom::thread::park();
    }
}

/// Runs a future on a thread of the model.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let waker = Waker::from(current().0);
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => park(),
        }
    }
}
