//! Waiting for another leader: joining its queue, being answered, and taking over from it.
//!
//! A task and a thread run the same [`Raw::poll_claim`]. A thread parks between the polls.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::claimant::{Claimant, Progress};
use super::request::Request;
use crate::engine::Raw;
use crate::services::clock::{NEVER, Nanos, nanos};
use crate::services::flights::cycle::{CurrentLeader, Searched, WaitEdges};
use crate::services::flights::park::Parker;
use crate::services::flights::queue::{FollowerId, Outcome, Queue, Role};
use crate::support::IS_MODEL;

/// How long a task goes on polling a flight whose blocking loader is running it. If the task is no
/// part of that loader, the value may well come, and otherwise nothing would wake it.
const GRACE: Duration = Duration::from_millis(100);

/// A model's time stands still, and wasm may have no clock.
const HAS_GRACE: bool = !IS_MODEL && !cfg!(target_family = "wasm");

/// A clock of the user's may run at any pace, so a thread that waits for it looks this often.
const CUSTOM_CLOCK_POLL: Duration = Duration::from_millis(5);

/// A claimant's place in a flight's queue.
pub(super) struct Follower {
    pub(super) queue: Arc<Queue>,
    id: FollowerId,
    leader: CurrentLeader,
    /// When the leader times out, as of the last poll.
    deadline: Nanos,
    /// Whether the leader had begun to store. It then lands without waiting for anything.
    pub(super) awaits_a_store: bool,
    edges: WaitEdges,
    grace_ends: Option<Instant>,
}

impl Follower {
    /// Returns what the queue had of it, to be dropped outside the lock.
    pub(super) fn leave(&self) -> (Option<Waker>, Option<Outcome>) {
        self.queue.lock().leave(self.id)
    }
}

impl Raw<'_> {
    /// As [`Self::try_claim`], but an idle claimant follows the key's leader where that would be pending.
    pub(super) fn claim_or_follow(
        &self,
        claimant: &mut Claimant,
        request: &mut dyn Request,
        searched: &mut Searched,
    ) -> Progress {
        let is_void = loop {
            match self.try_claim(claimant, request) {
                Progress::Pending => {}
                progress => return progress,
            }
            if let Some(is_void) = self.join(claimant, request) {
                break is_void;
            }
        };
        let (call, is_bulk) = (claimant.frame.call, claimant.role == Role::Bulk);
        let follower = claimant.follower.as_mut().expect("it has just joined");
        follower.edges = match is_bulk && follower.awaits_a_store {
            // Only then does a bulk call wait with permits in hand.
            true => WaitEdges::to(&follower.leader, None, &mut Searched::new()),
            false => WaitEdges::to(&follower.leader, Some(call), searched),
        };
        let has_grace = HAS_GRACE && !is_bulk && !call.is_blocking();
        if follower.edges.closes_cycle && has_grace && follower.edges.is_behind_blocking() {
            follower.grace_ends = Some(Instant::now() + GRACE);
        } else if follower.edges.closes_cycle || (is_bulk && is_void && !follower.awaits_a_store) {
            // The value of a void load would not be for a bulk call, whose loader may run only once.
            return self.make_detour(claimant, request);
        }
        Progress::Pending
    }

    /// Joins the queue of the key's flight, and returns whether that is void. It returns `None` if the key
    /// has lost its leader meanwhile.
    fn join(&self, claimant: &mut Claimant, request: &dyn Request) -> Option<bool> {
        let writer = self.parts.tables.reclaimer.enter_writer();
        let probe = self.parts.probe_flights(&writer, claimant.place, request);
        let flight = writer.flight(probe.found.as_ref()?.entry());
        let queue = flight.details.queue.get_or_init(Queue::new);
        let mut followers = queue.lock();
        let state = Some(flight.await_it()).filter(|state| state.holds_key())?;
        flight.details.hand_over(&mut followers);
        // Once the leader has stored, a write can remove its value without voiding the flight.
        let is_late = state.is_void() || state.is_closed();
        let first_round = flight.details.round + u64::from(is_late);
        claimant.follower = Some(Box::new(Follower {
            queue: Arc::clone(queue),
            id: followers.join(claimant.role, claimant.takes_error, first_round),
            leader: followers.leader.clone(),
            deadline: followers.deadline,
            awaits_a_store: state.is_closed(),
            edges: WaitEdges::default(),
            grace_ends: None,
        }));
        Some(state.is_void())
    }

    /// Leaves the queue, and leads a flight that holds nobody back and may not store.
    #[cold]
    fn make_detour(&self, claimant: &mut Claimant, request: &mut dyn Request) -> Progress {
        let follower = claimant.follower.as_ref().expect("it waits");
        (claimant.frame).begin_detour(follower.leader.get(), claimant.place.hash);
        self.give_up(claimant, Outcome::Abandoned);
        claimant.frame.check_detour();
        let writer = self.parts.tables.reclaimer.enter_writer();
        let key = request.reserve(&writer, self.parts.usual_shape());
        claimant.lead = Some(writer.unlisted_flight(key, self.parts.details_of(claimant, None)));
        drop(writer);
        self.try_claim(claimant, request)
    }

    /// Takes the claim as far as it can go now. If it is pending, `waker` is woken when it can go further.
    fn poll_claim(
        &self,
        claimant: &mut Claimant,
        request: &mut dyn Request,
        waker: &Waker,
    ) -> Progress {
        loop {
            let Some(follower) = &mut claimant.follower else {
                match self.claim_or_follow(claimant, request, &mut Searched::new()) {
                    Progress::Pending => continue,
                    progress => return progress,
                }
            };
            // It listens first and tries for the permit second, so that no call to take over is lost.
            let mut exchanged = Some(waker.clone());
            let mut followers = follower.queue.lock();
            let answer = followers.poll(follower.id, &mut exchanged);
            follower.deadline = followers.deadline;
            drop((followers, exchanged));
            let (grace_ends, is_bulk) = (follower.grace_ends, claimant.role == Role::Bulk);
            let progress = if let Some(answer) = answer {
                claimant.follower = None;
                claimant.judge(answer, request)
            } else if !is_bulk {
                self.try_claim(claimant, request)
            } else if self.parts.expiry.has_passed(follower.deadline) {
                // A bulk call never takes over while it waits, since it loads all its keys at once.
                self.give_up(claimant, Outcome::Abandoned);
                Progress::Again
            } else {
                Progress::Pending
            };
            match (&progress, grace_ends) {
                (Progress::Again, _) if !is_bulk => continue,
                (Progress::Pending, Some(end)) if Instant::now() >= end => {
                    return self.make_detour(claimant, request);
                }
                (Progress::Pending, Some(_)) => waker.wake_by_ref(),
                _ => {}
            }
            return progress;
        }
    }

    /// One poll of a claim inside a future. That of a blocking call is never pending.
    pub(super) fn poll(
        &self,
        claimant: &mut Claimant,
        request: &mut dyn Request,
        context: &Context<'_>,
    ) -> Poll<Progress> {
        let _running = claimant.frame.enter();
        if claimant.frame.call.is_blocking() {
            return Poll::Ready(self.block(claimant, request, Duration::MAX));
        }
        match self.poll_claim(claimant, request, context.waker()) {
            Progress::Pending => Poll::Pending,
            progress => Poll::Ready(progress),
        }
    }

    /// Blocks the thread until the claim has ended. It is pending only once `timeout` has passed.
    pub(super) fn block(
        &self,
        claimant: &mut Claimant,
        request: &mut dyn Request,
        timeout: Duration,
    ) -> Progress {
        if claimant.follower.is_none() {
            match self.try_claim(claimant, request) {
                Progress::Pending if !timeout.is_zero() => {}
                progress => return progress,
            }
        }
        let (expiry, (parker, waker)) = (&self.parts.expiry, Parker::new());
        // The caller's own time runs out by the system's clock, or by a clock of the user's.
        let limit = Some(timeout).filter(|timeout| nanos(*timeout) != NEVER);
        let end = limit.and_then(|limit| Instant::now().checked_add(limit));
        let own_deadline = (limit.filter(|_| expiry.has_custom_clock()))
            .map_or(NEVER, |limit| expiry.now().saturating_add(nanos(limit)));
        loop {
            let progress = self.poll_claim(claimant, request, &waker);
            let Some(follower) = &claimant.follower else {
                return progress;
            };
            let left = end.map(|end| end.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) || expiry.has_passed(own_deadline) {
                return progress;
            }
            // Each later leader times out later, so waking for this one is never too late.
            let until_deadline = match follower.deadline.min(own_deadline) {
                NEVER => None,
                _ if expiry.has_custom_clock() => Some(CUSTOM_CLOCK_POLL),
                deadline => Some(Duration::from_nanos(deadline.saturating_sub(expiry.now()))),
            };
            parker.park(left.into_iter().chain(until_deadline).min());
        }
    }
}
