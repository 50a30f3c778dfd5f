//! Stopping a thread at a chosen step, and asking whether others can go on meanwhile.

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use shim::Step;

/// A thread that stands still in the middle of its work, or that ended before it got there.
pub struct Stopped {
    /// The step before which it stands.
    pub at: Option<Step>,
    resume: Sender<()>,
    thread: JoinHandle<()>,
}

impl Stopped {
    /// Runs `prepare` and then `work` on a new thread, up to the first step of `work` that
    /// `is_the_step` accepts.
    pub fn at(
        mut is_the_step: impl FnMut(Step) -> bool + Send + 'static,
        prepare: impl FnOnce() + Send + 'static,
        work: impl FnOnce() + Send + 'static,
    ) -> Self {
        let (arrive, arrival) = mpsc::channel();
        let (resume, resumption) = mpsc::channel();
        let thread = thread::spawn(move || {
            let mut arrive = Some(arrive);
            let hook = move |step| {
                if let Some(arrive) = arrive.take_if(|_| is_the_step(step)) {
                    arrive.send(step).unwrap();
                    // An error is the signal.
                    let _ = resumption.recv();
                }
            };
            prepare();
            shim::with_hook(hook, work);
        });
        let at = arrival.recv_timeout(PATIENCE);
        assert_ne!(at, Err(RecvTimeoutError::Timeout), "a writer is held up");
        Self {
            at: at.ok(),
            resume,
            thread,
        }
    }

    /// Lets the thread finish.
    pub fn release(self) {
        drop(self.resume);
        join(self.thread);
    }
}

/// Accepts the step with this index.
pub fn nth(index: usize) -> impl FnMut(Step) -> bool + Send {
    let mut steps = 0..;
    move |_| steps.next() == Some(index)
}

/// Long enough for a heavily loaded machine, so that only a hang reaches it.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The progress check: whether `others` ends within `patience` while all of `stopped` stand still.
/// Then it releases those in order. Its result is the thread of `others`, if that was held up.
pub fn others_finish(
    stopped: Vec<Stopped>,
    patience: Duration,
    others: impl FnOnce() + Send + 'static,
) -> Result<(), JoinHandle<()>> {
    let (running, ended) = mpsc::channel::<()>();
    let others = thread::spawn(move || {
        let _running = running;
        others();
    });
    let result = match ended.recv_timeout(patience) {
        Err(RecvTimeoutError::Timeout) => Err(others),
        _ => {
            join(others);
            Ok(())
        }
    };
    stopped.into_iter().for_each(Stopped::release);
    result
}

fn join(thread: JoinHandle<()>) {
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}
