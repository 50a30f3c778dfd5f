//! Ending a claim. A leader lands its flight and answers the followers, and a follower leaves its queue.
//!
//! A flight stays listed while it has a leader or a follower, so that whoever takes over finds the queue.
//! The last of them to go unlists it, and the queue's lock decides who that is.

use std::sync::Arc;

use super::claimant::Claimant;
use super::flights::{Lead, flight_place};
use super::follow::Follower;
use crate::engine::Raw;
use crate::engine::write::Write;
use crate::reclaim::Effort;
use crate::services::flights::queue::Outcome;
use crate::services::flights::relay::wake_all;
use crate::services::stats::Count;
use crate::table::EntryRef;

impl Raw<'_> {
    /// Leaves the queue, or gives the permit back with this outcome.
    pub(super) fn give_up(&self, claimant: &mut Claimant, outcome: Outcome) {
        let mut outcome = Some(outcome);
        let mut panic = self.write(claimant.place, &mut |write| {
            if let Some(outcome) = outcome.take_if(|_| claimant.lead.is_some()) {
                if claimant.is_granted {
                    self.parts.count(Some(write.writer), Count::LoadFailure);
                }
                write.land(claimant, outcome);
            }
            if let Some(follower) = claimant.follower.take() {
                write.leave_queue(&follower);
            }
        });
        panic.resume();
    }
}

impl Write<'_> {
    /// Gives a permit back, and tells those who wait.
    pub(super) fn land(&mut self, claimant: &mut Claimant, outcome: Outcome) {
        let (flights, hold) = (self.raw.parts.flights(), |panic| self.panic.absorb(panic));
        self.writer.end_unseen(flights, &mut claimant.lead, hold);
        if let Some(lead) = claimant.lead.take() {
            self.land_seen(lead, &outcome);
        }
        self.panic.catch(|| drop(outcome));
        self.tend_flights();
    }

    fn land_seen(&mut self, lead: Lead, outcome: &Outcome) {
        let (writer, mut wakers) = (self.writer, Vec::new());
        let (mut hazard, mut has_followers) = (writer.hazard(), false);
        let flight = match writer.let_go(lead, false, &mut hazard) {
            Ok(flight) => flight,
            Err(lead) => {
                let details = &lead.flight().details;
                let queue = Arc::clone(details.queue.get().expect("it is awaited"));
                let mut followers = queue.lock();
                let state = lead.flight().state();
                if !state.is_unlisted() {
                    // Those who waited for a load that has timed out get the result of the next.
                    let (round, late) = (details.round, &Outcome::Abandoned);
                    wakers =
                        followers.answer(if state.holds_key() { outcome } else { late }, round);
                    wakers.extend(followers.successor());
                }
                has_followers = !followers.is_empty();
                let flight = writer.let_go(lead, true, &mut hazard).ok();
                flight.expect("it has the queue's lock")
            }
        };
        if !has_followers {
            writer.unlist(self.raw.parts.flights(), flight);
        }
        drop(hazard);
        self.release_keys_soon();
        wake_all(wakers, &mut self.panic);
    }

    /// Passes on a call to take over that the follower may have had, or unlists a flight that nobody wants.
    fn leave_queue(&mut self, follower: &Follower) {
        let (writer, flights, queue) = (self.writer, self.raw.parts.flights(), &follower.queue);
        let _dropped_last = follower.leave();
        let has_queue = |entry: EntryRef<'_>| {
            let own = writer.flight(entry).details.queue.get();
            own.is_some_and(|own| Arc::ptr_eq(own, queue))
        };
        let place = flight_place(self.place.hash);
        let Some(found) = writer.probe(flights, place, &mut (), has_queue).found else {
            return;
        };
        let mut followers = queue.lock();
        // A leader lets go under this lock, so it either has done so or will see who is left.
        let state = writer.flight(found.entry()).state();
        let is_unwanted = followers.is_empty() && !state.has_leader();
        let successor = (!state.holds_key()).then(|| followers.successor());
        drop(followers);
        if is_unwanted {
            writer.unlist(flights, found.entry());
            self.release_keys_soon();
        }
        drop(found);
        wake_all(Vec::from_iter(successor.flatten()), &mut self.panic);
    }

    /// A flight that others have looked at keeps its key, and perhaps a value, until it is freed.
    pub(super) fn release_keys_soon(&mut self) {
        if self.raw.parts.kind().owns_something() {
            self.require_tidy(Effort::Scan);
        }
    }
}
