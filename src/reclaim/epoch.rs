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
        pin.defer(move || finished.fetch_max(epoch, Ordering::Release));
        pin.flush();
    }

    pub(super) fn finished(&self) -> u64 {
        // Acquire: pairs with the `fetch_max` in `start`.
        self.finished.load(Ordering::Acquire)
    }
}
