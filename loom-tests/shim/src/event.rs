//! The contract of the event-listener crate: a notice reaches those who listen by then, and is
//! lost on all others. A thread that waits for a lost notice is a deadlock to loom.

use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use crate::conflict::Turnstile;

#[derive(Debug, Default)]
struct Inbox {
    notified: bool,
    waker: Option<Waker>,
}

/// Wakes its listeners.
#[derive(Debug, Default)]
pub struct Event {
    turnstile: Arc<Turnstile>,
    listeners: Mutex<Vec<Arc<Mutex<Inbox>>>>,
}

impl Event {
    /// An event with no listener.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts to listen.
    pub fn listen(&self) -> EventListener {
        self.turnstile.pass();
        let inbox = Arc::default();
        self.listeners.lock().unwrap().push(Arc::clone(&inbox));
        EventListener {
            turnstile: Arc::clone(&self.turnstile),
            inbox,
        }
    }

    /// Wakes the `count` oldest listeners.
    pub fn notify(&self, count: usize) {
        self.turnstile.pass();
        let mut listeners = self.listeners.lock().unwrap();
        let count = count.min(listeners.len());
        for inbox in listeners.drain(..count) {
            let mut inbox = inbox.lock().unwrap();
            inbox.notified = true;
            if let Some(waker) = inbox.waker.take() {
                waker.wake();
            }
        }
    }
}

/// Completes once it is notified.
#[derive(Debug)]
pub struct EventListener {
    turnstile: Arc<Turnstile>,
    inbox: Arc<Mutex<Inbox>>,
}

impl Future for EventListener {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.turnstile.pass();
        let mut inbox = self.inbox.lock().unwrap();
        if inbox.notified {
            return Poll::Ready(());
        }
        inbox.waker = Some(context.waker().clone());
        Poll::Pending
    }
}

/// The blocking face of a listener.
pub trait Listener {
    /// Parks the thread until the notice comes.
    fn wait(self);
}

impl Listener for EventListener {
    fn wait(self) {
        block_on(self);
    }
}

struct Unparker(loom::thread::Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs a future on a thread of the model. Unlike loom's own, it never wakes without cause, which
/// could hide a lost notice.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let waker = Waker::from(Arc::new(Unparker(loom::thread::current())));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => loom::thread::park(),
        }
    }
}
