//! A small number for each thread, so that each usually writes cache lines of its own.
//!
//! It is only a hint: threads share one when more are alive than there are numbers, and an exiting
//! thread goes on using the one that it gave back.

use std::cell::Cell;

/// Numbers below this are never assigned, so that a thread's first call needs no test of its own.
pub(crate) const FIRST: u8 = if cfg!(loom) { 1 } else { 4 };

#[cfg(not(loom))]
thread_local! {
    static INDEX: Cell<u8> = const { Cell::new(0) };
}

#[cfg(loom)]
super::sync::thread_local! {
    static INDEX: Cell<u8> = Cell::new(0);
}

/// The calling thread's number, or 0 if it has none yet.
#[inline(always)]
pub(crate) fn current_or_zero() -> u8 {
    INDEX.with(Cell::get)
}

/// The calling thread's number.
pub(crate) fn current() -> u8 {
    if current_or_zero() == 0 {
        #[cfg(loom)]
        let index = super::sync::next_thread_index() as u8;
        #[cfg(not(loom))]
        let index = pool::lease();
        INDEX.with(|cell| cell.set(index));
    }
    current_or_zero()
}

/// Hands out the lowest free number, so that a cache needs records only for the threads that are
/// alive at once. Relaxed throughout: any number is correct.
#[cfg(not(loom))]
mod pool {
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

    use super::FIRST;

    const NUMBERS: usize = 1 << u8::BITS;

    static TAKEN: [AtomicBool; NUMBERS] = [const { AtomicBool::new(false) }; NUMBERS];
    static SHARERS: AtomicUsize = AtomicUsize::new(0);

    struct Lease(Option<u8>);

    impl Drop for Lease {
        fn drop(&mut self) {
            if let Some(index) = self.0 {
                TAKEN[usize::from(index)].store(false, Relaxed);
            }
        }
    }

    thread_local! {
        static LEASE: Lease = Lease((FIRST..=u8::MAX).find(|index| {
            let taken = &TAKEN[usize::from(*index)];
            !taken.load(Relaxed) && !taken.swap(true, Relaxed)
        }));
    }

    pub(super) fn lease() -> u8 {
        let own = LEASE.try_with(|lease| lease.0).ok().flatten();
        own.unwrap_or_else(|| {
            let turn = SHARERS.fetch_add(1, Relaxed) % (NUMBERS - usize::from(FIRST));
            FIRST + turn as u8
        })
    }
}
