//! Telling the user why a value left.
//!
//! A write keeps its notices until the cache is within its bounds again. So a listener that writes
//! finds no excess but its own, and does not nest once for each entry that is yet to be evicted.

use crate::policy::RemovalCause;
use crate::support::unwind::HeldPanic;
use crate::table::{EntryRef, Guard};

pub(crate) type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

/// In the order of their discriminants.
const CAUSES: [RemovalCause; 4] = [
    RemovalCause::Explicit,
    RemovalCause::Replaced,
    RemovalCause::Size,
    RemovalCause::Expired,
];

type Notice<'g, K, V> = (EntryRef<'g, K, V>, RemovalCause);

/// What one write has to tell. Most have one notice, which needs no allocation.
pub(crate) struct Notices<'g, K, V> {
    first: Option<Notice<'g, K, V>>,
    rest: Vec<Notice<'g, K, V>>,
}

impl<'g, K, V> Notices<'g, K, V> {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self {
            first: None,
            rest: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: EntryRef<'g, K, V>, cause: RemovalCause) {
        match self.first {
            None => self.first = Some((entry, cause)),
            Some(_) => self.rest.push((entry, cause)),
        }
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Calls the listener. A write at the end of a long chain of listeners instead returns what it
    /// must [hand up](Guard::hand_up), and the call that ran the last of them goes on with those.
    #[inline(never)]
    pub(crate) fn deliver<T, L: Default>(
        &self,
        listener: &Listener<K, V>,
        guard: &'g Guard<'_, K, V, T, L>,
        panic: &mut HeldPanic,
    ) -> Vec<(usize, u8)> {
        let notices = self.first.iter().chain(&self.rest).copied();
        if !self.is_empty() && guard.is_deeply_hosted() {
            return notices
                .map(|(entry, cause)| (entry.address(), cause as u8))
                .collect();
        }
        notices.for_each(|notice| tell(listener, guard, notice, panic));
        Vec::new()
    }
}

/// Delivers the next notice that was handed up to this call. Returns `false` if there is none.
#[inline]
pub(crate) fn deliver_handed<K, V, T, L: Default>(
    listener: &Listener<K, V>,
    guard: &Guard<'_, K, V, T, L>,
    panic: &mut HeldPanic,
) -> bool {
    let Some((entry, note)) = guard.next_handed() else {
        return false;
    };
    tell(listener, guard, (entry, CAUSES[usize::from(note)]), panic);
    true
}

fn tell<K, V, T, L: Default>(
    listener: &Listener<K, V>,
    guard: &Guard<'_, K, V, T, L>,
    (entry, cause): Notice<'_, K, V>,
    panic: &mut HeldPanic,
) {
    panic.catch(|| guard.host(|| listener(entry.key(), entry.value(), cause)));
}
