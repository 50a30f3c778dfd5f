//! What a write does with the table of flights: finding and voiding them, landing one, and resizing it.

use std::sync::Arc;

use crate::engine::lookup::IsKey;
use crate::engine::parts::Writer;
use crate::engine::write::Write;
use crate::engine::{Parts, Raw};
use crate::reclaim::{Effort, OnceBox};
use crate::services::clock::Nanos;
use crate::services::flights::cycle::CallId;
use crate::services::flights::queue::{Outcome, Queue, Wakes};
use crate::support::IS_MODEL;
use crate::support::hash::fold;
use crate::support::unwind::HeldPanic;
use crate::table::{
    self, Demand, Eligible, EntryRef, Geometry, Guess, Place, Probe, Table, kept_bits,
};

pub(super) type Flight = table::Flight<Details>;
pub(super) type Lead = table::Lead<Details>;

/// One in this many writes of a load checks whether the table of flights has become too large.
const WRITES_PER_CHECK: u64 = 256;

/// What the engine keeps in a flight.
pub(crate) struct Details {
    /// Where the key belongs in the cache.
    pub(super) home: Place,
    pub(super) call: CallId,
    /// When it times out.
    pub(super) deadline: Nanos,
    /// How many flights of the key it has taken over from, one after the other.
    pub(super) round: u64,
    pub(super) queue: OnceBox<Arc<Queue>>,
}

/// Where the flight of a key with this hash belongs. The bits are mixed anew, so keys that are close in
/// the cache are not close here. Only those that an entry keeps count, so an entry leads to its flight.
#[inline]
pub(super) fn flight_place(hash: u64) -> Place {
    Place::by_hash(fold(kept_bits(hash).rotate_left(28)))
}

/// Whether a flight may be that of a key with this hash.
#[inline]
fn has_hash(flight: &Flight, hash: u64) -> bool {
    kept_bits(flight.details.home.hash ^ hash) == 0
}

impl Parts {
    /// The flights that their table always has room for, so that loads on different cores seldom meet.
    fn reserved_flights(&self) -> usize {
        if IS_MODEL {
            0
        } else {
            (self.capacity() / 2).min(1024)
        }
    }

    #[inline]
    pub(super) fn flights(&self) -> &Table {
        self.tables
            .flights_or_init(|| Geometry::initial(usize::MAX, self.reserved_flights()))
    }

    #[inline]
    pub(super) fn is_check_of_flights_due(&self, writer: &Writer<'_>) -> bool {
        writer.scratch().writes.get() % WRITES_PER_CHECK == 0 && !IS_MODEL
    }

    /// Voids the load of a key, and returns whether there is one. Call it between a probe and a commit.
    #[inline]
    pub(in crate::engine) fn void_load(
        &self,
        writer: &Writer<'_>,
        hash: u64,
        is_key: IsKey<'_>,
    ) -> bool {
        self.tables
            .flights()
            .is_some_and(|flights| void_flights(writer, flights, hash, is_key))
    }
}

#[inline(never)]
fn void_flights(writer: &Writer<'_>, flights: &Table, hash: u64, is_key: IsKey<'_>) -> bool {
    let (place, mut is_any) = (flight_place(hash), false);
    let mut void = |entry: EntryRef<'_>| {
        let flight = writer.flight(entry);
        // Whoever has voided a flight may have stalled before it stopped the holder.
        if has_hash(flight, hash) && (flight.state().is_void() || flight.key().is_some_and(is_key))
        {
            flight.void();
            is_any = true;
        }
        false
    };
    let set = flights.stage(writer).set_at(place.position);
    if let Guess::Unsure(hazard) = set.guess(place.hash, writer.hazard(), &mut void) {
        let _ = set.find(place, hazard, &mut void);
    }
    is_any
}

impl<'w> Write<'w> {
    /// Voids the load of the key that `probe` is for, and returns whether there is one. The caller's
    /// commit on that probe then stops a holder who has passed its check.
    #[inline]
    pub(in crate::engine) fn void_load(&self, probe: &Probe<'w>, is_key: IsKey<'_>) -> bool {
        probe.needs_commit()
            && self
                .raw
                .parts
                .void_load(self.writer, self.place.hash, is_key)
    }

    /// The same for a write that commits nothing. Returns `false` if the caller must probe again.
    pub(in crate::engine) fn stop_load(&self, probe: &Probe<'w>, is_key: IsKey<'_>) -> bool {
        match self.void_load(probe, is_key) {
            true => probe.interrupt(),
            // A load may have stored its value and landed since the probe.
            false => {
                !probe.needs_commit()
                    || self.raw.parts.tables.flights().is_none()
                    || probe.is_current()
            }
        }
    }

    /// Gives a permit back, and tells those who wait.
    #[inline]
    pub(super) fn land(&mut self, lead: Lead, outcome: Outcome) {
        let flights = self.raw.parts.flights();
        if let Err(lead) = self.writer.end_unseen(flights, lead, &mut self.panic) {
            self.land_in_company(flights, lead, &outcome);
        }
        self.panic.catch(|| drop(outcome));
        self.tend_flights(flights);
    }

    #[cold]
    fn land_in_company(&mut self, flights: &Table, lead: Lead, outcome: &Outcome) {
        let (writer, mut wakes) = (self.writer, Wakes::default());
        let mut hazard = writer.hazard();
        let (flight, is_wanted) = match writer.let_go(lead, false, &mut hazard) {
            Ok(flight) => (flight, false),
            Err(lead) => {
                let Details { queue, round, .. } = &lead.flight().details;
                let (queue, round) = (
                    Arc::clone(queue.get().expect("an awaited flight has a queue")),
                    *round,
                );
                let mut waiters = queue.lock();
                // Those who waited for a load that has timed out get the result of the next.
                let state = lead.flight().state();
                if !state.is_unlisted() {
                    waiters.answer(
                        if state.is_usurped() {
                            &Outcome::Nothing
                        } else {
                            outcome
                        },
                        round,
                        &mut wakes,
                    );
                    waiters.call_next(&mut wakes);
                }
                let Ok(flight) = writer.let_go(lead, true, &mut hazard) else {
                    unreachable!("it has the queue's lock");
                };
                (flight, !waiters.is_empty())
            }
        };
        if !is_wanted {
            writer.unlist(flights, flight);
        }
        drop(hazard);
        self.release_keys_soon();
        wakes.wake(&mut self.panic);
    }

    /// A flight that others have looked at keeps its key, and perhaps a value, until it is freed.
    pub(super) fn release_keys_soon(&mut self) {
        if self.raw.parts.kind().owns_something() {
            self.require_tidy(Effort::Scan);
        }
    }

    /// After a waiter has left: passes on the call to take over, or unlists a flight that nobody wants.
    pub(super) fn pass_on(&mut self, queue: &Arc<Queue>) {
        let (writer, flights, mut wakes) =
            (self.writer, self.raw.parts.flights(), Wakes::default());
        let has_queue = |entry: EntryRef<'_>| {
            writer
                .flight(entry)
                .details
                .queue
                .get()
                .is_some_and(|own| Arc::ptr_eq(own, queue))
        };
        if let Some(found) = writer
            .probe(flights, flight_place(self.place.hash), &mut (), has_queue)
            .found
        {
            let mut waiters = queue.lock();
            // A holder lets go under this lock, so it either has done so or will see who is left.
            let state = writer.flight(found.entry()).state();
            let is_unwanted = waiters.is_empty() && !state.has_holder();
            if !state.is_held() {
                waiters.call_next(&mut wakes);
            }
            drop(waiters);
            if is_unwanted {
                writer.unlist(flights, found.entry());
                self.release_keys_soon();
            }
        }
        wakes.wake(&mut self.panic);
    }

    /// A load's share of resizing the table of flights.
    #[inline]
    pub(super) fn tend_flights(&mut self, flights: &Table) {
        let is_check_due = self.raw.parts.is_check_of_flights_due(self.writer);
        let stage = flights.stage(self.writer);
        if stage.is_moving()
            || (is_check_due && stage.geometry().sets() > self.raw.parts.reserved_flights() / 4)
        {
            self.resize_flights();
        }
    }

    /// One step towards a table that suits the flights. Returns `false` if there is none to take.
    #[cold]
    pub(in crate::engine) fn resize_flights(&mut self) -> bool {
        /// Flights are spread evenly, so a few sets show how many there are, and loads need no counter.
        const SAMPLE: usize = 16;

        let (parts, flights) = (self.raw.parts, self.raw.parts.flights());
        let demand = || {
            let stage = flights.stage(self.writer);
            let (sets, sample) = (stage.geometry().sets(), stage.geometry().sets().min(SAMPLE));
            // More sets would not help one that is crowded by equal hashes.
            let count = |index| {
                stage
                    .set(index * (sets / sample))
                    .occupied(Eligible::default())
                    .len()
                    .min(64)
            };
            let len = (0..sample).map(count).sum::<usize>() * sets / sample;
            Demand {
                len,
                capacity: usize::MAX,
                reserved: parts.reserved_flights(),
            }
        };
        self.writer.resize(flights, demand, &mut ())
    }
}

impl Raw<'_> {
    /// Voids and stops the loads of the keys that `is_doomed` picks, or all. Returns `false` if that has
    /// panicked.
    pub(in crate::engine) fn void_loads(
        self,
        is_doomed: Option<IsKey<'_>>,
        panic: &mut HeldPanic,
    ) -> bool {
        let Some(flights) = self.parts.tables.flights() else {
            return true;
        };
        let (mut next, mut is_done) = (Some(0), false);
        while let Some(position) = next.take() {
            panic.absorb(self.write(Place::default(), &mut |write| {
                let (writer, mut homes) = (write.writer, Vec::new());
                let set = flights.stage(writer).set_at(position).survey(
                    position,
                    &mut writer.hazard(),
                    &mut |_, entry| {
                        let flight = writer.flight(entry);
                        if is_doomed.is_none_or(|is_doomed| {
                            flight.state().is_void() || flight.key().is_some_and(is_doomed)
                        }) {
                            flight.void();
                            homes.push(flight.details.home.position);
                        }
                    },
                );
                for home in homes {
                    writer.interrupt(&self.parts.tables.entries, home, write);
                }
                is_done = set.end() == set.geometry().positions();
                next = (!is_done).then(|| set.end());
            }));
        }
        is_done
    }
}
