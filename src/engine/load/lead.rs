//! Becoming a key's leader: listing a flight, and then looking at the key once more.

use super::claimant::{Claimant, Progress};
use super::flights::{Flight, Lead, flight_place};
use super::request::Request;
use crate::engine::parts::Writer;
use crate::engine::write::Write;
use crate::engine::{Access, Raw};
use crate::services::expiry::Status;
use crate::services::flights::queue::Outcome;
use crate::services::stats::Count;
use crate::table::{InHand, KeyRef, Probe};

impl Raw<'_> {
    /// Gets a value or the permit if that needs no wait. A follower stays one if it gets neither.
    pub(super) fn try_claim(&self, claimant: &mut Claimant, request: &mut dyn Request) -> Progress {
        let (place, is_idle, mut progress) = (claimant.place, claimant.follower.is_none(), None);
        if is_idle && claimant.lead.is_none() && self.lead_at_once(claimant, request) {
            return Progress::Granted;
        }
        let lead = &mut |write: &mut Write<'_>| progress = Some(write.lead(claimant, request));
        match self.write(place, lead).conclude(progress) {
            // A value that is due for a refresh will do while another caller refreshes it.
            Progress::Pending if is_idle && self.offer_cached(claimant, request) => Progress::Found,
            progress => progress,
        }
    }

    /// Takes the steps of [`Write::lead`] for as long as the key has no flight and no value, and returns
    /// whether that has got the permit. If not, `Write::lead` goes on from wherever this has stopped.
    ///
    /// It is generic for the sake of the blocking load of one key. All other calls share one copy.
    #[inline]
    pub(super) fn lead_at_once<R: Request + ?Sized>(
        &self,
        claimant: &mut Claimant,
        request: &R,
    ) -> bool {
        let (parts, home) = (self.parts, claimant.place);
        let writer = parts.tables.reclaimer.enter_writer();
        let place = flight_place(home.hash);
        match writer.try_probe(parts.flights(), place, |_| true) {
            Some(probe) if probe.found.is_none() && !probe.set.stage().is_moving() => {
                let key = request.reserve(&writer, parts.usual_shape());
                let details = parts.details_of(claimant, None);
                let Ok(lead) = writer.list(&probe, place.hash, key, details, false) else {
                    return false;
                };
                claimant.lead = Some(lead);
            }
            _ => return false,
        }
        let probe = writer.try_probe(&parts.tables.entries, home, |it| request.is_key(it.key()));
        // From here on, a write to the key must look for its flight.
        let is_absent = probe.is_some_and(|probe| probe.found.is_none() && probe.interrupt());
        if is_absent {
            self.grant(&writer, claimant);
        }
        is_absent
    }

    /// Returns whether the key has a value that the request accepts.
    pub(super) fn offer_cached(&self, claimant: &Claimant, request: &mut dyn Request) -> bool {
        let (request, mut is_accepted) = (std::cell::RefCell::new(request), false);
        let is_key = &|key: KeyRef<'_>| request.borrow().is_key(key);
        self.read(claimant.place, is_key, Access::Peek, &mut |entry, _| {
            is_accepted = request.borrow_mut().accept(entry)
        });
        is_accepted
    }

    #[inline]
    fn grant(&self, writer: &Writer<'_>, claimant: &mut Claimant) {
        self.parts.count(Some(writer), Count::Load);
        claimant.is_granted = true;
    }
}

impl<'w> Write<'w> {
    fn lead(&mut self, claimant: &mut Claimant, request: &mut dyn Request) -> Progress {
        if claimant.lead.is_none() {
            let Some(lead) = self.list_flight(claimant, request) else {
                return Progress::Pending;
            };
            let details = &claimant.lead.insert(lead).flight().details;
            if let Some(queue) = details.queue.get() {
                details.hand_over(&mut queue.lock());
            }
            self.tend_flights();
        }
        if let Some(follower) = claimant.follower.take() {
            // It may have been answered just before it could lead.
            if let Some(answer @ (Outcome::Value(..) | Outcome::Error(_))) = follower.leave().1 {
                self.land(claimant, Outcome::Abandoned);
                return claimant.judge(answer, request);
            }
        }
        let Some(accepted) = self.look_as_leader(claimant, request) else {
            self.raw.grant(self.writer, claimant);
            return Progress::Granted;
        };
        let is_awaited = claimant.lead().close().is_awaited();
        // A follower may have joined since the look. An eviction meanwhile has not made the value wrong for it,
        // and a write has voided the flight. But nobody may get a value that had expired before they asked.
        let is_live = |found: &InHand<'_>| !self.is_expired(found.entry());
        let is_shared = is_awaited && accepted.found.as_ref().is_some_and(is_live);
        drop(accepted);
        let shared = is_shared.then(|| request.share()).flatten();
        let outcome = shared.map_or(Outcome::Retry, |value| Outcome::Value(value, true));
        self.land(claimant, outcome);
        Progress::Found
    }

    /// Lists a flight for the key, unless that has a leader.
    fn list_flight(&mut self, claimant: &Claimant, request: &dyn Request) -> Option<Lead> {
        let (parts, writer, mut spare) = (self.raw.parts, self.writer, None);
        let hash = flight_place(claimant.place.hash).hash;
        loop {
            let probe = parts.probe_flights(writer, claimant.place, request);
            let earlier = probe.found.as_ref().map(|it| writer.flight(it.entry()));
            if earlier.is_some_and(|earlier| !self.take_over_from(earlier)) {
                return None;
            }
            let key = spare.unwrap_or_else(|| request.reserve(writer, parts.usual_shape()));
            let details = parts.details_of(claimant, earlier);
            let is_awaited = details.queue.get().is_some();
            match writer.list(&probe, hash, key, details, is_awaited) {
                Ok(lead) => return Some(lead),
                Err(key) => spare = Some(key),
            }
            if earlier.is_none() && probe.set.vacant_way().is_none() {
                self.extend_flights(probe.set);
            }
        }
    }

    /// Returns whether the flight may be replaced, because its leader has landed or has timed out.
    fn take_over_from(&mut self, flight: &Flight) -> bool {
        let (parts, writer, details) = (self.raw.parts, self.writer, &flight.details);
        let state = flight.state();
        if state.holds_key() && !parts.expiry.has_passed(details.deadline) {
            return false;
        } else if state.has_leader() {
            // Writes will not find this flight any more, so its leader must be stopped now.
            flight.usurp();
            writer.interrupt(&parts.tables.entries, details.home.position, self);
        }
        self.release_keys_soon();
        true
    }

    /// A new leader's look at its key, since a load may have ended after the caller's miss. Returns the
    /// probe if the request has accepted its value. If that has expired, the listener hears of it when this write
    /// finishes, and so before the loader runs.
    fn look_as_leader(
        &mut self,
        claimant: &mut Claimant,
        request: &mut dyn Request,
    ) -> Option<Probe<'w>> {
        let (parts, is_detour) = (self.raw.parts, claimant.frame.detour != 0);
        loop {
            let mut probe = self.probe(&|key| request.is_key(key));
            // From here on, a write to the key must look for its flight.
            let is_marked = is_detour || probe.found.as_mut().is_none_or(|found| found.mark());
            if !(is_detour || (is_marked && probe.interrupt())) {
                continue;
            }
            let found = probe.found.as_ref()?;
            let times = parts.kind().times(found.entry());
            let status = match parts.expiry.is_clearly_fresh(times) {
                true => Status::Fresh,
                false => parts.expiry.status(times, parts.expiry.now(), false),
            };
            match status {
                Status::Expired => continue,
                Status::Fresh if request.accept(found.entry()) => return Some(probe),
                Status::Fresh | Status::DueForRefresh => request.note_old(found.entry()),
            }
            claimant.has_old = true;
            return None;
        }
    }
}
