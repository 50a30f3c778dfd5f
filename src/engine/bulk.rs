//! The operations on the whole cache. Each is many small writes, so that it holds nothing back and
//! stops nobody.

use super::Engine;
use super::settings::check_capacity;
use super::write::Write;
use crate::policy::{Policy, RemovalCause};
use crate::services::budget::Limit;
use crate::support::error::{BuildError, Problem};
use crate::support::unwind::HeldPanic;
use crate::table::{Eligible, EntryRef, Frozen, Place, prefix};

/// The effort of each write of a full sweep.
const SWEEP_EFFORT: usize = 1024;

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool)
    where
        K: Eq,
    {
        self.in_bulk(|panic| {
            self.void_loads(None, panic);
            self.remove_unless(|entry| keep(entry.key(), entry.value()), panic);
        });
    }

    pub(crate) fn invalidate_keys(&self, mut is_doomed: impl FnMut(&K) -> bool)
    where
        K: Eq,
    {
        self.in_bulk(|panic| {
            self.void_loads(Some(&mut is_doomed), panic);
            self.remove_unless(|entry| !is_doomed(entry.key()), panic);
        });
    }

    pub(crate) fn run_pending_tasks(&self) {
        self.in_bulk(|panic| {
            // First, since nothing shows which sets of a table on the move have nothing due.
            self.fit_table(panic);
            if self.expiry.is_in_use() {
                self.for_each_stretch(panic, |write, position| {
                    let now = write.now()?;
                    Some(write.sweep_from(position, SWEEP_EFFORT, now))
                });
            }
            self.flights.clean_up(panic);
        });
    }

    pub(crate) fn set_capacity(&self, capacity: usize) -> Result<(), BuildError> {
        if let Err(why) = self.growth {
            return Err(Problem::CannotResize(why).into());
        }
        self.set_limit(
            &self.budget.capacity,
            check_capacity(capacity)? as u64,
            || self.entries() as u64,
        );
        Ok(())
    }

    pub(crate) fn set_max_weight(&self, max_weight: u64) {
        self.set_limit(&self.budget.max_weight, max_weight, || self.weight());
    }

    fn set_limit(&self, limit: &Limit, target: u64, total: impl Fn() -> u64) {
        limit.aim_at(target);
        self.in_bulk(|panic| {
            let mut has_arrived = false;
            while !has_arrived {
                has_arrived = limit.approach_target(total(), self.entries());
                panic.catch(|| self.write(Place::default(), |write| write.restore_budget(false)));
            }
        });
    }

    /// Runs `work`, and then gives back the memory of what it has removed. A panic in a listener or
    /// destructor is held, so that the work reaches its end.
    fn in_bulk(&self, work: impl FnOnce(&mut HeldPanic)) {
        let (mut first_panic, mut later_panic) = (HeldPanic::default(), HeldPanic::default());
        first_panic.catch(|| work(&mut later_panic));
        self.fit_table(&mut later_panic);
        self.table.drain_retired(&mut later_panic);
        first_panic.or(later_panic).resume();
    }

    fn fit_table(&self, panic: &mut HeldPanic) {
        let mut is_unfit = self.growth.is_ok();
        while is_unfit {
            panic.catch(|| self.write(Place::default(), |write| is_unfit = write.adapt()));
        }
    }

    /// Makes a write at each position that the last one returned, until the end or until one gives up.
    fn for_each_stretch(
        &self,
        panic: &mut HeldPanic,
        mut visit: impl FnMut(&mut Write<'_, K, V, P, M, S>, u64) -> Option<u64>,
    ) {
        let (mut next, end) = (Some(0), self.geometry().positions());
        while let Some(position) = next.take().filter(|position| *position < end) {
            panic.catch(|| {
                self.write(Place { hash: 0, position }, |write| {
                    next = visit(write, position)
                })
            });
        }
    }

    /// It stops at a panic in `keep`.
    fn remove_unless(&self, mut keep: impl FnMut(EntryRef<'_, K, V>) -> bool, panic: &mut HeldPanic)
    where
        K: Eq,
    {
        self.for_each_stretch(panic, |write, start| {
            let set = write.guard.home(start, write);
            for way in set.occupied(Eligible::default()) {
                // If the entry is replaced under us, its successor is judged in turn.
                loop {
                    let old = match write.guard.hold(way) {
                        Ok(Some(old)) => old,
                        Ok(None) => break,
                        Err(Frozen) => return Some(start),
                    };
                    // Sets that were judged already may since have been merged into this one.
                    let entry = old.entry();
                    if self.fixed_sets == 0 && prefix(entry.seat().hash()) < start {
                        break;
                    }
                    let cause = if entry.is_timed() && self.expiry.is_expired(entry.times()) {
                        RemovalCause::Expired
                    } else if keep(entry) {
                        break;
                    } else {
                        RemovalCause::Explicit
                    };
                    write.guard.local().subject.set(entry.seat().hash());
                    if write.remove(&old, cause).is_some() {
                        if cause == RemovalCause::Explicit {
                            write.void_after_entry(entry);
                        }
                        break;
                    }
                }
            }
            Some(set.end())
        });
    }
}
