//! Shows loom every pair of accesses whose order matters.
//!
//! loom remembers only the last access to an atomic. A writer's own load therefore hides an earlier
//! one by a reader, and the schedule in which that reader sees the write is silently skipped. Here
//! each load leaves a marker of its own, which the next write touches. Loads still commute with
//! each other, which keeps the schedules few.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Notify;
use loom::sync::atomic::AtomicBool;

thread_local! {
    static LOCATIONS: Cell<usize> = const { Cell::new(0) };
    /// A `Notify` that nobody waits on conflicts with itself, and orders no memory.
    static MARKERS: RefCell<Vec<(Location, Notify)>> = const { RefCell::new(Vec::new()) };
}

/// One variable that threads share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Location(usize);

impl Location {
    pub(crate) fn new() -> Self {
        Self(LOCATIONS.replace(LOCATIONS.get() + 1))
    }

    pub(crate) fn after_read(self) {
        let marker = Notify::new();
        touch(&marker);
        MARKERS.with_borrow_mut(|markers| markers.push((self, marker)));
    }

    pub(crate) fn after_write(self) {
        MARKERS.with_borrow_mut(|markers| {
            for (_, marker) in markers.extract_if(.., |(location, _)| *location == self) {
                touch(&marker);
            }
        });
    }
}

/// No thread is switched to here. loom charges a conflict to the access just before.
fn touch(marker: &Notify) {
    loom::stop_exploring();
    marker.notify();
    loom::explore();
}

pub(crate) fn reset() {
    MARKERS.with_borrow_mut(Vec::clear);
}

/// Guards state that loom cannot see. It makes loom try threads in each order, and orders no memory.
#[derive(Debug)]
pub struct Turnstile {
    never_set: AtomicBool,
    location: Location,
}

impl Default for Turnstile {
    fn default() -> Self {
        Self {
            never_set: AtomicBool::new(false),
            location: Location::new(),
        }
    }
}

impl Turnstile {
    /// Comes before a step that conflicts with all others.
    pub fn pass(&self) {
        // loom schedules a failing compare-and-swap as a write.
        let _ = (self.never_set).compare_exchange(true, true, Relaxed, Relaxed);
        self.location.after_write();
    }

    /// Comes before a step that commutes with others of its kind.
    pub fn pass_shared(&self) {
        self.never_set.load(Relaxed);
        self.location.after_read();
    }
}
