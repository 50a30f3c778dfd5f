//! A write's part in winning against a load: finding the flight of its key, and voiding it.

use super::flights::{Flight, flight_place};
use crate::engine::lookup::IsKey;
use crate::engine::parts::Writer;
use crate::engine::write::Write;
use crate::engine::{Parts, Raw};
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Guess, Place, Probe, Table, kept_bits};

/// Voids the flight if `is_key` picks its key, and returns whether the caller must stop its leader.
fn void_if(flight: &Flight, is_key: Option<IsKey<'_>>) -> bool {
    // Whoever has voided a flight may have stalled before it stopped the leader.
    let is_picked = |is_key| flight.state().is_void() || flight.key().is_some_and(is_key);
    let is_void = is_key.is_none_or(is_picked);
    if is_void {
        flight.void();
    }
    is_void
}

#[inline(never)]
fn void_flights(writer: &Writer<'_>, flights: &Table, hash: u64, is_key: IsKey<'_>) -> bool {
    let (place, mut is_any) = (flight_place(hash), false);
    let mut void = |entry: EntryRef<'_>| {
        let flight = writer.flight(entry);
        is_any |= kept_bits(flight.details.home.hash ^ hash) == 0 && void_if(flight, Some(is_key));
        false
    };
    let set = flights.stage(writer).set_at(place.position);
    if let Guess::Unsure(hazard) = set.guess(place.hash, writer.hazard(), &mut void) {
        let _ = set.find(place, hazard, &mut void);
    }
    is_any
}

impl Parts {
    /// Voids the load of a key, and returns whether there is one. Call it between a probe and a commit.
    #[inline]
    pub(in crate::engine) fn void_load(
        &self,
        writer: &Writer<'_>,
        hash: u64,
        is_key: IsKey<'_>,
    ) -> bool {
        let flights = self.tables.flights();
        flights.is_some_and(|flights| void_flights(writer, flights, hash, is_key))
    }
}

impl<'w> Write<'w> {
    /// Voids the load of the key that `probe` is for, and returns whether there is one. The caller's
    /// commit on that probe then stops a leader who has passed its check.
    #[inline]
    pub(in crate::engine) fn void_load(&self, probe: &Probe<'w>, is_key: IsKey<'_>) -> bool {
        let parts = self.raw.parts;
        probe.needs_commit() && parts.void_load(self.writer, self.place.hash, is_key)
    }

    /// The same for a write that commits nothing. Returns `false` if the caller must probe again.
    pub(in crate::engine) fn stop_load(&self, probe: &Probe<'w>, is_key: IsKey<'_>) -> bool {
        if self.void_load(probe, is_key) {
            return probe.interrupt();
        }
        // A load may have stored its value and landed since the probe.
        !probe.needs_commit() || self.raw.parts.tables.flights().is_none() || probe.is_current()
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
                let set = flights.stage(writer).set_at(position);
                let set = set.survey(position, &mut writer.hazard(), &mut |_, entry| {
                    let flight = writer.flight(entry);
                    if void_if(flight, is_doomed) {
                        homes.push(flight.details.home.position);
                    }
                });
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
