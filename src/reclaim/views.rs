//! Guards that cover a whole cache, for as long as a user keeps them.
//!
//! A view pins an epoch of the cache's own collector, from crossbeam-epoch or seize. A back end has:
//!
//! - `Grace`, the collector. `start` begins a grace period, and labels it with one of the cache's
//!   epochs. `finished` is the highest label whose period is over: each pin that could see something
//!   unlinked before that `start` is gone, and its accesses happen before the return.
//! - `Handle`, one thread's access to it, and `Pin`, which keeps the collector alive by itself.
//!
//! Views are also counted. While there is none, garbage skips the collector, whose periods take
//! several steps to end even then.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};

use crossbeam_utils::CachePadded;

use super::backend::{Grace, Handle, Pin};
use super::once::OnceBox;
use crate::support::sync::{AtomicUsize, Ordering};
use crate::support::{IS_MODEL, thread_index};

const STRIPES: usize = if IS_MODEL { 1 } else { 16 };

/// A collector frees a thread's registration only in later grace periods. So a scan starts one even with
/// no view open, for each few threads that have gone, and a few more because a period takes several to end.
const DEPARTURES_PER_PERIOD: u32 = 4;
const FEWEST_PERIODS: u32 = 4;

/// What views share with their cache. They may be dropped after it.
struct Shared {
    grace: Grace,
    /// SeqCst: a view counts itself before it loads a slot, and a reclaimer unlinks before it reads
    /// the counts. The decrement hands the view's accesses to that read.
    open: [CachePadded<AtomicUsize>; STRIPES],
    /// Whether the cache has gone. Relaxed: it only tells threads to forget their registration.
    is_orphan: AtomicBool,
    /// About how many registrations that have ended the collector still holds. Relaxed: it is a hint.
    departures: AtomicU32,
}

/// One thread's registration with one cache.
struct Member {
    handle: Handle,
    stripe: usize,
    shared: Arc<Shared>,
}

impl Drop for Member {
    fn drop(&mut self) {
        let departures = &self.shared.departures;
        let earlier = departures.load(Ordering::Relaxed);
        let least = FEWEST_PERIODS * DEPARTURES_PER_PERIOD;
        departures.store(earlier.max(least).saturating_add(1), Ordering::Relaxed);
    }
}

/// A thread's registrations, by the address of what their cache shares.
#[derive(Default)]
struct Memberships {
    by_cache: HashMap<usize, Vec<Rc<Member>>, foldhash::fast::FixedState>,
    /// At this many caches, those that have gone are forgotten.
    prune_at: usize,
}

thread_local! {
    static MEMBERSHIPS: RefCell<Memberships> = RefCell::default();
}

impl Member {
    /// One that no view uses, since a pin inside another would keep the older epoch. It works during
    /// the thread's exit too.
    fn of(cache: &Arc<Shared>) -> Rc<Self> {
        let find = |memberships: &RefCell<Memberships>| {
            let memberships = memberships.try_borrow().ok()?;
            let members = memberships.by_cache.get(&Arc::as_ptr(cache).addr())?;
            members
                .iter()
                .find(|member| Rc::strong_count(member) == 1)
                .cloned()
        };
        let known = MEMBERSHIPS.try_with(find).ok().flatten();
        known.unwrap_or_else(|| Self::join(cache))
    }

    #[cold]
    fn join(cache: &Arc<Shared>) -> Rc<Self> {
        /// How many a thread keeps for one cache. Views that nest deeper register each time.
        const KEPT: usize = 8;

        let member = Rc::new(Self {
            handle: cache.grace.register(),
            stripe: thread_index::current() % STRIPES,
            shared: Arc::clone(cache),
        });
        let remember = |cell: &RefCell<Memberships>| {
            let Memberships {
                mut by_cache,
                mut prune_at,
            } = cell.take();
            if by_cache.len() >= prune_at {
                by_cache.retain(|_, members| !members[0].shared.is_orphan.load(Ordering::Relaxed));
                prune_at = 2 * by_cache.len();
                by_cache.shrink_to(prune_at);
            }
            let members = by_cache.entry(Arc::as_ptr(cache).addr()).or_default();
            if members.len() < KEPT {
                members.push(Rc::clone(&member));
            }
            cell.replace(Memberships { by_cache, prune_at });
        };
        // All threads of a model share one of the system.
        if !IS_MODEL {
            let _ = MEMBERSHIPS.try_with(remember);
        }
        member
    }
}

/// Holds back all that is removed from one cache while it lives. It borrows nothing, so that it may
/// be dropped after the cache.
pub(crate) struct View {
    _pin: Pin,
    member: Rc<Member>,
}

impl Drop for View {
    #[inline]
    fn drop(&mut self) {
        self.member.shared.open[self.member.stripe].fetch_sub(1, Ordering::SeqCst);
    }
}

/// A cache that never has a view never has a collector.
pub(super) struct Views(OnceBox<Arc<Shared>>);

impl Views {
    pub(super) fn new() -> Self {
        Self(OnceBox::new())
    }

    pub(super) fn open(&self) -> View {
        let member = Member::of(self.0.get_or_init(|| {
            Arc::new(Shared {
                grace: Grace::new(),
                open: Default::default(),
                is_orphan: AtomicBool::new(false),
                departures: AtomicU32::new(0),
            })
        }));
        member.shared.open[member.stripe].fetch_add(1, Ordering::SeqCst);
        View {
            _pin: member.handle.pin(),
            member,
        }
    }

    /// The epoch before which no view can see any garbage. The caller has just started `epoch`.
    #[inline]
    pub(super) fn unseen_before(&self, epoch: u64) -> u64 {
        let Some(shared) = self.0.get() else {
            return epoch;
        };
        if self.is_any_open() {
            shared.grace.start(&Member::of(shared).handle, epoch);
            // A later scan's period may have ended already.
            return shared.grace.finished().min(epoch);
        }
        let departures = shared.departures.load(Ordering::Relaxed);
        if departures > 0 && !IS_MODEL {
            let left = departures.saturating_sub(DEPARTURES_PER_PERIOD);
            shared.departures.store(left, Ordering::Relaxed);
            shared.grace.start(&Member::of(shared).handle, epoch);
        }
        epoch
    }

    #[inline]
    pub(super) fn is_any_open(&self) -> bool {
        let is_open = |count: &CachePadded<AtomicUsize>| count.load(Ordering::SeqCst) > 0;
        (self.0.get()).is_some_and(|cache| cache.open.iter().any(is_open))
    }
}

impl Drop for Views {
    fn drop(&mut self) {
        if let Some(shared) = self.0.get() {
            shared.is_orphan.store(true, Ordering::Relaxed);
        }
    }
}
