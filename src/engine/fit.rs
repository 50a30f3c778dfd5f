//! A write's share of growing or shrinking the table, and the user code that this runs.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

use super::write::Write;
use super::{Set, StatesOf};
use crate::policy::{Policy, States};
use crate::support::unwind::HeldPanic;
use crate::table::Demand;

thread_local! {
    pub(super) static IS_IN_ON_MOVE: Cell<bool> = const { Cell::new(false) };
    static IS_MAKING_STATES: Cell<bool> = const { Cell::new(false) };
}

/// Runs the user code of a move, unless this thread is inside the same code already. A write from there
/// would otherwise go on with the same move, and call it again without end.
#[inline]
pub(super) fn unless_nested<R>(
    is_inside: &'static LocalKey<Cell<bool>>,
    user_code: impl FnOnce() -> R,
) -> Option<R> {
    struct Leave(&'static LocalKey<Cell<bool>>);
    impl Drop for Leave {
        fn drop(&mut self) {
            self.0.set(false);
        }
    }
    (!is_inside.replace(true)).then(|| {
        let _leave = Leave(is_inside);
        user_code()
    })
}

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// One step towards a table that suits the entries. Returns `false` if there is none to take.
    #[inline(never)]
    pub(super) fn adapt(&mut self) -> bool {
        self.with_demand(|write, demand| write.guard.adapt(demand, write))
    }

    /// One step towards room in `full`. Returns `false` if it must evict.
    pub(super) fn relieve(&mut self, full: Set<'g, K, V, P>) -> bool {
        self.with_demand(|write, demand| {
            write
                .guard
                .relieve(full, write.place.position, demand, write)
        })
    }

    #[inline]
    fn with_demand(
        &mut self,
        step: impl FnOnce(&mut Self, &Demand<StatesOf<K, V, P>>) -> bool,
    ) -> bool {
        let Ok(proof) = &self.engine.growth else {
            return false;
        };
        // A state's `Default` is user code. If it panics, the table stays as it is.
        let panic = RefCell::new(HeldPanic::default());
        let (budget, tab) = (&self.engine.budget, self.tab);
        let demand = Demand {
            size: &|| (budget.shared_len(&tab), budget.capacity()),
            attach: &|geometry| {
                panic
                    .borrow_mut()
                    .catch(|| unless_nested(&IS_MAKING_STATES, || States::new(geometry)))??
            },
            _proof: proof,
        };
        let has_stepped = step(self, &demand);
        *self.panic = std::mem::take(self.panic).or(panic.into_inner());
        has_stepped
    }
}
