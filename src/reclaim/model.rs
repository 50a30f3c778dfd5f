//! Grace periods for the loom models: the contract of a back end, and no more.
//!
//! A period ends the moment that the last guard from before its start is gone. The only ordering
//! is from those guards to the `finished` that reports it. A real back end also has fences in `pin`
//! and `start`, which would hide a missing `Release` elsewhere.

use std::sync::{Mutex, MutexGuard};

use crate::sync::{AtomicUsize, Ordering, Turnstile};

/// loom wants an atomic's creation to happen before its use, so all are made at the start.
const MAX_TICKETS: usize = 12;

pub(crate) struct Guard<'g> {
    grace: &'g Grace,
    /// How many periods had started when it was pinned. It holds up all later ones.
    generation: usize,
}

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        // Release: hands this guard's accesses to the swap in `finished`.
        self.grace.departures[self.generation].fetch_add(1, Ordering::Release);
        self.grace.turnstile.pass_shared();
        self.grace.guards()[self.generation] -= 1;
    }
}

pub(super) struct Grace {
    /// The live guards of each generation. loom does not see this lock, so it orders nothing.
    guards: Mutex<Vec<usize>>,
    turnstile: Turnstile,
    departures: [AtomicUsize; MAX_TICKETS],
}

impl Grace {
    pub(super) fn new() -> Self {
        Self {
            guards: Mutex::new(vec![0]),
            turnstile: Turnstile::default(),
            departures: Default::default(),
        }
    }

    pub(super) fn pin(&self) -> Guard<'_> {
        self.turnstile.pass_shared();
        let mut guards = self.guards();
        let generation = guards.len() - 1;
        guards[generation] += 1;
        Guard {
            grace: self,
            generation,
        }
    }

    pub(super) fn pin_for_user(&self) -> Guard<'_> {
        self.pin()
    }

    pub(super) fn start(&self, _guard: &Guard<'_>) -> u64 {
        self.turnstile.pass();
        let mut guards = self.guards();
        let ticket = guards.len();
        guards.push(0);
        drop(guards);
        assert!(ticket < MAX_TICKETS, "the model needs more tickets");
        ticket as u64
    }

    pub(super) fn finished(&self) -> u64 {
        self.turnstile.pass();
        let guards = self.guards();
        let oldest_alive = guards.iter().position(|live| *live > 0);
        let finished = oldest_alive.unwrap_or(guards.len() - 1);
        drop(guards);
        for departures in &self.departures[..finished] {
            // Acquire: pairs with `Guard::drop`. Unlike a load, a swap reads the latest value.
            departures.swap(0, Ordering::Acquire);
        }
        finished as u64
    }

    /// A period ends by itself, so there is nothing to drive.
    pub(super) fn hasten(&self, _ticket: u64) {}

    fn guards(&self) -> MutexGuard<'_, Vec<usize>> {
        self.guards.lock().expect("nothing panics under this lock")
    }
}
