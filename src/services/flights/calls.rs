//! Which loading calls a thread is running user code for.
//!
//! If that code waits for a load, then so do those calls, and [`cycle`](super::cycle) must know them.
//! Every load notes itself here, so the usual case of one call at a time is kept in a plain cell.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How often a thread may make the same detour, one loader inside the other.
const MOST_DETOURS: usize = 16;

/// How a call waits for another's load.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waits {
    AsTask,
    /// It blocks the thread, so what runs inside its loader may be another executor's work.
    AsThread,
}

/// Names one loading call, of any cache. The lowest bit says how it [`Waits`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallId(pub(super) u64);

impl CallId {
    #[inline]
    pub(crate) fn new(waits: Waits) -> Self {
        /// A thread takes this many numbers at a time. Relaxed: they only have to differ.
        const BATCH: u64 = 1 << 16;
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        thread_local!(static NEXT: Cell<u64> = const { Cell::new(0) });

        let id = Some(NEXT.get()).filter(|id| id % BATCH != 0);
        let id = id.unwrap_or_else(|| TAKEN.fetch_add(BATCH, Relaxed));
        NEXT.set(id + 2);
        Self(id | waits as u64)
    }

    #[inline]
    pub(crate) fn is_blocking(self) -> bool {
        self.0 & 1 == Waits::AsThread as u64
    }
}

/// A loading call, as it appears on the stack of a thread that runs its user code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) call: CallId,
    /// 0, or else what names the detours that it is making.
    pub(crate) detour: u64,
}

crate::support::sync::thread_local! {
    static FIRST: Cell<Option<Frame>> = const { Cell::new(None) };
}
crate::support::sync::thread_local! {
    static OTHERS: RefCell<Vec<Frame>> = const { RefCell::new(Vec::new()) };
}

/// Does nothing while the thread is exiting.
#[cold]
fn with_others(work: impl FnOnce(&mut Vec<Frame>)) {
    _ = OTHERS.try_with(|frames| work(&mut frames.borrow_mut()));
}

/// The frames of this thread, in no order.
pub(super) fn running() -> Vec<Frame> {
    let mut frames = Vec::from_iter(FIRST.with(Cell::get));
    with_others(|others| frames.extend_from_slice(others));
    frames
}

/// While it lives, this thread runs user code that a call's followers depend on. It has the frame
/// unless that is the thread's first.
#[must_use]
pub(crate) struct Running(Option<Frame>);

impl Frame {
    #[inline]
    pub(crate) fn enter(self) -> Running {
        let is_first = FIRST.with(Cell::get).is_none();
        match is_first {
            true => FIRST.with(|first| first.set(Some(self))),
            false => with_others(move |others| others.push(self)),
        }
        Running((!is_first).then_some(self))
    }

    /// Notes a detour round the load of this hash by `leader`.
    pub(crate) fn begin_detour(&mut self, leader: CallId, hash: u64) {
        self.detour = leader.0.wrapping_add(hash).max(1);
    }

    /// Call it before the loader of a detour runs.
    pub(crate) fn check_detour(self) {
        let is_same = |frame: &Frame| frame.detour == self.detour && frame.call != self.call;
        let outer_calls = || running().into_iter().filter(is_same).map(|it| it.call);
        assert!(
            self.detour == 0 || BTreeSet::from_iter(outer_calls()).len() < MOST_DETOURS,
            "a loader keeps asking for its own key, directly or through other loads, and would never end"
        );
    }
}

impl Drop for Running {
    #[inline]
    fn drop(&mut self) {
        let Some(own) = self.0 else {
            return FIRST.with(|first| first.set(None));
        };
        // It need not be the last, since stackful coroutines end in any order.
        with_others(move |others| {
            if let Some(index) = others.iter().rposition(|frame| *frame == own) {
                others.remove(index);
            }
        });
    }
}
