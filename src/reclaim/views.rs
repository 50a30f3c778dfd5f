//! Guards that cover a whole cache, for as long as a user keeps them.
//!
//! A view pins an epoch of the cache's own collector, from crossbeam-epoch or seize. A back end has:
//!
//! - `Grace`, the collector. `start` begins a grace period and returns its ticket, and tickets grow.
//!   `finished` is the highest ticket whose period is over: each pin that could see something
//!   unlinked before that `start` is gone, and its accesses happen before the return.
//! - `Handle`, one thread's access to it, and `Pin`, which keeps the collector alive by itself.
//!
//! Views are also counted. While there is none, garbage skips the collector, whose periods take
//! several steps to end even then.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crossbeam_utils::CachePadded;

use super::OnceBox;
use super::backend::{Grace, Handle, Pin};
use crate::support::sync::{AtomicUsize, Ordering};
use crate::support::thread_index;

const STRIPES: usize = if cfg!(loom) { 1 } else { 16 };

/// How many registrations a thread keeps.
const MEMBERSHIPS: usize = if cfg!(loom) { 0 } else { 64 };

/// What views share with their cache. They may be dropped after it.
struct Shared {
    grace: Grace,
    /// SeqCst: a view counts itself before it loads a slot, and a reclaimer unlinks before it reads
    /// the counts. The decrement hands the view's accesses to that read.
    open: [CachePadded<AtomicUsize>; STRIPES],
    /// Whether the cache has gone. Relaxed: it only tells threads to forget their registration.
    is_orphan: AtomicBool,
}

/// One thread's registration with one cache.
struct Member {
    handle: Handle,
    stripe: usize,
    shared: Arc<Shared>,
}

thread_local! {
    /// The latest comes last.
    static MEMBERS: RefCell<Vec<Rc<Member>>> = const { RefCell::new(Vec::new()) };
}

impl Member {
    /// One that no view uses, since a pin inside another would keep the older epoch. It works during
    /// the thread's exit too.
    #[inline]
    fn of(cache: &Arc<Shared>) -> Rc<Self> {
        let find = |members: &RefCell<Vec<Rc<Self>>>| {
            let members = members.try_borrow().ok()?;
            let member = members.iter().rfind(|member| {
                Arc::ptr_eq(&member.shared, cache) && Rc::strong_count(member) == 1
            });
            member.cloned()
        };
        let known = MEMBERS.try_with(find).ok().flatten();
        known.unwrap_or_else(|| Self::join(cache))
    }

    #[cold]
    fn join(cache: &Arc<Shared>) -> Rc<Self> {
        let member = Rc::new(Self {
            handle: cache.grace.register(),
            stripe: usize::from(thread_index::current()) % STRIPES,
            shared: Arc::clone(cache),
        });
        let _ = MEMBERS.try_with(|cell| {
            let mut members = cell.take();
            members.retain(|member| !member.shared.is_orphan.load(Ordering::Relaxed));
            members.push(Rc::clone(&member));
            members.drain(..members.len().saturating_sub(MEMBERSHIPS));
            cell.replace(members);
        });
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

    #[inline]
    pub(super) fn open(&self) -> View {
        let member = Member::of(self.0.get_or_init(|| {
            Arc::new(Shared {
                grace: Grace::new(),
                open: Default::default(),
                is_orphan: AtomicBool::new(false),
            })
        }));
        member.shared.open[member.stripe].fetch_add(1, Ordering::SeqCst);
        View {
            _pin: member.handle.pin(),
            member,
        }
    }

    /// `None` means that no view can see what was unlinked before this call.
    #[inline]
    pub(super) fn if_any_is_open(&self) -> Option<Periods> {
        let cache = self.0.get()?;
        self.is_any_open().then(|| Periods(Member::of(cache)))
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

/// The grace periods of one cache's views.
pub(super) struct Periods(Rc<Member>);

impl Periods {
    pub(super) fn start(&self) -> u64 {
        self.0.shared.grace.start(&self.0.handle)
    }

    pub(super) fn finished(&self) -> u64 {
        self.0.shared.grace.finished()
    }
}
