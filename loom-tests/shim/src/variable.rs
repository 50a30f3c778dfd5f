//! One shared word, on top of loom's atomic, mended where that gives results that no machine gives.
//!
//! loom sees a word only during a race. A model's set-up and final checks have most of its accesses,
//! and only one schedule.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Relaxed, Release, SeqCst};

use loom::sync::atomic::AtomicU64;

use crate::conflict::{self, without_switching};

/// How many of an atomic's stores loom remembers.
const HISTORY: usize = 7;

/// No model stores this, so a compare-and-swap that expects it only reads the latest store.
const NEVER_STORED: u64 = 0xdead_beef_dead_beef;

struct State {
    latest: u64,
    racing: Option<Rc<AtomicU64>>,
    /// Whether loom remembers a store that it does not count as `SeqCst`.
    has_weak_store: bool,
}

thread_local! {
    static STATES: RefCell<Vec<State>> = const { RefCell::new(Vec::new()) };
    static IS_RACING: Cell<bool> = const { Cell::new(false) };
    static RELEASES_LAG: Cell<bool> = const { Cell::new(false) };
}

/// Lets a `SeqCst` load miss a `Release` store for the rest of this execution, as the language does.
///
/// That finds a store which should have been `SeqCst`, but makes for many times the executions. A
/// missing `Release` or `Acquire` is found either way.
pub fn let_releases_lag() {
    RELEASES_LAG.set(true);
}

pub(crate) fn reset() {
    STATES.with_borrow_mut(Vec::clear);
    IS_RACING.set(false);
    RELEASES_LAG.set(false);
}

pub(crate) fn begin_race() {
    IS_RACING.set(true);
    STATES.with_borrow_mut(|states| {
        for state in states {
            state.racing = Some(show_to_loom(state.latest));
        }
    });
}

pub(crate) fn end_race() {
    IS_RACING.set(false);
    STATES.with_borrow_mut(|states| states.iter_mut().for_each(|state| state.racing = None));
}

fn show_to_loom(value: u64) -> Rc<AtomicU64> {
    let atomic = AtomicU64::new(value);
    // loom keeps a `SeqCst` load from reading an overwritten value only if a `SeqCst` store wrote it.
    without_switching(|| atomic.store(value, SeqCst));
    Rc::new(atomic)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Variable(usize);

impl Variable {
    pub(crate) fn new(value: u64) -> Self {
        let state = State {
            latest: value,
            racing: IS_RACING.get().then(|| show_to_loom(value)),
            has_weak_store: false,
        };
        STATES.with_borrow_mut(|states| {
            states.push(state);
            Self(states.len() - 1)
        })
    }

    fn with<R>(self, access: impl FnOnce(&mut State) -> R) -> R {
        STATES.with_borrow_mut(|states| access(&mut states[self.0]))
    }

    fn racing(self) -> Option<Rc<AtomicU64>> {
        self.with(|state| state.racing.clone())
    }

    pub(crate) fn load(self, order: Ordering) -> u64 {
        let Some(atomic) = self.racing() else {
            return self.with(|state| state.latest);
        };
        let value = atomic.load(order);
        conflict::after_read(self);
        value
    }

    /// In loom, a read-modify-write can pass over a plain store that races it. So a store first
    /// reads the latest value, in a way that acquires nothing.
    pub(crate) fn store(self, value: u64, order: Ordering) {
        // To loom, the two differ only in whether a `SeqCst` load may miss the store.
        let order = match order {
            Release if !RELEASES_LAG.get() => SeqCst,
            order => order,
        };
        let store = |atomic: &AtomicU64| {
            let old = atomic.compare_exchange(NEVER_STORED, 0, Relaxed, Relaxed);
            without_switching(|| atomic.store(value, order));
            old.expect_err("a model has stored the reserved value")
        };
        self.modify(order, store, |_| Some(value));
    }

    /// Returns the old value. `in_loom` and `change` do the same to it.
    pub(crate) fn modify(
        self,
        order: Ordering,
        in_loom: impl FnOnce(&AtomicU64) -> u64,
        change: impl FnOnce(u64) -> Option<u64>,
    ) -> u64 {
        let atomic = self.racing();
        let old = (atomic.as_deref()).map_or_else(|| self.with(|state| state.latest), in_loom);
        let new = change(old);
        self.with(|state| state.latest = new.unwrap_or(state.latest));
        if let Some(atomic) = atomic {
            if let Some(new) = new {
                self.forget_weak_stores(&atomic, new, order);
            }
            conflict::after_write(self);
        }
        old
    }

    /// A `SeqCst` load cannot read what an earlier `SeqCst` store overwrote, but loom lets it if that
    /// was a weaker store. Repeating the `SeqCst` one pushes those out of loom's history.
    fn forget_weak_stores(self, atomic: &AtomicU64, latest: u64, order: Ordering) {
        let is_weak = order != SeqCst;
        let had_weak = self.with(|state| std::mem::replace(&mut state.has_weak_store, is_weak));
        if had_weak && !is_weak {
            without_switching(|| (1..HISTORY).for_each(|_| atomic.store(latest, SeqCst)));
        }
    }
}
