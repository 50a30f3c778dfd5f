//! Shows loom every pair of accesses whose order matters.
//!
//! loom remembers only the last access to an atomic. A writer's own load therefore hides an earlier
//! one by a reader, and the schedule in which that reader sees the write is silently skipped. Here
//! each load leaves a marker of its own, which the next write touches. Loads still commute with
//! each other, which keeps the schedules few.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Notify;

use crate::atomic::AtomicBool;
use crate::variable::Variable;

thread_local! {
    /// A `Notify` that nobody waits on conflicts with itself, and orders no memory.
    static MARKERS: RefCell<Vec<(Variable, Notify)>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn after_read(variable: Variable) {
    let marker = Notify::new();
    without_switching(|| marker.notify());
    MARKERS.with_borrow_mut(|markers| markers.push((variable, marker)));
}

pub(crate) fn after_write(variable: Variable) {
    MARKERS.with_borrow_mut(|markers| {
        for (_, marker) in markers.extract_if(.., |(read, _)| *read == variable) {
            without_switching(|| marker.notify());
        }
    });
}

/// No thread is switched to during `accesses`. loom charges their conflicts to the access just before.
pub(crate) fn without_switching(accesses: impl FnOnce()) {
    loom::stop_exploring();
    accesses();
    loom::explore();
}

pub(crate) fn reset() {
    MARKERS.with_borrow_mut(Vec::clear);
}

/// Guards state that loom cannot see. It makes loom try threads in each order, and orders no memory.
#[derive(Debug, Default)]
pub struct Turnstile {
    never_set: AtomicBool,
}

impl Turnstile {
    /// Comes before a step that conflicts with all others.
    pub fn pass(&self) {
        // loom schedules a failing compare-and-swap as a write.
        let _ = (self.never_set).compare_exchange(true, true, Relaxed, Relaxed);
    }

    /// Comes before a step that commutes with others of its kind.
    pub fn pass_shared(&self) {
        self.never_set.load(Relaxed);
    }
}
