//! The loads in flight, in a lock-free table of their own.
//!
//! A [`Flight`] is listed for as long as a caller holds its key's permit or waits for it. The table
//! grows with them and reuses their memory, so a load costs the same however many others there are,
//! and allocates only its key. Callers who wait join the flight's [line](line), which has a lock,
//! as the graph of [cycles](cycle) does. No write touches either.

pub(crate) mod cycle;
mod flight;
mod line;
mod orphans;
mod relay;
mod waiter;

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};

use equivalent::Equivalent;

use crate::reclaim::OnceBox;
use crate::support::sync::Tally;
use crate::support::unwind::HeldPanic;
use crate::table::{
    self, Demand, Departed, EntryRef, Geometry, Place, SendProof, StampWidth, Table, Terms,
    Witness, prefix,
};

use flight::Voided;
use orphans::Orphans;

pub(crate) use flight::{Arrival, Flight};
pub(crate) use line::{Answer, Ending, Role, SharedError, Wants};
pub(crate) use waiter::{Waiter, Woken, block_on};

/// Landed flights that may wait for their memory to be reused.
const LANDED: usize = 256;

/// One in this many landings checks whether the table has become too large.
const LANDINGS_PER_CHECK: u64 = 256;

/// Names a flight for as long as it is listed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FlightId {
    hash: u64,
    address: usize,
    /// The memory of a flight that has lost its place is used again, so the address is not enough.
    generation: u64,
}

impl FlightId {
    fn of<K, V>(entry: EntryRef<'_, Flight<K, V>, ()>) -> Self {
        Self {
            hash: entry.key().place.hash,
            address: entry.address(),
            generation: entry.key().generation,
        }
    }
}

pub(crate) enum Joined<'f, K, V> {
    /// The caller has the permit, and must [land](Flights::land) the flight.
    Leading(FlightId),
    /// Another has it, and the caller did not ask to wait.
    Busy,
    Waiting(Waiter<'f, K, V>),
    /// The hasher is so poor that the table has no room for this key.
    Unlisted,
}

/// What each running call counts.
#[derive(Default)]
struct Log {
    listed: Tally,
    landings: Tally,
}

type Guard<'t, K, V> = table::Guard<'t, Flight<K, V>, (), (), Log>;

struct Roster<K, V> {
    table: Table<Flight<K, V>, (), (), Log>,
    /// The sets that it starts with, so that loads of different keys seldom meet.
    fewest_sets: usize,
    orphans: Orphans,
}

/// A flight that loses its place in the table is voided first, since no write finds it there later. Its
/// waiters are sent away at once, since user code that runs next may depend on them.
struct Stranded<'r> {
    orphans: &'r Orphans,
    flights: u64,
    panic: HeldPanic,
}

impl<'g, K, V> Witness<'g, Flight<K, V>, (), ()> for Stranded<'_> {
    fn leaving_behind(&mut self, entry: EntryRef<'_, Flight<K, V>, ()>) {
        if let Some(voided) = entry.key().strand() {
            self.orphans.add(FlightId::of(entry), voided);
            // Its holder may have landed too early to find it there.
            if entry.key().strand().is_none() {
                self.orphans.land(FlightId::of(entry));
            }
        }
    }

    fn evicted(&mut self, old: Departed<'g, Flight<K, V>, (), ()>) {
        self.flights += 1;
        old.entry.key().line().dismiss().wake(&mut self.panic);
    }
}

/// A cache that never loads has no roster.
pub(crate) struct Flights<K, V> {
    roster: OnceBox<Roster<K, V>>,
    /// Relaxed: a flight that misses it is voided without need, which is safe.
    keeps_keys: AtomicBool,
}

fn place(hash: u64) -> Place {
    let position = prefix(hash);
    Place { hash, position }
}

impl<K, V> Roster<K, V> {
    fn new(capacity: usize) -> Self {
        let fewest_sets = if cfg!(loom) {
            1
        } else {
            (capacity / 64).clamp(1, 64).next_power_of_two()
        };
        let table = Table::new(Geometry::with_sets(fewest_sets), StampWidth::Short, || {
            Some(())
        });
        let table = table.expect("a table of a few kilobytes can be allocated");
        Self {
            table,
            fewest_sets,
            orphans: Orphans::default(),
        }
    }

    fn with_demand<R>(&self, work: impl FnOnce(&Demand<()>) -> R) -> R {
        let size = || {
            let logs = self.table.locals();
            let listed = logs.fold(0, |sum: u64, log| sum.wrapping_add(log.listed.get()));
            (
                ((listed as i64).max(0) as usize).max(4 * self.fewest_sets),
                usize::MAX,
            )
        };
        work(&Demand {
            size: &size,
            attach: &|_| Some(()),
            _proof: &SendProof::new(),
        })
    }

    /// Runs a change to the table, and then its upkeep. Returns `None` if the change panicked.
    #[inline]
    fn change<R>(
        &self,
        panic: &mut HeldPanic,
        work: impl FnOnce(&Guard<'_, K, V>, &mut Stranded<'_>) -> R,
    ) -> Option<R> {
        let mut guard = self.table.enter();
        let mut stranded = Stranded {
            orphans: &self.orphans,
            flights: 0,
            panic: HeldPanic::default(),
        };
        let result = panic.catch(|| work(&guard, &mut stranded));
        if guard.stage().has_plan() {
            self.with_demand(|demand| guard.adapt(demand, &mut stranded));
        }
        if stranded.flights > 0 {
            guard.local().listed.add(stranded.flights.wrapping_neg());
            *panic = mem::take(panic).or(stranded.panic);
        }
        if guard.is_tidy_due() {
            let mut allowance = Table::<Flight<K, V>, (), (), Log>::allowance(LANDED, 0);
            allowance.largest_batch = 8;
            guard.tidy(allowance, 0, panic);
        }
        result
    }

    /// Shows `visit` the flights that may have this hash, until it answers.
    #[inline]
    fn find<R>(
        &self,
        hash: u64,
        mut visit: impl FnMut(EntryRef<'_, Flight<K, V>, ()>) -> Option<R>,
    ) -> Option<R> {
        let (mut guard, mut answer) = (self.table.enter(), None);
        let (guard, lookout) = guard.with_lookout();
        guard
            .set_at(prefix(hash))
            .find(place(hash), lookout, |entry| {
                answer = visit(entry);
                answer.is_some()
            });
        answer
    }
}

impl<K, V> Flights<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            roster: OnceBox::new(),
            keeps_keys: AtomicBool::new(false),
        }
    }

    /// Asks that holders copy their keys from now on, since a predicate will want to see them.
    pub(crate) fn keep_keys(&self) {
        self.keeps_keys.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn keeps_keys(&self) -> bool {
        self.keeps_keys.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn ever_used(&self) -> bool {
        self.roster.get().is_some()
    }

    /// Takes the permit for `key`, or else joins the line if the caller `wants` something. A
    /// panic is held, so that the caller can first take charge of what it got.
    pub(crate) fn join<Q: Equivalent<K> + ?Sized>(
        &self,
        capacity: usize,
        home: Place,
        key: &Q,
        to_key: impl Fn(&Q) -> K,
        wants: Option<Wants>,
        panic: &mut HeldPanic,
    ) -> Option<Joined<'_, K, V>> {
        let roster = self.roster.get_or_init(|| Roster::new(capacity));
        let (place, mut spare) = (place(home.hash), None);
        let joined = roster.change(panic, |guard, stranded| {
            loop {
                let is_ours = |entry: EntryRef<'_, Flight<K, V>, ()>| {
                    let flight = entry.key();
                    flight.place.hash == place.hash && flight.may_be_for(|own| key.equivalent(own))
                };
                let absence = match guard.probe(place, stranded, is_ours) {
                    Err(absence) => absence,
                    Ok(held) => {
                        let (flight, id) = (held.entry().key(), FlightId::of(held.entry()));
                        match (flight.try_take(), wants) {
                            (Ok(()), _) => return Joined::Leading(id),
                            (Err(flight::Refusal::Landed), _) => continue,
                            (Err(flight::Refusal::Held), None) => return Joined::Busy,
                            (Err(flight::Refusal::Held), Some(wants)) => {
                                match Waiter::new(self, id, flight, wants) {
                                    Some(waiter) => return Joined::Waiting(waiter),
                                    None => continue,
                                }
                            }
                        }
                    }
                };
                let Some(way) = absence.set.vacant_way() else {
                    let relieve = |demand: &Demand<()>| {
                        guard.relieve(absence.set, place.position, demand, stranded)
                    };
                    if roster.with_demand(relieve) || !absence.still_holds() {
                        continue;
                    }
                    return Joined::Unlisted;
                };
                let new = || guard.allocate(Flight::held(home, to_key(key)), (), Terms::default());
                match guard.admit(absence, way, place.hash, spare.take().unwrap_or_else(new)) {
                    Ok(admitted) => {
                        guard.local().listed.add(1);
                        return Joined::Leading(FlightId::of(admitted.new.entry()));
                    }
                    Err(fresh) => spare = Some(fresh),
                }
            }
        });
        panic.catch(|| drop(spare));
        joined
    }

    /// Lends a flight, unless it has left the table.
    #[inline]
    fn with<R>(&self, id: FlightId, work: impl FnOnce(&Flight<K, V>) -> R) -> Option<R> {
        let mut work = Some(work);
        self.roster.get()?.find(id.hash, |entry| {
            (FlightId::of(entry) == id).then(|| work.take().map(|work| work(entry.key())))?
        })
    }

    /// Gives the permit back. With nobody left to take it, the flight ends.
    pub(crate) fn land(&self, id: FlightId, ending: Ending<V>) {
        self.conclude(id, |flight| flight.land(ending));
    }

    /// The same after the holder's last work, which must not unwind. It does not run if the flight
    /// has left the table.
    #[inline]
    pub(crate) fn land_after(&self, id: FlightId, work: impl FnOnce(&Flight<K, V>) -> Ending<V>) {
        self.conclude(id, |flight| flight.land(work(flight)));
    }

    /// Wakes those whom `decide` names, after taking the flight off the table if it has ended.
    fn conclude(&self, id: FlightId, decide: impl FnOnce(&Flight<K, V>) -> (bool, line::Wakes<V>)) {
        let Some(roster) = self.roster.get() else {
            return;
        };
        let mut panic = HeldPanic::default();
        let outcome = roster.change(&mut panic, |guard, stranded| {
            let mut probe =
                || guard.probe(place(id.hash), stranded, |entry| FlightId::of(entry) == id);
            let mut held = probe().ok()?;
            let (has_ended, wakes) = decide(held.entry().key());
            if !has_ended {
                return Some((None, wakes));
            }
            let key = mem::needs_drop::<K>().then(|| held.entry().key().take_key());
            // Only a move can get in between. The old hazard keeps the address from being reused.
            while guard.remove(&held).is_none() {
                match probe() {
                    Ok(moved) => held = moved,
                    Err(_) => {
                        held.entry().key().end_storing();
                        roster.orphans.land(id);
                        return Some((key, wakes));
                    }
                }
            }
            guard.local().listed.add(u64::MAX);
            let is_large = guard.stage().geometry().sets() > 2 * roster.fewest_sets;
            if is_large && guard.local().landings.add(1) % LANDINGS_PER_CHECK == 0 {
                roster.with_demand(|demand| guard.adapt(demand, stranded));
            }
            Some((key, wakes))
        });
        if let Some((key, wakes)) = outcome.flatten() {
            wakes.wake(&mut panic);
            panic.catch(|| drop(key));
        }
        panic.resume();
    }

    /// Shows `visit` each flight that may have these kept bits of a hash.
    pub(crate) fn for_each_like(&self, hash: u64, mut visit: impl FnMut(&Flight<K, V>)) {
        if let Some(roster) = self.roster.get() {
            roster.find(hash, |entry| {
                visit(entry.key());
                None::<()>
            });
        }
    }

    /// The places of void flights that the table no longer shows. Ask after looking in the table.
    #[inline]
    pub(crate) fn orphans(&self) -> impl Iterator<Item = Place> {
        let roster = self.roster.get().into_iter();
        roster.flat_map(|roster| roster.orphans.storing().map(|voided| voided.place))
    }

    /// Voids every flight that `is_concerned` picks, and tells `each`.
    pub(crate) fn void_all(
        &self,
        mut is_concerned: impl FnMut(&Flight<K, V>) -> bool,
        mut each: impl FnMut(Voided),
    ) {
        let Some(roster) = self.roster.get() else {
            return;
        };
        let mut position = 0;
        loop {
            let mut guard = roster.table.enter();
            let (guard, mut lookout) = guard.with_lookout();
            let set = guard
                .set_at(position)
                .survey(position, &mut lookout, |entry| {
                    if is_concerned(entry.key()) {
                        each(entry.key().void());
                    }
                });
            position = set.end();
            if position == set.geometry().positions() {
                return roster.orphans.storing().for_each(each);
            }
        }
    }

    /// Gives back the memory of a burst of loads.
    pub(crate) fn clean_up(&self, panic: &mut HeldPanic) {
        if let Some(roster) = self.roster.get() {
            let step = |guard: &Guard<'_, K, V>, stranded: &mut Stranded<'_>| {
                roster.with_demand(|demand| guard.adapt(demand, stranded))
            };
            while roster.change(panic, step) == Some(true) {}
            roster.table.drain_retired(panic);
        }
    }
}
