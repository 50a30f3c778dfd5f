//! Passing garbage to an enclosing call, so that a chain of listeners that write needs no stack.

use std::cell::Cell;
use std::{iter, ptr};

use super::record::Record;
use super::{Garbage, Guard};

/// How many calls may host each other before the next hands its garbage up.
const DEEPEST: usize = 4;

/// A call that is running user code. It lives on that call's stack.
struct Host {
    reclaimer: *const (),
    record: *const (),
    depth: usize,
    enclosing: *const Host,
}

#[cfg(not(loom))]
thread_local! {
    static INNERMOST: Cell<*const Host> = const { Cell::new(ptr::null()) };
}

#[cfg(loom)]
crate::support::sync::thread_local! {
    static INNERMOST: Cell<*const Host> = Cell::new(ptr::null());
}

impl Drop for Host {
    #[inline]
    fn drop(&mut self) {
        INNERMOST.with(|innermost| innermost.set(self.enclosing));
    }
}

/// The hosts of the running code, innermost first. They outlive the caller.
#[inline]
fn hosts<'a>() -> impl Iterator<Item = &'a Host> {
    // SAFETY: a host unlinks itself before its frame ends, and frames end in order.
    let follow = |host: *const Host| unsafe { host.as_ref() };
    iter::successors(follow(INNERMOST.with(Cell::get)), move |host| {
        follow(host.enclosing)
    })
}

impl<G: Garbage, L: Default> Guard<'_, G, L> {
    #[inline]
    pub(crate) fn host<R>(&self, user_code: impl FnOnce() -> R) -> R {
        let host = Host {
            reclaimer: ptr::from_ref(self.reclaimer).cast(),
            record: ptr::from_ref(self.record).cast(),
            depth: hosts().next().map_or(1, |host| host.depth + 1),
            enclosing: INNERMOST.with(Cell::get),
        };
        INNERMOST.with(|innermost| innermost.set(&raw const host));
        user_code()
    }

    #[inline]
    pub(crate) fn is_deeply_hosted(&self) -> bool {
        hosts().next().is_some_and(|host| host.depth >= DEEPEST) && self.host_record().is_some()
    }

    fn host_record(&self) -> Option<&Record<G, L>> {
        let own = ptr::from_ref(self.reclaimer).cast();
        let is_other = |host: &&Host| host.record != ptr::from_ref(self.record).cast();
        let host = hosts()
            .filter(is_other)
            .find(|host| host.reclaimer == own)?;
        // SAFETY: the host borrows a live reclaimer at the address of ours, so it is ours.
        Some(unsafe { &*host.record.cast() })
    }

    /// Moves the items at these addresses, which this call has retired, to its host.
    pub(crate) fn hand_up(&mut self, items: &[(usize, u8)]) {
        let (own, Some(host)) = (self.record, self.host_record()) else {
            return;
        };
        // SAFETY: this thread has claimed both records, which differ. The host is inside `host`,
        // where it does not borrow its bag, and `&mut self` ends all borrows of our items.
        let (Some(bag), host_bag) = (unsafe { (own.bag(), host.bag()) }) else {
            return;
        };
        let handed = &mut host_bag.get_or_insert_with(|| self.first_bag()).handed;
        let first = handed.len();
        // Last first, since each is then at the end of the bag.
        for (address, note) in items.iter().rev() {
            if let Some(garbage) = bag.withdraw(*address) {
                own.items.set(own.items.get() - 1);
                own.weight
                    .set(own.weight.get().saturating_sub(garbage.weight()));
                handed.push_back((garbage, *note));
            }
        }
        handed.make_contiguous()[first..].reverse();
    }

    /// The caller must retire it.
    #[inline]
    pub(crate) fn next_handed(&self) -> Option<(G, u8)> {
        // SAFETY: as in `with_spares`.
        unsafe { self.record.bag() }.as_mut()?.handed.pop_front()
    }
}
