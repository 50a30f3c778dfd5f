//! Grace periods from crossbeam-epoch.
//!
//! Caches draw on a fixed pool of collectors that are private to this crate. So a pin never runs
//! another library's destructors, a guard on one cache does not hold up another's garbage while
//! the pool lasts, and a thread finds its handle by index.

use std::cell::{Cell, OnceCell};
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crossbeam_epoch::{Collector, LocalHandle};
use crossbeam_utils::CachePadded;

use super::OnceBox;

const POOL_SIZE: usize = 64;

/// Added to the users of a collector that a forgotten guard has stopped, so that none joins it.
const STOPPED: usize = 1 << 32;

/// Flushes that end a grace period when nothing else is queued, with a wide margin: it takes three.
const SPARE_FLUSHES: u64 = 16;

struct Domain {
    collector: OnceBox<Collector>,
    users: AtomicUsize,
    started: AtomicU64,
    finished: AtomicU64,
}

static POOL: [CachePadded<Domain>; POOL_SIZE] = [const {
    CachePadded::new(Domain {
        collector: OnceBox::new(),
        users: AtomicUsize::new(0),
        started: AtomicU64::new(0),
        finished: AtomicU64::new(0),
    })
}; POOL_SIZE];

/// A thread's registration with one collector.
struct Member {
    handle: LocalHandle,
    index: usize,
}

impl Member {
    fn join(index: usize) -> Self {
        let collector = POOL[index].collector.get_or_init(Collector::new);
        let handle = collector.register();
        Self { handle, index }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        HANDLES.with(|handles| handles[self.index].set(ptr::null()));
        // Leaving queues a bag in the collector. Using up a ticket tells `hasten` to expect it.
        // Relaxed: this ticket guards nothing.
        POOL[self.index].started.fetch_add(1, Ordering::Relaxed);
    }
}

thread_local! {
    static MEMBERS: [OnceCell<Member>; POOL_SIZE] = const { [const { OnceCell::new() }; POOL_SIZE] };

    /// The handles in `MEMBERS`. Having no destructor, it is read without a check that it is alive.
    static HANDLES: [Cell<*const LocalHandle>; POOL_SIZE] =
        const { [const { Cell::new(ptr::null()) }; POOL_SIZE] };
}

pub(crate) struct Guard<'g> {
    epoch: crossbeam_epoch::Guard,
    grace: PhantomData<&'g Grace>,
}

pub(super) struct Grace {
    index: usize,
}

impl Grace {
    pub(super) fn new() -> Self {
        // Relaxed, here and in `drop`: sharing a collector is slower, never wrong.
        let claim = |domain: &CachePadded<Domain>| {
            (domain.users)
                .compare_exchange(0, 1, Ordering::Relaxed, Ordering::Relaxed)
                .is_ok()
        };
        let index = POOL.iter().position(claim).unwrap_or_else(|| {
            let users = |index: &usize| POOL[*index].users.load(Ordering::Relaxed);
            let index = (0..POOL_SIZE).min_by_key(users).unwrap_or(0);
            POOL[index].users.fetch_add(1, Ordering::Relaxed);
            index
        });
        Self { index }
    }

    #[inline(always)]
    pub(super) fn pin(&self) -> Guard<'_> {
        let handle = HANDLES.with(|handles| handles[self.index % POOL_SIZE].get());
        // SAFETY: a pointer in `HANDLES` points into this thread's `MEMBERS`, and is cleared before
        // that is destroyed.
        let epoch = match unsafe { handle.as_ref() } {
            Some(handle) => handle.pin(),
            None => self.join_and_pin(),
        };
        Guard {
            epoch,
            grace: PhantomData,
        }
    }

    #[cold]
    fn join_and_pin(&self) -> crossbeam_epoch::Guard {
        let index = self.index;
        let pinned = MEMBERS.try_with(|members| {
            let member = members[index].get_or_init(|| Member::join(index));
            HANDLES.with(|handles| handles[index].set(&raw const member.handle));
            member.handle.pin()
        });
        // The thread is exiting. A guard keeps its registration alive by itself.
        pinned.unwrap_or_else(|_| Member::join(index).handle.pin())
    }

    #[inline]
    pub(super) fn pin_for_user(&self) -> Guard<'_> {
        self.pin()
    }

    pub(super) fn start(&self, guard: &Guard<'_>) -> u64 {
        let domain = self.domain();
        // AcqRel: pairs with itself, so that a ticket also covers what earlier tickets cover.
        let ticket = domain.started.fetch_add(1, Ordering::AcqRel) + 1;
        guard.epoch.defer(move || {
            // Release: hands the departed guards' accesses on to the load in `finished`.
            domain.finished.fetch_max(ticket, Ordering::Release);
        });
        guard.epoch.flush();
        ticket
    }

    pub(super) fn finished(&self) -> u64 {
        // Acquire: pairs with the `fetch_max` in `start`.
        self.domain().finished.load(Ordering::Acquire)
    }

    pub(super) fn hasten(&self, ticket: u64) {
        // A flush runs eight queued bags, and there is about one for each unfinished ticket.
        let flushes = SPARE_FLUSHES + ticket.saturating_sub(self.finished()) / 2;
        for _ in 0..flushes {
            if self.finished() >= ticket {
                break;
            }
            self.pin().epoch.flush();
        }
    }

    fn domain(&self) -> &'static Domain {
        &POOL[self.index]
    }

    /// Whether a guard still holds up the collector, although its only cache is going.
    fn is_stopped(&self) -> bool {
        let domain = self.domain();
        if domain.collector.get().is_none() || domain.users.load(Ordering::Relaxed) != 1 {
            return false;
        }
        let ticket = self.start(&self.pin());
        self.hasten(ticket);
        self.finished() < ticket
    }
}

impl Drop for Grace {
    fn drop(&mut self) {
        let users = &self.domain().users;
        if self.is_stopped() {
            users.fetch_add(STOPPED, Ordering::Relaxed);
        }
        users.fetch_sub(1, Ordering::Relaxed);
    }
}
