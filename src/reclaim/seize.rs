//! Grace periods from a seize collector.
//!
//! It uses owned guards alone. The others are tied to a thread's identity, which seize takes away
//! while thread-local destructors can still call the cache.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use seize::{Collector, Guard, OwnedGuard};

/// seize starts on a batch only when it has an item for each active guard, so each probe comes
/// with this many empty items. With more guards than that, several probes share a batch.
const PADDING: usize = 15;

pub(super) struct Pin {
    /// Borrows from the next field, and is dropped before it.
    _guard: OwnedGuard<'static>,
    _collector: Arc<Collector>,
}

pub(super) struct Handle(Arc<Collector>);

impl Handle {
    pub(super) fn pin(&self) -> Pin {
        // SAFETY: the pin keeps the collector alive for longer than the guard, which it never lends.
        let collector = unsafe { &*Arc::as_ptr(&self.0) };
        Pin {
            _guard: collector.enter_owned(),
            _collector: Arc::clone(&self.0),
        }
    }
}

/// Marks an epoch's grace period as finished when seize reclaims it.
struct Probe {
    epoch: u64,
    finished: Arc<AtomicU64>,
}

impl Drop for Probe {
    fn drop(&mut self) {
        // Release: hands the departed views' accesses on to the load in `finished`.
        // ThreadSanitizer cannot see a `fetch_max`.
        let raise = |old: u64| Some(old.max(self.epoch));
        let _ = (self.finished).fetch_update(Ordering::Release, Ordering::Relaxed, raise);
    }
}

pub(super) struct Grace {
    collector: Arc<Collector>,
    finished: Arc<AtomicU64>,
}

impl Grace {
    pub(super) fn new() -> Self {
        Self {
            collector: Arc::default(),
            finished: Arc::default(),
        }
    }

    pub(super) fn register(&self) -> Handle {
        Handle(Arc::clone(&self.collector))
    }

    pub(super) fn start(&self, handle: &Handle, epoch: u64) {
        let finished = Arc::clone(&self.finished);
        let probe = Box::new(Probe { epoch, finished });
        let guard = handle.0.enter_owned();
        // SAFETY: the probe is a `Box` that nothing else points to, and it is `Send + 'static`.
        unsafe { guard.defer_retire(Box::into_raw(probe), seize::reclaim::boxed) };
        for _ in 0..PADDING {
            // SAFETY: the reclaimer does not use the pointer.
            unsafe { guard.defer_retire(ptr::null_mut::<()>(), |_, _| ()) };
        }
        guard.flush();
    }

    pub(super) fn finished(&self) -> u64 {
        // Acquire: pairs with the update in `Probe::drop`.
        self.finished.load(Ordering::Acquire)
    }
}
