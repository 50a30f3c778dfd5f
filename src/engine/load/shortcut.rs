//! The short cuts of a load, for a key that has no value and that nobody else asks for meanwhile.
//!
//! They take the steps of [`claim`](super::claim) and [`store`](super::store) in the same order, and
//! leave anything else to those.

use super::claim::{Claimant, Seeker, State, Step};
use super::flights::{Lead, flight_place};
use crate::engine::Raw;
use crate::engine::parts::Writer;
use crate::engine::shortcut::Admission;
use crate::engine::upkeep::Aftermath;
use crate::engine::write::{Equality, Verdict, Write};
use crate::services::flights::queue::Outcome;
use crate::services::stats::Count;
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Fresh, Place};

impl Raw<'_> {
    /// Takes the permit for an idle claimant. Returns `None` if the key may have a flight already.
    #[inline(never)]
    pub(super) fn lead_at_once(
        &self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
    ) -> Option<Step> {
        let (parts, home) = (self.parts, claimant.place);
        let mut writer = parts.tables.reclaimer.enter_writer();
        {
            let (flights, place) = (parts.flights(), flight_place(home.hash));
            let probe = writer.try_probe(flights, place, |_| true);
            let probe =
                probe.filter(|probe| probe.found.is_none() && !probe.set.stage().is_moving())?;
            let flight =
                parts.new_flight(claimant, seeker.reserve(&writer, parts.usual_shape()), None);
            claimant.state = State::Leading(writer.list(&probe, place.hash, flight).ok()?);
        }
        let probe = writer.try_probe(&parts.tables.entries, home, |entry| {
            seeker.is_key(entry.key())
        });
        // From here on, a write to the key must look for its flight.
        if probe.is_some_and(|probe| probe.found.is_none() && probe.interrupt()) {
            parts.count(Some(&writer), Count::Load);
            claimant.is_counted = true;
            return Some(Step::Granted);
        }
        Some(self.look_thoroughly(&mut writer, claimant, seeker))
    }

    #[cold]
    #[inline(never)]
    fn look_thoroughly(
        &self,
        writer: &mut Writer<'_>,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
    ) -> Step {
        let mut step = None;
        let aftermath = Write::new(*self, writer, claimant.place)
            .run(|write| step = Some(write.look_as_holder(claimant, seeker)));
        self.conclude(writer, aftermath).conclude(step)
    }

    /// Stores the value of a holder whom nobody awaits, and lands. Or else it changes nothing, and hands
    /// the entry back.
    #[inline]
    pub(super) fn store_at_once(
        &self,
        writer: &Writer<'_>,
        claimant: &mut Claimant,
        (fresh, verdict): (Fresh, &Verdict),
        equal: Equality,
        aftermath: &mut Option<Aftermath>,
    ) -> Result<(), Fresh> {
        let (parts, place, lead) = (self.parts, claimant.place, claimant.lead());
        if verdict.refusal.is_some() || parts.is_check_of_flights_due(writer) {
            return Err(fresh);
        }
        let is_ours = |entry: EntryRef<'_>| equal(entry.key(), lead.key());
        let probe = writer.try_probe(&parts.tables.entries, place, is_ours);
        let absence = probe.and_then(|probe| probe.absence(place.hash));
        // In this order: a write that voids the flight later makes the commit fail.
        let Some(absence) = absence.filter(|_| !lead.flight().state().is_void()) else {
            return Err(fresh);
        };
        Admission {
            raw: self,
            writer,
            now: verdict.now,
            aftermath,
        }
        .run(&absence, fresh)?;
        let mut panic = HeldPanic::default();
        if let Err(lead) = writer.end_unseen(parts.flights(), claimant.take_lead(), &mut panic) {
            aftermath
                .get_or_insert_default()
                .absorb(self.land_thoroughly(writer, place, lead));
        } else if panic.is_held() {
            aftermath.get_or_insert_default().panic.absorb(panic);
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn land_thoroughly(&self, writer: &Writer<'_>, place: Place, lead: Lead) -> Aftermath {
        Write::new(*self, writer, place).run(|write| write.land(lead, Outcome::Retry))
    }
}
