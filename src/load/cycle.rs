//! Turns a load that would wait for itself into a panic.
//!
//! While a loader runs, each load that it starts or waits for is an edge in a graph that spans all
//! caches. Loads that are not nested add no edge and take no lock.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

crate::sync::thread_local! {
    /// The load whose user code this thread is running. loom's macro has no `const` form.
    #[allow(clippy::missing_const_for_thread_local)]
    static RUNNING: RefCell<Option<Arc<Node>>> = RefCell::new(None);
}

/// One load.
#[derive(Default)]
pub(super) struct Node {
    needs: Mutex<Vec<Arc<Node>>>,
}

impl Node {
    pub(super) fn run<R>(self: &Arc<Self>, user_code: impl FnOnce() -> R) -> R {
        struct Restore(Option<Arc<Node>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                set_running(self.0.take());
            }
        }
        let _restore = Restore(set_running(Some(Arc::clone(self))));
        user_code()
    }

    fn needs(&self) -> MutexGuard<'_, Vec<Arc<Self>>> {
        self.needs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reaches(self: &Arc<Self>, target: &Arc<Self>) -> bool {
        let mut seen = HashSet::new();
        let mut found = vec![Arc::clone(self)];
        // Nodes stay in `found`, so that no address in `seen` is reused.
        let mut next = 0;
        while let Some(node) = found.get(next).cloned() {
            if Arc::ptr_eq(&node, target) {
                return true;
            }
            if seen.insert(Arc::as_ptr(&node)) {
                found.extend(node.needs().iter().cloned());
            }
            next += 1;
        }
        false
    }
}

fn set_running(node: Option<Arc<Node>>) -> Option<Arc<Node>> {
    RUNNING.try_with(|running| running.replace(node)).ok()?
}

/// An edge from the running load, if there is one, to another.
pub(super) struct Dependency(Option<(Arc<Node>, Arc<Node>)>);

impl Dependency {
    /// Panics if `needed` in turn needs the running load.
    pub(super) fn on(needed: &Arc<Node>) -> Self {
        let Ok(Some(running)) = RUNNING.try_with(|running| running.borrow().clone()) else {
            return Self(None);
        };
        // The edge comes first, so that of two threads which close a cycle at once, one sees it.
        running.needs().push(Arc::clone(needed));
        let dependency = Self(Some((Arc::clone(&running), Arc::clone(needed))));
        assert!(
            !needed.reaches(&running),
            "a loader asked for its own key, directly or through other loads, and would wait for ever"
        );
        dependency
    }
}

impl Drop for Dependency {
    fn drop(&mut self) {
        if let Some((running, needed)) = &self.0 {
            let mut needs = running.needs();
            if let Some(edge) = needs.iter().position(|node| Arc::ptr_eq(node, needed)) {
                needs.swap_remove(edge);
            }
        }
    }
}
