//! Counts what the process holds on the heap.

use std::alloc::System;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

use tracking_allocator::{AllocationGroupId, AllocationRegistry, AllocationTracker, Allocator};

#[global_allocator]
static ALLOCATOR: Allocator<System> = Allocator::system();

static BYTES: AtomicIsize = AtomicIsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Meter;

impl AllocationTracker for Meter {
    fn allocated(&self, _: usize, size: usize, _: usize, _: AllocationGroupId) {
        BYTES.fetch_add(chunk_size(size), Relaxed);
        ALLOCATIONS.fetch_add(1, Relaxed);
    }

    fn deallocated(
        &self,
        _: usize,
        size: usize,
        _: usize,
        _: AllocationGroupId,
        _: AllocationGroupId,
    ) {
        BYTES.fetch_sub(chunk_size(size), Relaxed);
    }
}

/// What 64-bit glibc's malloc takes for a request: an 8-byte header, in steps of 16, at least 32.
fn chunk_size(requested: usize) -> isize {
    (requested + 8).next_multiple_of(16).max(32) as isize
}

pub fn start() {
    AllocationRegistry::set_global_tracker(Meter).expect("the meter starts once");
    AllocationRegistry::enable_tracking();
}

/// The bytes held now, of those allocated since the start.
pub fn bytes() -> isize {
    BYTES.load(Relaxed)
}

/// The allocations that `action` makes.
pub fn allocations_in(action: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.load(Relaxed);
    action();
    ALLOCATIONS.load(Relaxed) - before
}
