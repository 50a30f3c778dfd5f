//! Deadlock detection among loads, by a wait-for graph.
//!
//! Each thread knows the loading [calls](super::calls) whose user code it is running. If that code waits
//! for another call's load, the wait is an edge in a graph that spans all caches. A bulk call is one node,
//! however many keys it leads. Loads that wait for nothing add no edge, and take no lock.
//!
//! A cycle is only ever suspected, because a thread inside a loader may be running an unrelated task
//! or job. So the caller loads for itself, as a *detour*, and only a loader that keeps coming back panics.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::calls::{self, CallId, Waits};

/// The call that has a key's permit. An edge leads here, and so follows a hand-over.
#[derive(Clone, Default)]
pub(crate) struct CurrentLeader(Arc<AtomicU64>);

impl CurrentLeader {
    /// Relaxed: a new leader takes the graph's lock before it adds an edge of its own.
    pub(super) fn set(&self, call: CallId) {
        self.0.store(call.0, Relaxed);
    }

    pub(crate) fn get(&self) -> CallId {
        CallId(self.0.load(Relaxed))
    }
}

/// From a call and the number of one of its waits, to the leader that it waits for.
type Graph = BTreeMap<(CallId, CallId), CurrentLeader>;

static GRAPH: Mutex<Graph> = Mutex::new(BTreeMap::new());

/// What earlier searches from the same calls have shown: whether a call leads back to them. An edge that
/// is added later is checked by whoever adds it.
pub(crate) type Searched = BTreeMap<CallId, bool>;

/// The edges of one wait, which stay in the graph until this is dropped.
#[derive(Default)]
pub(crate) struct WaitEdges {
    from: BTreeSet<CallId>,
    wait: Option<CallId>,
    /// There is a cycle if the caller is part of the loaders that this thread is running.
    pub(crate) closes_cycle: bool,
}

impl WaitEdges {
    /// Notes that the calls which this thread is running wait for `leader`, but for `except`.
    pub(crate) fn to(leader: &CurrentLeader, except: Option<CallId>, known: &mut Searched) -> Self {
        let calls = calls::running().into_iter().map(|frame| frame.call);
        let from = BTreeSet::from_iter(calls.filter(|call| Some(*call) != except));
        if from.is_empty() {
            return Self::default();
        }
        let wait = CallId::new(Waits::AsTask);
        // One lock for both, so that of two threads which close a cycle at once, one sees it.
        let mut graph = GRAPH.lock().unwrap_or_else(PoisonError::into_inner);
        graph.extend(from.iter().map(|call| ((*call, wait), leader.clone())));
        Self {
            closes_cycle: reaches(&graph, leader.get(), &from, known),
            wait: Some(wait),
            from,
        }
    }

    /// Whether one of those loaders blocks, so that a task may well be no part of it.
    pub(crate) fn is_behind_blocking(&self) -> bool {
        self.from.iter().any(|call| call.is_blocking())
    }
}

fn reaches(graph: &Graph, start: CallId, targets: &BTreeSet<CallId>, known: &mut Searched) -> bool {
    let (mut seen, mut open) = (BTreeSet::from([start]), vec![start]);
    while let Some(call) = open.pop() {
        if targets.contains(&call) || known.get(&call) == Some(&true) {
            known.insert(start, true);
            return true;
        } else if !known.contains_key(&call) {
            let edges = graph.range((call, CallId(0))..=(call, CallId(u64::MAX)));
            let leaders = edges.map(|(_, leader)| leader.get());
            open.extend(leaders.filter(|next| seen.insert(*next)));
        }
    }
    known.extend(seen.into_iter().map(|call| (call, false)));
    false
}

impl Drop for WaitEdges {
    fn drop(&mut self) {
        let Some(wait) = self.wait else { return };
        let mut graph = GRAPH.lock().unwrap_or_else(PoisonError::into_inner);
        for call in &self.from {
            graph.remove(&(*call, wait));
        }
    }
}
