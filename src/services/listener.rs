//! Telling the user why a value left.
//!
//! A write keeps its notices until the cache is within its bounds again. So a listener that writes
//! finds no excess but its own, and does not nest once for each entry that is yet to be evicted.
//!
//! A listener may still write to the cache. That write evicts and calls the listener again, and the
//! chain may go on for any length. So past a few levels a write does not call the listener itself. It
//! queues its notices for the enclosing call, which delivers them when its own listener has returned.
//!
//! The thread keeps a list of the calls that are delivering. It holds no pointer into their stacks, and
//! they may end in any order, as they do when stackful coroutines yield inside a listener.

use std::cell::RefCell;
use std::collections::VecDeque;

use crate::policy::RemovalCause;
use crate::table::Unlinked;

/// How many listeners may run inside each other.
const DEEPEST: usize = 4;

/// It owns its entry, which is retired after the listener has seen it.
pub(crate) type Notice = (Unlinked, RemovalCause);

/// A call that is delivering notices: the address of its cache, and the number of its record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Caller(pub(crate) usize, pub(crate) usize);

crate::support::sync::thread_local! {
    /// Innermost last, each with the notices that were queued for it. loom's macro has no `const` form.
    #[allow(clippy::missing_const_for_thread_local)]
    static DELIVERING: RefCell<Vec<(Caller, Vec<Notice>)>> = RefCell::new(Vec::new());
}

impl Caller {
    /// Returns `false` if it has queued the notices for an enclosing call instead. A thread that is
    /// exiting has no list, and always delivers.
    pub(crate) fn begin_delivery(self, notices: &mut VecDeque<Notice>) -> bool {
        let begin = |calls: &RefCell<Vec<(Self, Vec<Notice>)>>| {
            let mut calls = calls.borrow_mut();
            let is_deep = calls.len() >= DEEPEST;
            if let Some((_, queue)) = calls
                .iter_mut()
                .rfind(|(call, _)| is_deep && call.0 == self.0)
            {
                queue.extend(notices.drain(..));
                return false;
            }
            calls.push((self, Vec::new()));
            true
        };
        DELIVERING.try_with(begin).unwrap_or(true)
    }

    /// Adds to `notices` those that were queued for this call. If there are none, its delivery ends.
    pub(crate) fn continue_delivery(self, notices: &mut VecDeque<Notice>) -> bool {
        let _ = DELIVERING.try_with(|calls| {
            let mut calls = calls.borrow_mut();
            if let Some(index) = calls.iter().rposition(|(call, _)| *call == self) {
                match calls[index].1.is_empty() {
                    true => _ = calls.remove(index),
                    false => notices.extend(calls[index].1.drain(..)),
                }
            }
        });
        !notices.is_empty()
    }
}
