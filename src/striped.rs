//! State that is split over cache lines, so that each thread usually writes a line of its own.

use std::cell::Cell;

use crossbeam_utils::CachePadded;

/// Copies of a `T`, of which each thread prefers one. Threads may still share a copy.
pub(crate) struct Striped<T>(Box<[CachePadded<T>]>);

impl<T: Default> Striped<T> {
    /// Stripes for a cache of `capacity` entries: a small cache should stay small.
    pub(crate) fn for_capacity(capacity: usize) -> Self {
        let stripes = if cfg!(loom) {
            2
        } else {
            (capacity / 32).clamp(8, 128).next_power_of_two()
        };
        Self((0..stripes).map(|_| CachePadded::default()).collect())
    }
}

impl<T> Striped<T> {
    /// The calling thread's stripe.
    #[inline]
    pub(crate) fn local(&self) -> &T {
        self.wrapping(thread_index())
    }

    #[inline]
    pub(crate) fn wrapping(&self, index: usize) -> &T {
        &self.0[index & (self.0.len() - 1)]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|stripe| &**stripe)
    }
}

crate::sync::thread_local! {
    /// 0 until the thread first needs a stripe.
    #[cfg(not(loom))]
    static THREAD_INDEX: Cell<usize> = const { Cell::new(0) };
}

#[cfg(loom)]
crate::sync::thread_local! {
    static THREAD_INDEX: Cell<usize> = Cell::new(0);
}

#[inline]
fn thread_index() -> usize {
    match THREAD_INDEX.with(Cell::get) {
        0 => change_stripe(),
        index => index,
    }
}

/// Gives the calling thread the next stripe in turn, as when it met another thread on its own.
#[cold]
pub(crate) fn change_stripe() -> usize {
    #[cfg(loom)]
    let index = crate::sync::next_thread_index();
    #[cfg(not(loom))]
    let index = {
        use std::sync::atomic::{AtomicUsize, Ordering};
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        // Relaxed: any index is correct; distinct ones are merely faster.
        NEXT.fetch_add(1, Ordering::Relaxed)
    };
    THREAD_INDEX.with(|current| current.set(index));
    index
}
