//! How a write wins against a load in flight, without waiting for it.

use equivalent::Equivalent;

use super::flight::Flight;
use crate::ops::{Access, Write};
use crate::policy::Policy;
use crate::terms::Tenant;
use crate::unwind::HeldPanic;
use crate::{Cache, RemovalCause};

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Stops a load of `key` from publishing after this call. If there is one, an earlier probe's
    /// absence no longer holds.
    #[inline(always)]
    pub(crate) fn void_load<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        if self.cache.flights.ever_used() {
            self.find_and_void(key);
        }
    }

    /// Voids a load that began while this write was changing the key. Slots and the roster share
    /// one order, so a load that this misses finds the change when its leader looks again.
    #[inline(always)]
    pub(crate) fn void_newer_load<Q: Equivalent<K> + ?Sized>(&mut self, changed: Option<&Q>) {
        if self.cache.flights.ever_used()
            && let Some(key) = changed
        {
            self.find_and_void(key);
        }
    }

    #[inline(never)]
    fn find_and_void<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        if let Some(flight) = self.cache.flights.find(self.hash, key) {
            self.void(&flight);
        }
    }

    /// Whether `old` is due for a refresh, or has gone.
    pub(super) fn needs_refresh(&self, old: Tenant<'g, K, V>) -> bool {
        let live = self.cache.if_live(self.writer.set(), old, Access::Peek);
        live.is_none_or(|live| live.is_due_for_refresh)
    }

    fn void(&mut self, flight: &Flight<K, V>) {
        flight.void();
        // The leader may have checked the flag already, and be about to announce its entry.
        while !self.writer.try_interrupt() {
            self.help();
        }
    }
}

impl<K: Eq, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    pub(crate) fn void_all_loads(&self, panic: &mut HeldPanic) {
        for flight in self.flights.all() {
            let guard = self.table.pin();
            let mut write = Write::new(self, &guard, flight.place);
            write.void(&flight);
            // A refresh publishes by replacing, which only a change of the slot can stop. `retain`
            // might keep the old value, and then never judge the new one.
            if flight.is_closed()
                && let Ok(old) = write.probe(|stored| *stored == flight.key)
                && write.needs_refresh(old)
            {
                write.remove(old, RemovalCause::Explicit);
            }
            panic.catch(|| write.finish());
            // The last handle on a flight drops its key and value.
            panic.catch(|| drop(flight));
        }
    }
}
