//! When an elastic table starts a move, and the share of it that each write does.

use std::marker::PhantomData;
use std::ptr;

use super::Guard;
use super::array::{Array, Set};
use super::geometry::Geometry;
use super::writer::Witness;

/// Shows that `T` is `Send`, where that cannot be a bound.
pub(crate) struct SendProof<T>(PhantomData<fn(T) -> T>);

impl<T: Send> SendProof<T> {
    pub(crate) fn new() -> Self {
        Self(PhantomData)
    }
}

/// What a table has to hold.
pub(crate) struct Demand<'a, T> {
    pub(crate) len: usize,
    pub(crate) capacity: usize,
    /// Makes the attachment of a new stage, or fails for lack of memory.
    pub(crate) attach: &'a dyn Fn(&Geometry) -> Option<T>,
    pub(crate) _proof: &'a SendProof<T>,
}

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    /// Takes one bounded step towards a shape that suits `demand`. Returns `false` if there is none
    /// to take.
    pub(crate) fn adapt<'g>(
        &'g self,
        demand: &Demand<T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> bool {
        let stage = self.stage();
        let is_moving = stage.is_moving()
            || self.try_begin(
                stage,
                stage.geometry().next_stage(demand.len, demand.capacity),
                demand,
            );
        if is_moving {
            self.advance_move(stage, witness);
        }
        is_moving
    }

    /// Takes one step towards room at `position`, whose set is full although the table is not.
    /// Returns `false` if the set must evict.
    #[cold]
    pub(crate) fn relieve<'g>(
        &'g self,
        full: Set<'g, K, V, T>,
        position: u64,
        demand: &Demand<T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> bool {
        let (stage, current) = (full.array, self.stage());
        if stage.is_moving() {
            self.follow(full, position, witness);
            return true;
        }
        let larger = stage
            .geometry()
            .stage_with_room(demand.len, demand.capacity);
        if ptr::eq(stage, current) {
            return self.try_begin(stage, larger, demand);
        }
        // A stage can move on only once it has all its entries. It takes a poor hasher to fill a
        // set before that.
        if larger.is_some() {
            self.advance_move(current, witness);
        }
        larger.is_some()
    }

    fn try_begin(&self, stage: &Array<T>, next: Option<Geometry>, demand: &Demand<T>) -> bool {
        next.is_some_and(|next| self.begin_move(stage, next, || (demand.attach)(&next)))
    }
}
