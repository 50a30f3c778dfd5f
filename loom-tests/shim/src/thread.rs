//! The threads of a model. A race lasts from the first spawn to the last join.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use crate::variable;

/// In words. loom's default is too small to print a backtrace on.
const STACK_SIZE: usize = 1 << 15;

thread_local! {
    static UNJOINED: Cell<usize> = const { Cell::new(0) };
    /// How often the model's clock has moved, and the threads that wait for it to move again.
    static TICKS: Cell<usize> = const { Cell::new(0) };
    static SLEEPERS: RefCell<Vec<Thread>> = const { RefCell::new(Vec::new()) };
}

loom::thread_local! {
    static CURRENT: Thread = Thread(Arc::new(Parker {
        thread: loom::thread::current(),
        has_token: AtomicBool::new(false),
        is_parked: AtomicBool::new(false),
    }));
    static SEEN_TICKS: Cell<usize> = Cell::new(0);
}

pub(crate) fn reset() {
    UNJOINED.set(0);
    TICKS.set(0);
    SLEEPERS.take();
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

/// Any timeout lasts until [`time_passes`], so a lost wake-up is still a deadlock while the clock stands.
pub fn park_timeout(_timeout: Duration) {
    if SEEN_TICKS.with(|seen| seen.replace(TICKS.get())) == TICKS.get() {
        let sleeper = current();
        SLEEPERS.with_borrow_mut(|sleepers| sleepers.push(sleeper));
        park();
    }
}

/// Ends each thread's present or next [`park_timeout`]. A model calls it when it has moved its clock.
pub fn time_passes() {
    TICKS.set(TICKS.get() + 1);
    SLEEPERS.take().iter().for_each(Thread::unpark);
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
