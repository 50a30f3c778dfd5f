//! Stopping a thread inside a call, as the scheduler might, for as long as a test likes.

use std::cell::RefCell;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::Scope;

use crate::common::Call;

/// A place where the cache runs user code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Site {
    Trait(Call),
    Closure,
    Listener,
    Weigher,
    Clock,
    OnInsert,
    OnUpdate,
    OnMove,
    Victim,
}

struct Trap {
    site: Site,
    stopped: Sender<()>,
    resume: Receiver<()>,
}

thread_local! {
    static TRAP: RefCell<Option<Trap>> = const { RefCell::new(None) };
}

/// User code calls this. It blocks if the thread is to stop here.
pub fn pass(site: Site) {
    if let Some(trap) = TRAP.with_borrow_mut(|trap| trap.take_if(|trap| trap.site == site)) {
        trap.stopped.send(()).unwrap();
        trap.resume.recv().unwrap_err();
    }
}

/// Runs `work` without stopping in it.
pub fn unstopped(work: impl FnOnce()) {
    let trap = TRAP.take();
    work();
    TRAP.set(trap);
}

/// The thread goes on when this is dropped, so a failing test does not hang.
#[must_use]
pub struct Stopped {
    _resume: Sender<()>,
}

/// Has a new thread repeat `call` until it comes to `site`, and returns once it has stopped there.
#[track_caller]
pub fn stop_at<'s>(
    scope: &'s Scope<'s, '_>,
    site: Site,
    mut call: impl FnMut() + Send + 's,
) -> Stopped {
    let ((stopped, has_stopped), (_resume, resume)) = (mpsc::channel(), mpsc::channel());
    scope.spawn(move || {
        TRAP.set(Some(Trap {
            site,
            stopped,
            resume,
        }));
        for _ in (0..10_000).take_while(|_| TRAP.with_borrow(Option::is_some)) {
            call();
        }
        TRAP.take();
    });
    assert!(
        has_stopped.recv().is_ok(),
        "the call never reaches {site:?}"
    );
    Stopped { _resume }
}
