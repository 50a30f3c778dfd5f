//! What one execution did, and whether a sequential cache explains it.

use super::call::{Call, Reply};
use super::fixture::Remains;
use super::sequential::Sequential;

/// A step, with the logical times at which its call began and returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub step: Call,
    pub reply: Reply,
    pub began: usize,
    pub returned: usize,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct History {
    pub threads: Vec<Vec<Record>>,
    pub remains: Remains,
}

/// A step that the search has yet to place.
#[derive(Clone, Copy)]
struct Pending {
    record: Record,
    /// Whether the set was full at some moment of its call. An admission may then evict, although
    /// an overlapping removal has freed a way since.
    saw_full_set: bool,
}

impl History {
    /// Whether some order of the steps that respects real time gives the same replies, entries and
    /// notices. Races may blur a policy's order, so any victim will do.
    pub fn is_linearizable(&self, start: &Sequential) -> bool {
        let pending = self.threads.iter().flatten().map(|&record| Pending {
            record,
            saw_full_set: false,
        });
        self.can_finish(start, pending.collect())
    }

    fn can_finish(&self, state: &Sequential, mut pending: Vec<Pending>) -> bool {
        if (state.after_budget_evictions()).any(|next| self.can_finish(&next, pending.clone())) {
            return true;
        }
        let Some(first_return) = pending.iter().map(|step| step.record.returned).min() else {
            return state.remains() == self.remains && !state.is_over_budget();
        };
        let has_begun = |step: &Pending| step.record.began < first_return;
        for step in pending.iter_mut().filter(|step| has_begun(step)) {
            step.saw_full_set |= state.is_full();
        }
        let mut candidates = (0..pending.len()).filter(|index| has_begun(&pending[*index]));
        candidates.any(|index| {
            let mut rest = pending.clone();
            let next = rest.remove(index);
            let victims = state.keys().filter(|_| next.saw_full_set).map(Some);
            let mut victims = victims
                .filter(|_| next.record.step.may_admit())
                .chain([None]);
            victims.any(|victim| {
                let mut state = state.clone();
                state.apply_evicting(next.record.step, victim) == next.record.reply
                    && self.can_finish(&state, rest.clone())
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::Cause;
    use super::super::{A, B, Setup};
    use super::*;

    /// A key that was inserted, and a lookup that then missed it, at the given times.
    fn miss_after_insert(began: usize, notices: &[(u8, u8, Cause)]) -> bool {
        let record = |step, reply, began| Record {
            step,
            reply,
            began,
            returned: began + 2,
        };
        let history = History {
            threads: vec![
                vec![record(Call::Insert(B, 2), Reply::Done, 0)],
                vec![record(Call::Get(B), Reply::Saw(None), began)],
            ],
            remains: Remains {
                entries: [(A, 1), (B, 2)][notices.len()..].to_vec(),
                notices: notices.to_vec(),
            },
        };
        let mut start = Sequential::new(Setup::ways(2));
        start.apply(Call::Insert(A, 1));
        history.is_linearizable(&start)
    }

    #[test]
    fn a_miss_must_overlap_the_insert() {
        assert!(miss_after_insert(1, &[]));
        assert!(!miss_after_insert(3, &[]));
    }

    #[test]
    fn a_set_with_room_must_not_evict() {
        assert!(!miss_after_insert(1, &[(A, 1, Cause::Size)]));
    }
}
