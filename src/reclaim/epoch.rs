//! Grace periods from a crossbeam-epoch collector.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_epoch::{Collector, LocalHandle};

pub(super) type Pin = crossbeam_epoch::Guard;
pub(super) type Handle = LocalHandle;

pub(super) struct Grace {
    collector: Collector,
    finished: Arc<AtomicU64>,
}

impl Grace {
    pub(super) fn new() -> Self {
        Self {
            collector: Collector::new(),
            finished: Arc::default(),
        }
    }

    pub(super) fn register(&self) -> Handle {
        self.collector.register()
    }

    pub(super) fn start(&self, handle: &Handle, epoch: u64) {
        let (pin, finished) = (handle.pin(), Arc::clone(&self.finished));
        // Release: hands the departed views' accesses on to the load in `finished`.
        // ThreadSanitizer cannot see a `fetch_max`.
        let raise = move |old: u64| Some(old.max(epoch));
        pin.defer(move || finished.fetch_update(Ordering::Release, Ordering::Relaxed, raise));
        pin.flush();
    }

    pub(super) fn finished(&self) -> u64 {
        // Acquire: pairs with the update in `start`.
        self.finished.load(Ordering::Acquire)
    }
}
