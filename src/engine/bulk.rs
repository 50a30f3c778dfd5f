//! The operations on the whole cache. Each is many small writes, so that it holds nothing back and
//! stops nobody.

use std::ops::Range;

use super::iterate::{Ranges, position_of};
use super::parts::feature;
use super::settings::check_capacity;
use super::write::{Equality, Write};
use super::{Engine, Raw};
use crate::policy::{Policy, RemovalCause};
use crate::reclaim::Effort;
use crate::services::budget::Gauge;
use crate::support::error::{BuildError, Problem};
use crate::support::unwind::HeldPanic;
use crate::table::{Eligible, EntryRef, Frozen, InHand, KeyRef, Place, Set};

/// The effort of each write of a full sweep.
const SWEEP_EFFORT: usize = 1024;

/// Which loads a removal from the whole cache voids, beside those of the keys that it removes.
enum Loads<'a> {
    None,
    All,
    Of(&'a dyn Fn(KeyRef<'_>) -> bool),
}

impl<K: Eq, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    fn remove_where(&self, loads: Loads<'_>, is_doomed: &mut dyn FnMut(&K, &V) -> bool) {
        let typed = self.typed();
        self.raw()
            .remove_where(loads, typed.equality(), &mut |entry| {
                is_doomed(typed.key(entry.key()), typed.value(entry))
            });
    }

    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.remove_where(Loads::All, &mut |key, value| !keep(key, value));
    }

    pub(crate) fn invalidate_if(&self, mut is_doomed: impl FnMut(&K, &V) -> bool) {
        self.remove_where(Loads::None, &mut is_doomed);
    }

    pub(crate) fn invalidate_keys(&self, is_doomed: impl FnMut(&K) -> bool) {
        let (typed, is_doomed) = (self.typed(), std::cell::RefCell::new(is_doomed));
        let judge = |key: &K| is_doomed.borrow_mut()(key);
        self.remove_where(Loads::Of(&|key| judge(typed.key(key))), &mut |key, _| {
            judge(key)
        });
    }
}

impl Raw<'_> {
    /// It stops at a panic in a predicate.
    fn remove_where(
        self,
        loads: Loads<'_>,
        equal: Equality,
        is_doomed: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) {
        let (mut removed, mut judged) = (0, 0);
        let is_doomed = &mut |entry: EntryRef<'_>| {
            let is_doomed = is_doomed(entry);
            (removed, judged) = (removed + usize::from(is_doomed), judged + 1);
            is_doomed
        };
        self.in_bulk(Effort::Everything, &mut |panic| {
            // First, so that whatever a load has stored before it was stopped is judged below.
            let mut goes_on = match loads {
                Loads::None => true,
                Loads::All => self.void_loads(None, panic),
                Loads::Of(is_doomed) => self.void_loads(Some(is_doomed), panic),
            };
            let mut ranges = Ranges::new(self.parts.geometry());
            while let Some(range) = std::mem::take(&mut goes_on)
                .then(|| ranges.next())
                .flatten()
            {
                panic.absorb(self.write(
                    Place {
                        hash: 0,
                        position: range.start,
                    },
                    &mut |write| {
                        let set = write.home(range.start);
                        if write.remove_from(set, &range, equal, is_doomed).is_ok() {
                            ranges.pass(set);
                        }
                        goes_on = true;
                    },
                ));
            }
        });
        self.parts.profile_purge(removed, judged);
    }

    pub(crate) fn run_pending_tasks(self) {
        self.in_bulk(Effort::Unlist, &mut |panic| {
            // First, since nothing shows which sets of a table on the move have nothing due.
            self.fit_table(panic);
            let (mut next, end) = (
                self.parts.has(feature::DEADLINES).then_some(0),
                self.parts.geometry().positions(),
            );
            while let Some(position) = next.take().filter(|position| *position < end) {
                panic.absorb(self.write(Place::default(), &mut |write| {
                    next = write
                        .now()
                        .map(|now| write.sweep_from(position, &mut { SWEEP_EFFORT }, now).0);
                }));
            }
            let mut is_unfit = self.parts.tables.flights().is_some();
            while is_unfit {
                panic.absorb(self.write(Place::default(), &mut |write| {
                    is_unfit = write.resize_flights()
                }));
            }
        });
    }

    pub(crate) fn set_capacity(self, capacity: usize) -> Result<(), BuildError> {
        if let Some((why, _)) = self.parts.strictness {
            return Err(Problem::CannotResize(why).into());
        }
        self.set_limit(
            &self.parts.budget.entries,
            check_capacity(capacity)? as u64,
            || self.parts.entries() as u64,
        );
        Ok(())
    }

    pub(crate) fn set_max_weight(self, max_weight: u64) {
        self.set_limit(&self.parts.budget.weight, max_weight, || {
            self.parts.weight()
        });
    }

    fn set_limit<const I: usize>(self, gauge: &Gauge<I>, target: u64, total: impl Fn() -> u64) {
        let is_new = gauge.target() != target;
        gauge.aim_at(target);
        if is_new {
            self.parts.profile_new_bound();
        }
        self.in_bulk(Effort::Everything, &mut |panic| {
            let mut has_arrived = false;
            while !has_arrived {
                has_arrived = gauge.approach_target(total(), self.parts.entries());
                panic.absorb(self.write(Place::default(), &mut |write| {
                    // They were granted under another limit.
                    write.recall_leases();
                    write.checks_budget = true;
                }));
            }
        });
    }

    /// Runs `work`, and then gives back the memory of what it has removed. A panic in a listener or
    /// destructor is held, so that the work reaches its end.
    fn in_bulk(self, effort: Effort, work: &mut dyn FnMut(&mut HeldPanic)) {
        HeldPanic::around(|panic| {
            work(panic);
            self.fit_table(panic);
            // A destructor may write to the cache, and so leave garbage that the first pass misses.
            for _pass in 0..2 {
                panic.absorb(self.write(Place::default(), &mut |write| write.require_tidy(effort)));
            }
        });
    }

    fn fit_table(self, panic: &mut HeldPanic) {
        let mut is_unfit = self.parts.fixed_sets == 0;
        while is_unfit {
            panic.absorb(self.write(Place::default(), &mut |write| is_unfit = write.resize()));
        }
    }
}

impl<'w> Write<'w> {
    /// Judges the entries of `set` whose positions are in `range`.
    fn remove_from(
        &mut self,
        set: Set<'w>,
        range: &Range<u64>,
        equal: Equality,
        is_doomed: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) -> Result<(), Frozen> {
        for way in set.occupied(Eligible::default()) {
            // If the entry is replaced under us, its successor is judged in turn.
            while let Some(old) = self.writer.hold(set, way)? {
                let is_done = if !range.contains(&position_of(old.entry(), set)) {
                    true
                } else if self.is_expired(old.entry()) {
                    self.evict(set, &old, RemovalCause::Expired)
                } else {
                    !is_doomed(old.entry()) || self.remove_found(set, old, equal)?
                };
                if is_done {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Removes an entry that the write has come across, and voids the load of its key.
    fn remove_found(
        &mut self,
        set: Set<'w>,
        old: InHand<'w>,
        equal: Equality,
    ) -> Result<bool, Frozen> {
        self.place.hash = old.entry().hash();
        let Some(probe) = self.writer.probe_of(set, old)? else {
            return Ok(false);
        };
        let is_key = |key: KeyRef<'_>| {
            probe
                .found
                .as_ref()
                .is_some_and(|old| equal(key, old.entry().key()))
        };
        Ok(self
            .remove_key(&probe, &is_key, RemovalCause::Explicit)
            .is_some())
    }
}
