//! Keeping the listener back until a bulk load has given back all its permits.
//!
//! A write that is hosted deeply enough hands its notices up instead of delivering them. So the
//! stores run that deep inside one more write, which then delivers for them all.

use crate::engine::{Engine, Guard};
use crate::policy::Policy;
use crate::table::Place;

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Calls the listener for `writes` only when they have all ended, or one has panicked.
    pub(super) fn with_notices_last(&self, writes: impl FnOnce()) {
        if self.listener.is_none() || self.hands_notices_up() {
            return writes();
        }
        self.write(Place::default(), |write| {
            write.panic.catch(|| self.host_deeply(write.guard, writes));
        });
    }

    /// Whether a write that began here would.
    fn hands_notices_up(&self) -> bool {
        self.table.enter().is_deeply_hosted()
    }

    fn host_deeply(&self, host: &Guard<'_, K, V, P>, writes: impl FnOnce()) {
        if self.hands_notices_up() {
            return writes();
        }
        host.host(|| self.host_deeply(host, writes));
    }
}
