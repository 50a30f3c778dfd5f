//! The operations that visit every set. Each takes a guard per set, so that a long sweep does not
//! hold back reclamation.

use super::{Access, Place, Write};
use crate::policy::Policy;
use crate::table::Ticket;
use crate::terms::{EntryRef, Guard};
use crate::unwind::HeldPanic;
use crate::{Cache, RemovalCause};

/// How far an iteration has come. It holds no guard.
#[derive(Clone, Default)]
pub(crate) struct Cursor {
    set: usize,
    way: usize,
    /// The set's latest admission when the cursor entered it. Later ones are skipped, since they
    /// may bring back a key that was already seen in an earlier way.
    entered_at: Option<Ticket>,
}

impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    pub(crate) fn next_entry<'g>(
        &self,
        guard: &'g Guard<'_, K, V>,
        cursor: &mut Cursor,
    ) -> Option<EntryRef<'g, K, V>> {
        while cursor.set < self.sets() {
            let set = guard.set(cursor.set);
            let entered_at = *cursor.entered_at.get_or_insert_with(|| set.latest_ticket());
            while cursor.way < set.ways() {
                let tenant = set.tenant(cursor.way);
                cursor.way += 1;
                if let Some(tenant) = tenant
                    && !set.admitted_after(entered_at, tenant)
                    && let Some(live) = self.if_live(set, tenant, Access::Peek)
                {
                    return Some(live.tenant.entry);
                }
            }
            *cursor = Cursor {
                set: cursor.set + 1,
                ..Cursor::default()
            };
        }
        None
    }

    pub(crate) fn remove_unless(&self, mut keep: impl FnMut(&K, &V) -> bool)
    where
        K: Eq,
    {
        let mut panic = HeldPanic::default();
        self.void_all_loads(&mut panic);
        self.sweep(&mut panic, |write| {
            let set = write.writer.set();
            for way in 0..set.ways() {
                // If the entry is replaced under us, its successor is judged in turn.
                while let Some(tenant) = set.tenant(way) {
                    let cause = if self.is_expired(tenant.entry) {
                        RemovalCause::Expired
                    } else if keep(tenant.entry.key(), tenant.entry.value()) {
                        break;
                    } else {
                        RemovalCause::Explicit
                    };
                    if write.remove(tenant, cause) {
                        break;
                    }
                }
            }
        });
        panic.resume();
    }

    pub(crate) fn clean_up(&self) {
        let mut panic = HeldPanic::default();
        if self.expiry.is_in_use() {
            self.sweep(&mut panic, |write| {
                write.remove_expired();
            });
        }
        panic.catch(|| self.table.drain_retired());
        self.flights.drain_retired();
        panic.resume();
    }

    /// A panic in a listener or destructor is held, so that the sweep reaches the last set.
    fn sweep(&self, panic: &mut HeldPanic, mut visit: impl FnMut(&mut Write<'_, K, V, P, M, S>)) {
        for set in 0..self.sets() {
            let guard = self.table.pin();
            let mut write = Write::new(self, &guard, Place { hash: 0, set });
            visit(&mut write);
            panic.catch(|| write.finish());
        }
    }
}
