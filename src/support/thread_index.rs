//! A small number for each thread, so that each usually writes cache lines of its own.
//!
//! The number is only a hint. Threads share one when more are alive than there are numbers, and an
//! exiting thread goes on using the one that it gave back.

use std::cell::Cell;

/// How many numbers there are. A thread that has none yet has this in its place.
pub(crate) const COUNT: usize = if super::IS_MODEL { 8 } else { 256 };

#[cfg(not(waycache_loom))]
thread_local! {
    static INDEX: Cell<usize> = const { Cell::new(COUNT) };
}

#[cfg(waycache_loom)]
super::sync::thread_local! {
    static INDEX: Cell<usize> = Cell::new(COUNT);
}

/// The calling thread's number, or [`COUNT`] if it has none yet. Unsafe code relies on that bound.
#[inline]
pub(crate) fn current_or_count() -> usize {
    INDEX.with(Cell::get)
}

/// The calling thread's number.
pub(crate) fn current() -> usize {
    if current_or_count() == COUNT {
        #[cfg(waycache_loom)]
        let index = super::sync::next_thread_index() - 1;
        #[cfg(not(waycache_loom))]
        let index = pool::take();
        assert!(index < COUNT);
        INDEX.with(|cell| cell.set(index));
    }
    current_or_count()
}

/// Hands out the lowest free number, so that a cache needs records only for the threads that are
/// alive at once. All accesses are relaxed, because any number is correct.
#[cfg(not(waycache_loom))]
mod pool {
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

    use super::COUNT;

    static TAKEN: [AtomicBool; COUNT] = [const { AtomicBool::new(false) }; COUNT];
    static SHARERS: AtomicUsize = AtomicUsize::new(0);

    struct Owned(Option<usize>);

    impl Drop for Owned {
        fn drop(&mut self) {
            if let Some(index) = self.0 {
                TAKEN[index].store(false, Relaxed);
            }
        }
    }

    thread_local! {
        static OWNED: Owned =
            Owned(TAKEN.iter().position(|taken| !taken.load(Relaxed) && !taken.swap(true, Relaxed)));
    }

    pub(super) fn take() -> usize {
        let own = OWNED.try_with(|owned| owned.0).ok().flatten();
        own.unwrap_or_else(|| SHARERS.fetch_add(1, Relaxed) % COUNT)
    }
}
