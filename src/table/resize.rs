//! When an elastic table starts a move, and the share of it that each write does.

use std::marker::PhantomData;
use std::ptr;

use super::Guard;
#[cfg(doc)]
use super::array::Array;
use super::array::Set;
use super::geometry::Geometry;
use super::migration::Plan;
use super::survey::Finding;
use super::word::prefix;
use super::writer::Witness;

/// A step proposes, confirms and begins a move. Writes that disagree could otherwise go on for ever.
const MOST_PLANS: usize = 3;

/// Shows that `T` is `Send`, where that cannot be a bound.
pub(crate) struct SendProof<T>(PhantomData<fn(T) -> T>);

impl<T: Send> SendProof<T> {
    pub(crate) fn new() -> Self {
        Self(PhantomData)
    }
}

/// What a table has to hold.
pub(crate) struct Demand<'a, T> {
    /// The entries and the capacity, as they are when it is asked.
    pub(crate) size: &'a dyn Fn() -> (usize, usize),
    /// Makes the attachment of a new stage, or fails for lack of memory.
    pub(crate) attach: &'a dyn Fn(&Geometry) -> Option<T>,
    pub(crate) _proof: &'a SendProof<T>,
}

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    /// Takes one bounded step towards a shape that suits `demand`. Returns `false` if there is none
    /// to take. Every write that adds an entry calls it while the stage [has a plan](Array::has_plan).
    ///
    /// A smaller stage is first proposed, and then found right once more. A proposer that stalls
    /// after that cannot shrink a table which has filled up meanwhile, because one of those writes
    /// has withdrawn the proposal.
    pub(crate) fn adapt<'g>(
        &'g self,
        demand: &Demand<T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> bool {
        let stage = self.stage();
        for _ in 0..MOST_PLANS {
            let plan = stage.plan();
            if plan.is_move() {
                self.advance_move(stage, witness);
                return true;
            }
            let (len, capacity) = (demand.size)();
            let wanted = stage.geometry().next_stage(len, capacity);
            let proposal = wanted.map_or(Plan::NONE, Plan::proposal);
            match wanted {
                Some(next) if next.sets() > stage.geometry().sets() || plan == proposal => {
                    if next.sets() < stage.geometry().sets() && next.needs_survey(len) {
                        match stage.migration.survey.advance(stage, &next) {
                            Finding::Fits => {}
                            Finding::Unfinished => return true,
                            Finding::Crowded => return false,
                        }
                    }
                    if !self.begin_move(stage, plan, next, || (demand.attach)(&next)) {
                        return false;
                    }
                }
                None if plan == proposal => return false,
                _ => {
                    stage.migration.survey.restart();
                    stage.change_plan(plan, proposal);
                }
            }
        }
        true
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
        let (stage, current, plan) = (full.array, self.stage(), full.array.plan());
        if plan.is_move() {
            self.follow(full, position, witness);
            return true;
        }
        let (len, capacity) = (demand.size)();
        let Some(larger) = stage
            .geometry()
            .stage_with_room(len, capacity, || self.has_varied_hashes(full, position))
        else {
            return false;
        };
        if ptr::eq(stage, current) {
            return self.begin_move(stage, plan, larger, || (demand.attach)(&larger));
        }
        // A stage can move on only once it has all its entries. It takes a poor hasher to fill a
        // set before that.
        self.advance_move(current, witness);
        true
    }

    /// Whether more sets would part the entries of `full`.
    fn has_varied_hashes(&self, full: Set<'_, K, V, T>, position: u64) -> bool {
        let mut prefixes = Vec::new();
        full.survey(position, &mut self.scope().hazard(), |entry| {
            prefixes.push(prefix(entry.seat().hash()))
        });
        let entries = prefixes.len();
        prefixes.sort_unstable();
        prefixes.dedup();
        prefixes.len() >= entries - entries / 8
    }
}
