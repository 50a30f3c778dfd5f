//! Grace periods for the loom models: the contract of a back end, and no more.
//!
//! A period ends the moment that the last pin from before its start is gone. The only ordering
//! is from those pins to the `finished` that reports it. A real back end also has fences in `pin`
//! and `start`, which would hide a missing `Release` elsewhere.

use std::sync::{Arc, Mutex, MutexGuard};

use crate::support::sync::{AtomicUsize, Ordering, Turnstile};

/// loom wants an atomic's creation to happen before its use, so all are made at the start.
const MAX_TICKETS: usize = 12;

struct Collector {
    /// The live pins of each generation. loom does not see this lock, so it orders nothing.
    pins: Mutex<Vec<usize>>,
    /// The epoch that each period is labelled with, after a 0 for none.
    labels: Mutex<Vec<u64>>,
    turnstile: Turnstile,
    departures: [AtomicUsize; MAX_TICKETS],
}

impl Collector {
    fn labels(&self) -> MutexGuard<'_, Vec<u64>> {
        self.labels.lock().expect("nothing panics under this lock")
    }

    fn pins(&self) -> MutexGuard<'_, Vec<usize>> {
        self.pins.lock().expect("nothing panics under this lock")
    }
}

pub(super) struct Pin {
    collector: Arc<Collector>,
    /// How many periods had started when it was pinned. It holds up all later ones.
    generation: usize,
}

impl Drop for Pin {
    fn drop(&mut self) {
        // Release: hands this pin's accesses to the swap in `finished`.
        self.collector.departures[self.generation].fetch_add(1, Ordering::Release);
        self.collector.turnstile.pass_shared();
        self.collector.pins()[self.generation] -= 1;
    }
}

pub(super) struct Handle(Arc<Collector>);

impl Handle {
    pub(super) fn pin(&self) -> Pin {
        self.0.turnstile.pass_shared();
        let mut pins = self.0.pins();
        let generation = pins.len() - 1;
        pins[generation] += 1;
        Pin {
            collector: Arc::clone(&self.0),
            generation,
        }
    }
}

pub(super) struct Grace(Arc<Collector>);

impl Grace {
    pub(super) fn new() -> Self {
        Self(Arc::new(Collector {
            pins: Mutex::new(vec![0]),
            labels: Mutex::new(vec![0]),
            turnstile: Turnstile::default(),
            departures: Default::default(),
        }))
    }

    pub(super) fn register(&self) -> Handle {
        Handle(Arc::clone(&self.0))
    }

    pub(super) fn start(&self, _handle: &Handle, epoch: u64) {
        self.0.turnstile.pass();
        let mut pins = self.0.pins();
        let ticket = pins.len();
        pins.push(0);
        drop(pins);
        assert!(ticket < MAX_TICKETS, "the model needs more tickets");
        self.0.labels().push(epoch);
    }

    pub(super) fn finished(&self) -> u64 {
        self.0.turnstile.pass();
        let pins = self.0.pins();
        let oldest_alive = pins.iter().position(|live| *live > 0);
        let finished = oldest_alive.unwrap_or(pins.len() - 1);
        drop(pins);
        for departures in &self.0.departures[..finished] {
            // Acquire: pairs with `Pin::drop`. Unlike a load, a swap reads the latest value.
            departures.swap(0, Ordering::Acquire);
        }
        self.0.labels()[..=finished]
            .iter()
            .copied()
            .max()
            .unwrap_or(0)
    }
}
