//! Noticing that a wait for a load might never end.
//!
//! Each thread knows the loads whose user code it is running. If that code waits for another load,
//! the wait is an edge in a graph that spans all caches. Loads that wait for nothing add no edge, and
//! take no lock.
//!
//! A cycle is only ever suspected, because a thread inside a loader may be running an unrelated task
//! or job. So the caller loads for itself, and only a loader that keeps coming back panics.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use super::FlightId;

/// How often a thread may go round one flight, one loader inside the other.
const MOST_DETOURS: usize = 16;

/// A load whose user code is running.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(crate) flight: FlightId,
    /// It runs beside the flight, without its permit.
    pub(crate) is_detour: bool,
    /// It blocks the thread, so what runs inside it may be another executor's work.
    pub(crate) is_blocking: bool,
}

crate::support::sync::thread_local! {
    /// loom's macro has no `const` form.
    #[allow(clippy::missing_const_for_thread_local)]
    static RUNNING: RefCell<Vec<Frame>> = RefCell::new(Vec::new());
}

/// How many waits lead from one flight to another, by their addresses.
static EDGES: Mutex<BTreeMap<(usize, usize), usize>> = Mutex::new(BTreeMap::new());

/// Gives the default while the thread is exiting.
#[inline]
fn with_frames<R: Default>(work: impl FnOnce(&mut Vec<Frame>) -> R) -> R {
    RUNNING
        .try_with(|frames| work(&mut frames.borrow_mut()))
        .unwrap_or_default()
}

/// Runs user code that the waiters of these loads depend on.
#[inline]
pub(crate) fn run<R>(loads: impl IntoIterator<Item = Frame>, user_code: impl FnOnce() -> R) -> R {
    struct Restore(usize);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            with_frames(|frames| frames.truncate(self.0));
        }
    }
    let _restore = Restore(with_frames(|frames| {
        let depth = frames.len();
        frames.extend(loads);
        depth
    }));
    user_code()
}

/// How many loads this thread is running.
pub(crate) fn depth() -> usize {
    with_frames(|frames| frames.len())
}

/// Adds loads to the innermost [`run`].
pub(crate) fn add(loads: impl IntoIterator<Item = Frame>) {
    with_frames(|frames| frames.extend(loads));
}

/// Call it before loading beside `flight`.
pub(crate) fn check_detour(flight: FlightId) {
    let is_same = |frame: &&Frame| frame.is_detour && frame.flight == flight;
    assert!(
        with_frames(|frames| frames.iter().filter(is_same).count()) < MOST_DETOURS,
        "a loader keeps asking for its own key, directly or through other loads, and would never end"
    );
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Suspicion {
    None,
    /// There is a cycle if the caller is part of the loaders that this thread is running.
    Cycle,
    /// The same, but one of those blocks, so a task may well be no part of it.
    CycleBehindBlocking,
}

/// The edges of one wait.
pub(crate) struct Dependency {
    from: Vec<usize>,
    on: usize,
    pub(crate) suspicion: Suspicion,
}

impl Dependency {
    pub(crate) fn on(flight: FlightId) -> Self {
        Self::of_outermost(usize::MAX, flight)
    }

    /// For a wait that will begin only when no more than `depth` loads are running.
    pub(crate) fn of_outermost(depth: usize, flight: FlightId) -> Self {
        let (from, is_blocking) = with_frames(|frames| {
            let frames = &frames[..depth.min(frames.len())];
            let holders = frames.iter().filter(|frame| !frame.is_detour);
            let from: Vec<_> = holders.map(|frame| frame.flight.address).collect();
            (from, frames.iter().any(|frame| frame.is_blocking))
        });
        let (on, mut suspicion) = (flight.address, Suspicion::None);
        if !from.is_empty() {
            // One lock for both, so that of two threads which close a cycle at once, one sees it.
            let mut edges = EDGES.lock().unwrap_or_else(PoisonError::into_inner);
            if reaches(&edges, on, &from) {
                suspicion = if is_blocking {
                    Suspicion::CycleBehindBlocking
                } else {
                    Suspicion::Cycle
                };
            }
            from.iter()
                .for_each(|from| *edges.entry((*from, on)).or_default() += 1);
        }
        Self {
            from,
            on,
            suspicion,
        }
    }
}

fn reaches(edges: &BTreeMap<(usize, usize), usize>, start: usize, targets: &[usize]) -> bool {
    let (mut seen, mut open) = (BTreeSet::from([start]), vec![start]);
    while let Some(flight) = open.pop() {
        let needed = edges
            .range((flight, 0)..=(flight, usize::MAX))
            .map(|(edge, _)| edge.1);
        open.extend(needed.filter(|needed| seen.insert(*needed)));
    }
    targets.iter().any(|target| seen.contains(target))
}

impl Drop for Dependency {
    fn drop(&mut self) {
        if self.from.is_empty() {
            return;
        }
        let mut edges = EDGES.lock().unwrap_or_else(PoisonError::into_inner);
        for edge in self.from.iter().map(|from| (*from, self.on)) {
            if let Some(waits @ 2..) = edges.remove(&edge) {
                edges.insert(edge, waits - 1);
            }
        }
    }
}
