//! Deadlock detection among loads, by a wait-for graph.
//!
//! Each thread knows the loading calls whose user code it is running. If that code waits for another
//! call's load, the wait is an edge in a graph that spans all caches. A bulk call is one node, however
//! many keys it holds. Loads that wait for nothing add no edge, and take no lock.
//!
//! A cycle is only ever suspected, because a thread inside a loader may be running an unrelated task
//! or job. So the caller loads for itself, as a *detour*, and only a loader that keeps coming back panics.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// How often a thread may make the same detour, one loader inside the other.
const MOST_DETOURS: usize = 16;

/// Names one loading call, of any cache.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallId(u64);

impl CallId {
    #[inline]
    pub(crate) fn new() -> Self {
        /// A thread takes this many numbers at a time. Relaxed: they only have to differ.
        const BATCH: u64 = 1 << 16;
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        thread_local!(static NEXT: Cell<u64> = const { Cell::new(0) });

        let id = Some(NEXT.get()).filter(|id| id % BATCH != 0);
        let id = id.unwrap_or_else(|| TAKEN.fetch_add(BATCH, Relaxed));
        NEXT.set(id + 1);
        Self(id)
    }

    /// Tells a detour round this call's load of this hash from others.
    pub(crate) fn detour(self, hash: u64) -> u64 {
        self.0.wrapping_add(hash) | 1
    }
}

/// The call that has a key's permit. An edge leads here, and so follows a hand-over.
#[derive(Clone)]
pub(crate) struct Holder(Arc<AtomicU64>);

impl Holder {
    pub(super) fn new(call: CallId) -> Self {
        Self(Arc::new(call.0.into()))
    }

    /// Relaxed: the new holder takes the graph's lock before it adds an edge of its own.
    pub(super) fn set(&self, call: CallId) {
        self.0.store(call.0, Relaxed);
    }

    pub(crate) fn get(&self) -> CallId {
        CallId(self.0.load(Relaxed))
    }
}

/// A loading call whose user code is running.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(crate) call: CallId,
    /// 0, or else what names the detours that it is making.
    pub(crate) detour: u64,
    /// It blocks the thread, so what runs inside it may be another executor's work.
    pub(crate) is_blocking: bool,
}

crate::support::sync::thread_local! {
    /// loom's macro has no `const` form.
    #[allow(clippy::missing_const_for_thread_local)]
    static RUNNING: RefCell<Vec<Frame>> = RefCell::new(Vec::new());
}

/// Gives the default while the thread is exiting.
#[inline]
fn with_frames<R: Default>(work: impl FnOnce(&mut Vec<Frame>) -> R) -> R {
    RUNNING
        .try_with(|frames| work(&mut frames.borrow_mut()))
        .unwrap_or_default()
}

/// While it lives, this thread runs user code that a call's waiters depend on.
#[must_use]
pub(crate) struct Running(CallId);

impl Frame {
    #[inline]
    pub(crate) fn enter(self) -> Running {
        with_frames(|frames| frames.push(self));
        Running(self.call)
    }

    /// Call it before the loader of a detour runs.
    pub(crate) fn check_detour(self) {
        let is_same = |frame: &&Frame| frame.detour == self.detour && frame.call != self.call;
        let outer_calls = |frames: &mut Vec<Frame>| {
            BTreeSet::from_iter(frames.iter().filter(is_same).map(|frame| frame.call)).len()
        };
        assert!(
            self.detour == 0 || with_frames(outer_calls) < MOST_DETOURS,
            "a loader keeps asking for its own key, directly or through other loads, and would never end"
        );
    }
}

impl Drop for Running {
    #[inline]
    fn drop(&mut self) {
        with_frames(|frames| match frames.last() {
            Some(last) if last.call == self.0 => _ = frames.pop(),
            _ => remove_out_of_turn(frames, self.0),
        });
    }
}

/// Stackful coroutines end in any order.
#[cold]
fn remove_out_of_turn(frames: &mut Vec<Frame>, call: CallId) {
    if let Some(index) = frames.iter().rposition(|frame| frame.call == call) {
        frames.remove(index);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Suspicion {
    None,
    /// There is a cycle if the caller is part of the loaders that this thread is running.
    Cycle,
    /// The same, but one of those blocks, so a task may well be no part of it.
    CycleBehindBlocking,
}

/// From a call and the number of one of its waits, to the holder that it waits for.
type Graph = BTreeMap<(CallId, CallId), Holder>;

static GRAPH: Mutex<Graph> = Mutex::new(BTreeMap::new());

/// What earlier searches from the same calls have shown: whether a call leads back to them. An edge that
/// is added later is checked by whoever adds it.
#[derive(Default)]
pub(crate) struct Searched(BTreeMap<CallId, bool>);

/// The edges of one wait.
pub(crate) struct Dependency {
    edges: Vec<(CallId, CallId)>,
    pub(crate) suspicion: Suspicion,
}

impl Dependency {
    /// Notes that the calls which this thread is running wait for `holder`, but for `except`.
    pub(crate) fn on(holder: &Holder, except: Option<CallId>, searched: &mut Searched) -> Self {
        let (from, is_blocking) = with_frames(|frames| {
            let frames = frames.iter().filter(|frame| Some(frame.call) != except);
            (
                BTreeSet::from_iter(frames.clone().map(|frame| frame.call)),
                frames.clone().any(|frame| frame.is_blocking),
            )
        });
        let wait = CallId::new();
        let mut dependency = Self {
            edges: from.iter().map(|call| (*call, wait)).collect(),
            suspicion: Suspicion::None,
        };
        if !from.is_empty() {
            // One lock for both, so that of two threads which close a cycle at once, one sees it.
            let mut graph = GRAPH.lock().unwrap_or_else(PoisonError::into_inner);
            if searched.reaches(&graph, holder.get(), &from) {
                dependency.suspicion = if is_blocking {
                    Suspicion::CycleBehindBlocking
                } else {
                    Suspicion::Cycle
                };
            }
            graph.extend(dependency.edges.iter().map(|edge| (*edge, holder.clone())));
        }
        dependency
    }
}

impl Searched {
    fn reaches(&mut self, graph: &Graph, start: CallId, targets: &BTreeSet<CallId>) -> bool {
        let (mut seen, mut open) = (BTreeSet::from([start]), vec![start]);
        while let Some(call) = open.pop() {
            match self.0.get(&call) {
                Some(false) => continue,
                None if !targets.contains(&call) => {}
                _ => {
                    self.0.insert(start, true);
                    return true;
                }
            }
            let edges = graph.range((call, CallId(0))..=(call, CallId(u64::MAX)));
            open.extend(
                edges
                    .map(|(_, holder)| holder.get())
                    .filter(|next| seen.insert(*next)),
            );
        }
        self.0.extend(seen.into_iter().map(|call| (call, false)));
        false
    }
}

impl Drop for Dependency {
    fn drop(&mut self) {
        if !self.edges.is_empty() {
            let mut graph = GRAPH.lock().unwrap_or_else(PoisonError::into_inner);
            self.edges.iter().for_each(|edge| _ = graph.remove(edge));
        }
    }
}
