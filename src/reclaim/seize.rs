//! Grace periods from a seize collector per cache.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use seize::{Collector, LocalGuard, OwnedGuard};

/// seize starts on a batch only when it has an item for each active thread, so each probe comes
/// with this many empty items. With more threads than that, several probes share a batch.
const PADDING: usize = 15;

#[derive(Clone, Copy, PartialEq)]
enum ThreadState {
    Unregistered,
    Registered,
    /// seize may have given this thread's identity to another.
    Exiting,
}

/// Registered after seize's own thread-local, and so destroyed before it.
struct ExitNotice;

impl Drop for ExitNotice {
    fn drop(&mut self) {
        STATE.set(ThreadState::Exiting);
    }
}

thread_local! {
    static STATE: Cell<ThreadState> = const { Cell::new(ThreadState::Unregistered) };
    static EXIT_NOTICE: ExitNotice = const { ExitNotice };
}

pub(crate) enum Guard<'g> {
    /// Cheap, but tied to the thread's identity, which it must not outlive.
    Local(LocalGuard<'g>),
    Owned(OwnedGuard<'g>),
}

/// Marks a ticket as finished when seize reclaims it.
struct Probe {
    ticket: u64,
    finished: Arc<AtomicU64>,
}

impl Drop for Probe {
    fn drop(&mut self) {
        // Release: hands the departed guards' accesses on to the load in `finished`.
        self.finished.fetch_max(self.ticket, Ordering::Release);
    }
}

pub(super) struct Grace {
    collector: Collector,
    started: crossbeam_utils::CachePadded<AtomicU64>,
    finished: Arc<AtomicU64>,
}

impl Grace {
    pub(super) fn new() -> Self {
        Self {
            collector: Collector::new(),
            started: Default::default(),
            finished: Arc::default(),
        }
    }

    #[inline]
    pub(super) fn pin(&self) -> Guard<'_> {
        if STATE.get() == ThreadState::Registered || self.register() {
            Guard::Local(self.collector.enter())
        } else {
            self.pin_for_user()
        }
    }

    /// Returns whether this thread can use local guards.
    #[cold]
    fn register(&self) -> bool {
        if STATE.get() == ThreadState::Exiting {
            return false;
        }
        // `enter` panics if another user of seize registered this thread and it is now exiting.
        let registered = catch_unwind(AssertUnwindSafe(|| drop(self.collector.enter()))).is_ok()
            && EXIT_NOTICE.try_with(|_| ()).is_ok();
        STATE.set(if registered {
            ThreadState::Registered
        } else {
            ThreadState::Exiting
        });
        registered
    }

    pub(super) fn pin_for_user(&self) -> Guard<'_> {
        Guard::Owned(self.collector.enter_owned())
    }

    pub(super) fn start(&self, guard: &Guard<'_>) -> u64 {
        // AcqRel: pairs with itself, so that a ticket also covers what earlier tickets cover.
        let ticket = self.started.fetch_add(1, Ordering::AcqRel) + 1;
        let finished = Arc::clone(&self.finished);
        let probe = Box::new(Probe { ticket, finished });
        match guard {
            Guard::Local(guard) => send(probe, guard),
            Guard::Owned(guard) => send(probe, guard),
        }
        ticket
    }

    pub(super) fn finished(&self) -> u64 {
        // Acquire: pairs with the `fetch_max` in `Probe::drop`.
        self.finished.load(Ordering::Acquire)
    }

    /// The last guard to leave ends the period, so there is nothing to drive.
    pub(super) fn hasten(&self, _ticket: u64) {}
}

fn send(probe: Box<Probe>, guard: &impl seize::Guard) {
    // SAFETY: the probe is a `Box` that nothing else points to, and it is `Send + 'static`.
    unsafe { guard.defer_retire(Box::into_raw(probe), seize::reclaim::boxed) };
    for _ in 0..PADDING {
        // SAFETY: the reclaimer does not use the pointer.
        unsafe { guard.defer_retire(ptr::null_mut::<()>(), |_, _| ()) };
    }
    guard.flush();
}
