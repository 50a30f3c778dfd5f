//! How a write wins against a load in flight, without waiting for it.

use equivalent::Equivalent;

use super::flight::Flight;
use crate::Cache;
use crate::ops::Write;
use crate::policy::Policy;
use crate::sync::{Ordering, fence};
use crate::unwind::HeldPanic;

impl<K, V, P: Policy<K, V>, M, S> Write<'_, K, V, P, M, S> {
    /// Stops a load of `key` from publishing after this call. If there is one, an earlier probe's
    /// absence no longer holds.
    #[inline(always)]
    pub(crate) fn void_load<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        if self.cache.flights.ever_used() {
            self.find_and_void(key);
        }
    }

    /// Voids a load that began while this write was changing the key.
    #[inline(always)]
    pub(crate) fn void_newer_load<Q: Equivalent<K> + ?Sized>(&mut self, changed: Option<&Q>) {
        if self.cache.flights.ever_used()
            && let Some(key) = changed
        {
            // SeqCst: pairs with the fence in `Flights::join`.
            fence(Ordering::SeqCst);
            self.find_and_void(key);
        }
    }

    #[inline(never)]
    fn find_and_void<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        if let Some(flight) = self.cache.flights.find(self.hash, key) {
            self.void(&flight);
        }
    }

    fn void(&mut self, flight: &Flight<K, V>) {
        flight.void();
        // The leader may have checked the flag already, and be about to announce its entry.
        while !self.writer.try_interrupt() {
            self.help();
        }
    }
}

impl<K, V, P: Policy<K, V>, M, S> Cache<K, V, P, M, S> {
    pub(crate) fn void_all_loads(&self, panic: &mut HeldPanic) {
        for flight in self.flights.all() {
            let guard = self.table.pin();
            let mut write = Write::new(self, &guard, flight.place);
            write.void(&flight);
            panic.catch(|| write.finish());
            // The last handle on a flight drops its key and value.
            panic.catch(|| drop(flight));
        }
    }
}
