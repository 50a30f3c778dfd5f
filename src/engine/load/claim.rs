//! Getting a key's value or its permit, and waiting for another holder if need be.
//!
//! ```text
//!         ┌──── an answer that will not do ────┐
//!         ▼                                    │
//!       idle ──the key has a holder──▶ waiting ┴──an answer──▶ a value, or an error
//!         │                               │
//!         │ it has none                   │ the holder gave up or timed out, or waiting might never end
//!         └───────────▶ leading ◀─────────┘
//! ```

use std::any::TypeId;
use std::mem;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::flights::{Details, Flight, Lead, flight_place};
use crate::engine::parts::Writer;
use crate::engine::write::Write;
use crate::engine::{Access, Parts, Raw};
use crate::reclaim::OnceBox;
use crate::services::clock::{NEVER, Nanos, nanos};
use crate::services::expiry::Status;
use crate::services::flights::cycle::{CallId, Dependency, Frame, Searched, Suspicion};
use crate::services::flights::park::Parker;
use crate::services::flights::queue::{Number, Outcome, Queue, Role, SharedError};
use crate::services::stats::Count;
use crate::support::IS_MODEL;
use crate::table::{EntryRef, Erased, KeyRef, NewFlight, Place, Reserved, Shape};

/// How long a task goes on polling a flight whose blocking loader is running it. If the task is no
/// part of that loader, the value may well come, and otherwise nothing would wake it.
const GRACE: Duration = Duration::from_millis(100);

/// A clock of the user's may run at any pace, so a thread that waits for it looks this often.
const CUSTOM_CLOCK_POLL: Duration = Duration::from_millis(5);

/// How a caller waits for another holder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    Thread,
    Task,
}

/// The typed side of a claim: the key, and what the caller makes of values.
pub(super) trait Seeker {
    fn is_key(&self, key: KeyRef<'_>) -> bool;
    /// Makes the caller's own key.
    fn reserve(&self, writer: &Writer<'_>, shape: Shape) -> Reserved;
    /// Keeps a clone of the value if the caller accepts it, and returns whether it did.
    fn accept(&mut self, entry: EntryRef<'_>) -> bool;
    fn accept_shared(&mut self, value: &Erased) -> bool;
    /// Shows the value that the key has when the permit is granted.
    fn note_old(&mut self, entry: EntryRef<'_>);
    /// A clone of the value that it has accepted.
    fn share(&self) -> Option<Erased>;
}

/// A place in a flight's queue.
pub(super) struct Waiting {
    queue: Arc<Queue>,
    number: Number,
    /// Whether the holder's value is too old for it, and whether that is only because the holder had
    /// begun to store. Such a holder lands without waiting for anything.
    is_late: bool,
    is_storing: bool,
    dependency: Option<Dependency>,
    gives_up_at: Option<Instant>,
}

#[derive(Default)]
pub(super) enum State {
    #[default]
    Idle,
    Waiting(Box<Waiting>),
    Leading(Lead),
}

/// One caller's claim to one key. Whoever has it must [give it up](Raw::give_up) in the end.
pub(crate) struct Claimant {
    pub(super) place: Place,
    pub(super) frame: Frame,
    pub(super) state: State,
    role: Role,
    /// The type of error that it would share.
    pub(super) error: Option<TypeId>,
    /// Whether it is a user's own claim, which takes from another holder only a value that was stored.
    pub(super) is_explicit: bool,
    was_sent_back: bool,
    /// Whether giving up now is a failed load.
    pub(super) is_counted: bool,
    /// Whether the key had a value when the permit was granted.
    pub(super) has_old: bool,
}

impl Claimant {
    #[inline]
    pub(super) fn new(place: Place, call: CallId, patience: Patience) -> Self {
        let is_blocking = patience == Patience::Thread;
        Self {
            place,
            frame: Frame {
                call,
                detour: 0,
                is_blocking,
            },
            state: State::Idle,
            role: if is_blocking {
                Role::Thread
            } else {
                Role::Task
            },
            error: None,
            is_explicit: false,
            was_sent_back: false,
            is_counted: false,
            has_old: false,
        }
    }

    pub(super) fn in_bulk(self) -> Self {
        Self {
            role: Role::Bulk,
            ..self
        }
    }

    /// Moves the claim out, and leaves one that has nothing to give up.
    pub(super) fn take(&mut self) -> Self {
        Self {
            state: mem::take(&mut self.state),
            is_counted: mem::take(&mut self.is_counted),
            ..*self
        }
    }

    #[inline]
    pub(super) fn lead(&mut self) -> &mut Lead {
        match &mut self.state {
            State::Leading(lead) => lead,
            State::Idle | State::Waiting(_) => unreachable!("only a holder stores"),
        }
    }

    #[inline]
    pub(super) fn take_lead(&mut self) -> Lead {
        self.is_counted = false;
        match mem::take(&mut self.state) {
            State::Leading(lead) => lead,
            State::Idle | State::Waiting(_) => unreachable!("only a holder lands"),
        }
    }

    /// Whether it waits for a holder who has begun to store.
    pub(super) fn awaits_a_store(&self) -> bool {
        matches!(&self.state, State::Waiting(waiting) if waiting.is_storing)
    }
}

/// How far a claim has come.
pub(super) enum Step {
    /// The seeker has accepted a value.
    Found,
    /// The claimant has the permit.
    Granted,
    Failed(SharedError),
    /// A bulk loader has left the key out.
    Absent,
    /// The key has another holder.
    Pending,
    /// A bulk claimant is idle again, with no answer.
    Again,
}

/// What one try for the permit has come to.
enum Turn {
    Done(Step),
    /// The key has a holder. With a place in that holder's queue, the claimant is waiting.
    Busy,
    /// It was answered just before it could lead.
    Answered(Outcome),
}

impl Raw<'_> {
    /// Takes the claim as far as it can go now. With no `waker` it joins no queue. A bulk claimant never
    /// takes over while it waits, since it loads all its keys at once.
    pub(super) fn poll_claim(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        waker: Option<&Waker>,
        searched: &mut Searched,
    ) -> Step {
        let mut joins = false;
        loop {
            let mut answer = None;
            if let (State::Waiting(waiting), Some(waker)) = (&claimant.state, waker) {
                // It listens first and tries for the permit second, so that no call to take over is lost.
                let mut waker = Some(waker.clone());
                answer = waiting.queue.lock().check(waiting.number, &mut waker);
                if answer.is_some() {
                    claimant.state = State::Idle;
                } else if claimant.role == Role::Bulk {
                    if !self.parts.expiry.has_passed(waiting.queue.deadline()) {
                        return Step::Pending;
                    }
                    self.give_up(claimant, Outcome::Nothing);
                    return Step::Again;
                }
            }
            let was_idle = matches!(claimant.state, State::Idle);
            match answer.map_or_else(|| self.take_turn(claimant, seeker, joins), Turn::Answered) {
                Turn::Done(step) => return step,
                Turn::Answered(answer) => match Self::judge_answer(claimant, seeker, answer) {
                    Some(step) => return step,
                    None => joins = false,
                },
                Turn::Busy if !was_idle => {
                    if let Some(step) = self.go_on_waiting(claimant, seeker, waker) {
                        return step;
                    }
                }
                // A value that is due for a refresh will do while another caller refreshes it.
                Turn::Busy if !joins => match self.accepts_cached(claimant.place, seeker) {
                    true => return Step::Found,
                    false if waker.is_none() => return Step::Pending,
                    false => joins = true,
                },
                Turn::Busy => {
                    if !self.may_wait(claimant, searched) {
                        return self.make_detour(claimant, seeker);
                    } else if claimant.role == Role::Bulk {
                        return Step::Pending;
                    }
                }
            }
        }
    }

    pub(super) fn accepts_cached(self, place: Place, seeker: &mut dyn Seeker) -> bool {
        let (seeker, mut is_accepted) = (std::cell::RefCell::new(seeker), false);
        let is_key = &|key: KeyRef<'_>| seeker.borrow().is_key(key);
        self.read(place, is_key, Access::Peek, &mut |entry, _| {
            is_accepted = seeker.borrow_mut().accept(entry)
        });
        is_accepted
    }

    /// Returns `None` if the claim starts again.
    fn judge_answer(
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        answer: Outcome,
    ) -> Option<Step> {
        match answer {
            Outcome::Error(error) => return Some(Step::Failed(error)),
            Outcome::Absent => return Some(Step::Absent),
            Outcome::Value(value, is_stored) => {
                if (is_stored || !claimant.is_explicit) && seeker.accept_shared(&value) {
                    return Some(Step::Found);
                } else if is_stored {
                    claimant.role = Role::PermitOnly;
                }
            }
            _ if claimant.role == Role::Bulk => return Some(Step::Again),
            // Otherwise each of n permits that lose to a write would wake all the others.
            _ if claimant.is_explicit && mem::replace(&mut claimant.was_sent_back, true) => {
                claimant.role = Role::PermitOnly
            }
            Outcome::Retry | Outcome::Nothing => {}
        }
        None
    }

    /// For a claimant who has just joined a queue. Returns `false` if it should load for itself.
    fn may_wait(self, claimant: &mut Claimant, searched: &mut Searched) -> bool {
        let State::Waiting(waiting) = &mut claimant.state else {
            unreachable!("it has just joined");
        };
        let holder = &waiting.queue.holder;
        // A bulk call gives its permits back before it waits, unless it waits for a store.
        let dependency = match claimant.role == Role::Bulk && waiting.is_storing {
            true => Dependency::on(holder, None, &mut Searched::default()),
            false => Dependency::on(holder, Some(claimant.frame.call), searched),
        };
        let suspicion = waiting.dependency.insert(dependency).suspicion;
        let has_grace = claimant.role != Role::Bulk
            && !claimant.frame.is_blocking
            && !IS_MODEL
            && !cfg!(target_family = "wasm");
        match suspicion {
            // The value of a void load would not be for a bulk call, whose loader may run only once.
            Suspicion::None => {
                claimant.role != Role::Bulk || !waiting.is_late || waiting.is_storing
            }
            Suspicion::CycleBehindBlocking if has_grace => {
                waiting.gives_up_at = Some(Instant::now() + GRACE);
                true
            }
            Suspicion::Cycle | Suspicion::CycleBehindBlocking => false,
        }
    }

    /// For a claimant who still has no answer and no permit.
    fn go_on_waiting(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        waker: Option<&Waker>,
    ) -> Option<Step> {
        let State::Waiting(waiting) = &claimant.state else {
            return None;
        };
        match waiting.gives_up_at {
            Some(end) if Instant::now() >= end => return Some(self.make_detour(claimant, seeker)),
            Some(_) => waker?.wake_by_ref(),
            None => {}
        }
        Some(Step::Pending)
    }

    /// Leaves the queue, and leads a flight that holds nobody back and may not store.
    #[cold]
    fn make_detour(self, claimant: &mut Claimant, seeker: &mut dyn Seeker) -> Step {
        if let State::Waiting(waiting) = &claimant.state {
            claimant.frame.detour = waiting.queue.holder.get().detour(claimant.place.hash);
        }
        self.give_up(claimant, Outcome::Nothing);
        claimant.frame.check_detour();
        let mut step = None;
        let panic = self.write(claimant.place, &mut |write| {
            let flight = self.parts.new_flight(
                claimant,
                seeker.reserve(write.writer, self.parts.usual_shape()),
                None,
            );
            claimant.state = State::Leading(write.writer.unlisted_flight(NewFlight {
                details: Details {
                    deadline: NEVER,
                    ..flight.details
                },
                ..flight
            }));
            step = Some(write.look_as_holder(claimant, seeker));
        });
        panic.conclude(step)
    }

    #[inline]
    fn take_turn(self, claimant: &mut Claimant, seeker: &mut dyn Seeker, joins: bool) -> Turn {
        let mut turn = None;
        self.write(claimant.place, &mut |write| {
            turn = Some(write.take_turn(claimant, seeker, joins))
        })
        .conclude(turn)
    }

    /// The same on a thread, which it blocks. It returns [`Step::Pending`] only once `timeout` has passed.
    #[inline]
    pub(super) fn claim_blocking(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        timeout: Duration,
    ) -> Step {
        if !matches!(claimant.state, State::Idle) {
            return self.wait_blocking(claimant, seeker, timeout);
        }
        self.lead_at_once(claimant, seeker)
            .unwrap_or_else(|| self.claim_in_company(claimant, seeker, timeout))
    }

    #[cold]
    fn claim_in_company(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        timeout: Duration,
    ) -> Step {
        match self.poll_claim(claimant, seeker, None, &mut Searched::default()) {
            Step::Pending if timeout > Duration::ZERO => {
                self.wait_blocking(claimant, seeker, timeout)
            }
            step => step,
        }
    }

    #[cold]
    fn wait_blocking(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        timeout: Duration,
    ) -> Step {
        let (expiry, (parker, waker)) = (&self.parts.expiry, Parker::new());
        // The caller's own time runs out by the system's clock, or by a clock of the user's.
        let has_limit = nanos(timeout) != NEVER;
        let end = has_limit
            .then(|| Instant::now().checked_add(timeout))
            .flatten();
        let own_deadline: Nanos = if has_limit && expiry.has_custom_clock() {
            expiry.now().saturating_add(nanos(timeout))
        } else {
            NEVER
        };
        loop {
            let step = self.poll_claim(claimant, seeker, Some(&waker), &mut Searched::default());
            let (Step::Pending, State::Waiting(waiting)) = (&step, &claimant.state) else {
                return step;
            };
            let left = end.map(|end| end.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) || expiry.has_passed(own_deadline) {
                return step;
            }
            // Each later holder times out later, so waking for this one is never too late.
            let deadline = Some(waiting.queue.deadline().min(own_deadline))
                .filter(|deadline| *deadline != NEVER);
            let until_deadline = deadline.map(|deadline| match expiry.has_custom_clock() {
                true => CUSTOM_CLOCK_POLL,
                false => Duration::from_nanos(deadline.saturating_sub(expiry.now())),
            });
            parker.park([left, until_deadline].into_iter().flatten().min());
        }
    }

    /// Leaves the queue, or gives the permit back with this outcome.
    pub(crate) fn give_up(self, claimant: &mut Claimant, outcome: Outcome) {
        let mut state = Some((mem::take(&mut claimant.state), outcome));
        let is_failure = mem::take(&mut claimant.is_counted);
        let panic = self.write(claimant.place, &mut |write| match state.take() {
            Some((State::Leading(lead), outcome)) => {
                if is_failure {
                    self.parts.count(Some(write.writer), Count::LoadFailure);
                }
                write.land(lead, outcome);
            }
            Some((State::Waiting(waiting), _)) => {
                let left_behind = waiting.queue.lock().leave(waiting.number);
                write.pass_on(&waiting.queue);
                drop(left_behind);
            }
            _ => {}
        });
        { panic }.resume();
    }
}

impl Parts {
    #[inline]
    pub(super) fn usual_shape(&self) -> Shape {
        Shape {
            times: self.expiry.usual_times(),
            is_weighed: self.budget.is_weighted,
        }
    }

    /// It may take over from a flight that has no holder any more.
    #[inline]
    pub(super) fn new_flight(
        &self,
        claimant: &Claimant,
        key: Reserved,
        earlier: Option<&Flight>,
    ) -> NewFlight<Details> {
        let queue = earlier.and_then(|earlier| earlier.details.queue.get());
        let details = Details {
            home: claimant.place,
            call: claimant.frame.call,
            deadline: self.expiry.load_deadline(),
            round: earlier.map_or(0, |earlier| earlier.details.round + 1),
            queue: OnceBox::new(),
        };
        if let Some(queue) = queue {
            details.queue.get_or_init(|| Arc::clone(queue));
        }
        NewFlight {
            key,
            details,
            is_awaited: queue.is_some(),
        }
    }
}

impl Write<'_> {
    #[inline]
    fn take_turn(&mut self, claimant: &mut Claimant, seeker: &mut dyn Seeker, joins: bool) -> Turn {
        let Some(lead) = self.try_lead(claimant, seeker, joins) else {
            return Turn::Busy;
        };
        let details = &lead.flight().details;
        if let Some(queue) = details.queue.get() {
            queue.hand_over(details.call, details.deadline, details.round);
        }
        if let State::Waiting(waiting) = mem::replace(&mut claimant.state, State::Leading(lead)) {
            let (_waker, answer) = waiting.queue.lock().leave(waiting.number);
            if let Some(answer @ (Outcome::Value(..) | Outcome::Error(_))) = answer {
                self.land(claimant.take_lead(), Outcome::Nothing);
                return Turn::Answered(answer);
            }
        }
        self.tend_flights(self.raw.parts.flights());
        Turn::Done(self.look_as_holder(claimant, seeker))
    }

    /// Lists a flight for the key, unless it has a holder. Then the claimant may join that one's queue.
    #[inline]
    fn try_lead(
        &mut self,
        claimant: &mut Claimant,
        seeker: &dyn Seeker,
        joins: bool,
    ) -> Option<Lead> {
        let (parts, writer, home) = (self.raw.parts, self.writer, claimant.place);
        let (flights, place, mut key) = (parts.flights(), flight_place(home.hash), None);
        loop {
            let probe = writer.probe(flights, place, &mut (), |entry| {
                let flight = writer.flight(entry);
                flight.details.home.hash == home.hash
                    && flight.key().is_some_and(|key| seeker.is_key(key))
            });
            let earlier = probe
                .found
                .as_ref()
                .map(|found| writer.flight(found.entry()));
            if let Some(flight) = earlier {
                if flight.state().is_held() && !parts.expiry.has_passed(flight.details.deadline) {
                    if !joins || !matches!(claimant.state, State::Idle) || claimant.join(flight) {
                        return None;
                    }
                    continue;
                }
                self.take_over_from(flight);
            }
            let own = key
                .take()
                .unwrap_or_else(|| seeker.reserve(writer, parts.usual_shape()));
            match writer.list(&probe, place.hash, parts.new_flight(claimant, own, earlier)) {
                Ok(lead) => return Some(lead),
                Err(own) => key = Some(own),
            }
            if earlier.is_none() && probe.set.vacant_way().is_none() {
                writer.overflow(probe.set);
                self.resize_flights();
            }
        }
    }

    /// For a flight that has no holder, or has timed out.
    #[cold]
    fn take_over_from(&mut self, flight: &Flight) {
        if flight.state().has_holder() {
            // Writes will not find this flight any more, so its holder must be stopped now.
            flight.usurp();
            self.writer.interrupt(
                &self.raw.parts.tables.entries,
                flight.details.home.position,
                self,
            );
        }
        self.release_keys_soon();
    }

    /// A new holder's look at its key: a load may have ended since the caller's miss. If the value has
    /// expired, the listener hears of that when this write finishes, and so before the loader runs.
    pub(super) fn look_as_holder(
        &mut self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
    ) -> Step {
        let (parts, is_detour) = (self.raw.parts, claimant.frame.detour != 0);
        let is_accepted = loop {
            let mut probe = self.probe(&|key| seeker.is_key(key));
            // From here on, a write to the key must look for its flight.
            let is_announced = is_detour
                || (probe.found.as_mut().is_none_or(|found| found.mark()) && probe.interrupt());
            if !is_announced {
                continue;
            }
            let Some(found) = &probe.found else {
                break false;
            };
            let times = parts.kind().times(found.entry());
            let is_fresh = parts.expiry.is_clearly_fresh(times);
            match if is_fresh {
                Status::Fresh
            } else {
                parts.expiry.status(times, parts.expiry.now(), false)
            } {
                Status::Expired => continue,
                Status::Fresh if seeker.accept(found.entry()) => break true,
                Status::Fresh | Status::DueForRefresh => seeker.note_old(found.entry()),
            }
            claimant.has_old = true;
            break false;
        };
        if is_accepted {
            let shared = claimant
                .lead()
                .close()
                .is_awaited()
                .then(|| seeker.share())
                .flatten();
            self.land(
                claimant.take_lead(),
                shared.map_or(Outcome::Retry, |value| Outcome::Value(value, true)),
            );
            return Step::Found;
        }
        parts.count(Some(self.writer), Count::Load);
        claimant.is_counted = true;
        Step::Granted
    }
}

impl Claimant {
    /// Joins the flight's queue. Returns `false` if the flight has lost its holder meanwhile.
    fn join(&mut self, flight: &Flight) -> bool {
        let Details {
            call,
            deadline,
            round,
            queue,
            ..
        } = &flight.details;
        let queue = Arc::clone(queue.get_or_init(|| Arc::new(Queue::new(*call, *deadline))));
        let mut waiters = queue.lock();
        let state = flight.await_it();
        if !state.is_held() {
            return false;
        }
        // Once the holder has stored, a write can remove its value without voiding the flight.
        let (is_late, is_storing) = (state.is_void() || state.is_closed(), state.is_closed());
        let number = waiters.join(self.role, self.error, round + u64::from(is_late));
        drop(waiters);
        self.state = State::Waiting(Box::new(Waiting {
            queue,
            number,
            is_late,
            is_storing,
            dependency: None,
            gives_up_at: None,
        }));
        true
    }
}
